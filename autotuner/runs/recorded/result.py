"""What a file gave."""

import json
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from autotuner.analysis.certificate import Certificate
from autotuner.analysis.coupled.certificate import CoupledCertificate
from autotuner.analysis.margins import ultimate
from autotuner.identify.health.diagnosis import Health
from autotuner.identify.validation import Validation
from autotuner.loop.dialect.definition import Dialect
from autotuner.model.block import Block
from autotuner.model.coupled import Group
from autotuner.model.estimate import Estimate, Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.record import Record

Row = tuple[Plant | None, ...]


@dataclass(frozen=True, eq=False)
class Model:
    """Of one PV, from each OP."""

    plants: Row
    plausible: tuple[Row, ...]
    noise: Noise
    explained: float
    structure: str
    fitted: Validation
    left_out: float | None = None
    """The share of PV's variance that was predicted in a part left out of the fit."""

    def estimate(self, source: int = 0) -> Estimate:
        plant = self.plants[source]
        assert plant
        draws = tuple(each for row in self.plausible if (each := row[source]))
        return Estimate(plant, draws, self.noise, self.structure, self.explained)

    def spread(self, source: int) -> dict[str, list[float]] | None:
        """The ranges that hold nine in ten of the plausible plants."""
        if self.plants[source] is None:
            return None
        estimate = self.estimate(source)
        best = estimate.plant
        alike = [plant for plant in (best, *estimate.plausible) if plant.integrators == best.integrators]
        figures = {"gain": [plant.gain for plant in alike], "delay": [plant.delay for plant in alike]}
        return {name: np.quantile(values, [0.05, 0.95]).tolist() for name, values in figures.items()}


@dataclass(frozen=True, eq=False)
class FileResult:
    name: str
    columns: dict[str, list[str]]
    rows: int
    interval: float
    dialect: Dialect
    block: Block
    goal: Goal
    shown: tuple[Record, ...]
    """The whole file, thinned for a plot: a record for each OP."""
    status: Literal["proposed", "refused"] = "refused"
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    health: Health | None = None
    stretches: tuple[tuple[float, float], ...] = ()
    """Those that were used, from and to, in seconds from the first row. The model is of the first."""
    models: tuple[Model, ...] = ()
    """One for each PV."""
    loop_gains: tuple[Gains, ...] = ()
    loop_settings: tuple[dict[str, float], ...] = ()
    certificate: Certificate | CoupledCertificate | None = None

    @property
    def exit_code(self) -> int:
        return 0 if self.status == "proposed" else 3

    @property
    def gains(self) -> Gains | None:
        """Of the first loop."""
        return self.loop_gains[0] if self.loop_gains else None

    @property
    def settings(self) -> dict[str, float]:
        return self.loop_settings[0] if self.loop_settings else {}

    @property
    def group(self) -> Group:
        return Group(tuple(model.plants for model in self.models), tuple(self.columns["pv"]))

    def summary(self) -> dict[str, Any]:
        """As plain data for JSON. With several PVs, what each has of its own is a list."""

        def each(values: list[Any]) -> Any:
            return values if len(values) > 1 else values[0] if values else None

        models, certificate = self.models, self.certificate
        plants = [[(plant or Plant((0.0,), (1.0,))).as_dict() for plant in model.plants] for model in models]
        own = [model.plants[n] for n, model in enumerate(models)]
        points = [ultimate(plant, self.block.scan) if plant else None for plant in own]
        summary = {
            "run": None,
            "loop": each(self.columns["pv"]),
            "status": self.status,
            "reason": self.reason,
            "warnings": self.warnings,
            "gains": each([gains.as_dict() for gains in self.loop_gains]),
            "previous": None,
            "model": (plants if len(self.columns["op"]) > 1 else plants[0][0]) if plants else None,
            "ultimate": each([point and point.as_dict() for point in points]),
            "margins": certificate and certificate.model_dump()["margins"],
            "experiment": None,
            "notes": self.notes,
            "columns": self.columns,
            "rows": self.rows,
            "scan": self.block.scan,
            "stretches": self.stretches,
            "fit": each([_quality(model) for model in models]),
            "uncertainty": each([model.spread(n) for n, model in enumerate(models)]),
            "dialect": self.dialect.name,
            "settings": each(list(self.loop_settings)),
            "certificate": certificate and certificate.model_dump(exclude={"margins"}),
            "health": self.health and self.health.summary(),
        }
        return as_json_data(summary)


def as_json_data(summary: dict[str, Any]) -> dict[str, Any]:
    """With null for what is not finite."""
    return dict(json.loads(json.dumps(summary), parse_constant=lambda _: None))


def _quality(model: Model) -> dict[str, Any]:
    return {
        "structure": model.structure,
        "explained": model.explained,
        "left_out": model.left_out,
        "residual": model.fitted.error,
        "noise": model.noise.sigma,
    }
