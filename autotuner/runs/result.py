"""What a run found and did."""

import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, Self

from autotuner.analysis.certificate import Certificate
from autotuner.analysis.margins import ultimate
from autotuner.documents import finite
from autotuner.loop.config.loop import Limits, LoopConfig
from autotuner.loop.dialect.definition import Dialect
from autotuner.model.block import Block
from autotuner.model.estimate import Estimate
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.record import Record, Sample
from autotuner.model.response import FrequencyResponse

Status = Literal["running", "proposed", "applied", "kept", "refused", "aborted", "rolled_back", "finished"]
"""A run that was not to give gains, such as a spell of soft control, ends as "finished"."""
Kind = Literal["tune", "redesign", "apply", "rollback", "control"]


@dataclass(frozen=True)
class Effort:
    """What the experiment cost the plant."""

    seconds: float
    pv_peak: float
    op_peak: float


@dataclass(frozen=True)
class Search:
    """What a model-free method did. From `began` to `ended` the loop ran on trial gains."""

    began: float
    ended: float
    horizon: float
    steps: tuple[float, ...]
    """Of each SP, as they were at the end."""
    iterations: int
    runs: int
    writes: int
    cost_before: float
    cost: float
    scatter: float
    """Of the cost between tests of the same gains, as a share."""


@dataclass(frozen=True)
class Result:
    run: str
    loop: str
    kind: Kind
    method: str
    started: datetime
    config: LoopConfig
    """The loop as it was configured for this run."""
    goal: Goal
    status: Status = "running"
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Plain information from the method."""
    sources: tuple[str, ...] = ()
    """The runs that this one redesigns, applies or rolls back."""
    gains: Gains | None = None
    previous: Gains | None = None
    settings: dict[str, float] = field(default_factory=dict)
    """`gains` as the PLC's registers hold them, by role."""
    previous_settings: dict[str, float] = field(default_factory=dict)
    switches: dict[str, float] = field(default_factory=dict)
    """The action and form tags, which decide what the settings mean."""
    estimate: Estimate | None = None
    others: tuple[Plant, ...] = ()
    """The plant at other operating points, where the gains must hold as well."""
    certificate: Certificate | None = None
    previous_certificate: Certificate | None = None
    response: FrequencyResponse | None = None
    experiment: Effort | None = None
    search: Search | None = None
    written_at: float | None = None
    """Seconds from the run's start to the write of the gains."""
    stranded: bool = False
    """The PLC was lost, or the loop could not be restored: it needs a person."""
    record: Record | None = None
    watch: Record | None = None

    @classmethod
    def begin(cls, loop: str, kind: Kind, method: str, config: LoopConfig, run: str | None = None) -> Self:
        now = datetime.now(UTC)
        return cls(run or f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}", loop, kind, method, now, config, config.goal)

    @property
    def has_gains(self) -> bool:
        return self.gains is not None

    @property
    def has_model(self) -> bool:
        return self.estimate is not None

    @property
    def names(self) -> tuple[str, ...]:
        """The loops that the run held."""
        return (self.loop,)

    @property
    def block(self) -> Block:
        return self.config.block

    @property
    def limits(self) -> Limits:
        return self.config.limits

    @property
    def dialect(self) -> Dialect:
        return self.config.dialect

    @property
    def pv_range(self) -> tuple[float, float]:
        return self.config.pv_range

    @property
    def op_range(self) -> tuple[float, float]:
        return self.config.op_range

    @property
    def inject(self) -> str:
        return self.config.inject

    def without_trials(self, samples: Sequence[Sample]) -> list[list[Sample]]:
        """The stretches of this run's samples in which no trial gains were running."""
        if self.search is None:
            return [list(samples)]
        began, ended = self.search.began, self.search.ended
        return [[s for s in samples if s.time < began], [s for s in samples if s.time > ended]]

    @property
    def exit_code(self) -> int:
        if self.stranded:
            return 4
        asked_for = self.kind == "rollback" and self.status == "rolled_back"
        return 0 if asked_for or self.status in ("proposed", "applied", "kept", "finished") else 3

    def summary(self) -> dict[str, Any]:
        """The result as plain data for JSON."""
        plant = self.estimate.plant if self.estimate else None
        point = ultimate(plant, self.config.scan) if plant else None
        certificate = self.certificate
        summary = {
            "run": self.run,
            "loop": self.loop,
            "status": self.status,
            "reason": self.reason,
            "warnings": list(self.warnings),
            "gains": self.gains and self.gains.as_dict(),
            "previous": self.previous and self.previous.as_dict(),
            "model": plant and plant.as_dict(),
            "ultimate": point and point.as_dict(),
            "margins": certificate and certificate.model_dump()["margins"],
            "experiment": self.experiment and asdict(self.experiment),
            **({"search": asdict(self.search)} if self.search else {}),
            "notes": list(self.notes),
            "kind": self.kind,
            "method": self.method,
            "started": self.started.isoformat(timespec="seconds"),
            "sources": list(self.sources),
            "settings": self.settings or None,
            "certificate": certificate and certificate.model_dump(exclude={"margins"}),
        }
        return {key: finite(value) for key, value in summary.items()}
