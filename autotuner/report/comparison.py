"""Old and new gains side by side, on one model and under the same steps."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from autotuner.analysis.margins import is_stable, margins
from autotuner.analysis.performance import load_iae, op_noise
from autotuner.analysis.prediction import Prediction, horizon, predict
from autotuner.model.block import Block
from autotuner.model.estimate import Estimate
from autotuner.model.gains import Gains
from autotuner.report.figures.time import responses_plot
from autotuner.report.page import Section, Table
from autotuner.report.words import duration, number

_NO_FIGURE = "–"


@dataclass(frozen=True)
class Upsets:
    """The steps that predictions are made for, and where OP starts."""

    load: float = 1.0
    setpoint: float = 1.0
    op: float = 0.0
    op_limits: tuple[float, float] = (-math.inf, math.inf)


@dataclass(frozen=True)
class Comparison:
    estimate: Estimate
    block: Block
    upsets: Upsets
    new: Mapping[str, Gains]
    old: Mapping[str, Gains]
    """Each holds one set of gains under its name, or none."""

    def headline(self) -> str:
        """What the new gains buy, in a sentence."""
        plant = self.estimate.plant
        (new,), old = self.new.values(), next(iter(self.old.values()), None)
        peak = margins(plant, new, self.block).peak
        robust = f"The sensitivity peak is {peak:.2f}" if math.isfinite(peak) else "The loop is unstable"
        if old is None:
            return f"{robust}."
        before = margins(plant, old, self.block)
        if not before.stable:
            return f"{robust}. The earlier gains are unstable on this model."
        ratio = load_iae(plant, old, self.block) / load_iae(plant, new, self.block)
        change = ""
        if math.isfinite(ratio) and ratio > 0 and abs(math.log(ratio)) > 0.05:
            size = f"{number(max(ratio, 1 / ratio), 2)} times {'smaller' if ratio > 1 else 'larger'}"
            change = f"The integrated error after a load upset is predicted to be {size}. "
        return f"{change}{robust}, against {before.peak:.2f} before."

    def table(self) -> Iterator[Section]:
        columns = {name: self._figures(gains) for name, gains in {**self.old, **self.new}.items()}
        if not columns:
            return
        labels = max(columns.values(), key=len)
        rows = [(label, *(column.get(label, _NO_FIGURE) for column in columns.values())) for label in labels]
        table = Table(("", *columns), rows, len(columns) if self.new else None)
        note = (
            f"Predicted on the model, for a load of {number(abs(self.upsets.load))} OP units. Gains are in the ideal "
            "form. Ms and Mt near 1 are robust; above 2 the loop rings."
        )
        yield Section("Before and after" if len(columns) > 1 else "Gains", table=table, notes=[note])

    def responses(self) -> Iterator[Section]:
        plant, upsets = self.estimate.plant, self.upsets
        shown = list((self.new or self.old).values())
        if not shown or not is_stable(plant, shown[0], self.block) or not shown[0].kp:
            return
        seconds = horizon(plant, shown[0], self.block)
        for gains in self.old.values():
            if gains.kp and is_stable(plant, gains, self.block):
                seconds = min(max(seconds, horizon(plant, gains, self.block)), 3 * seconds)
        limited = ", with OP's limits in force" if math.isfinite(upsets.op_limits[1]) else ""
        for title, note, load, setpoint in (
            ("Load upset", f"a step of {number(upsets.load)} OP units at the plant's input", upsets.load, 0.0),
            ("Setpoint step", f"a step of {number(upsets.setpoint)} in SP", 0.0, upsets.setpoint),
        ):
            new, old = (
                {name: self._predict(gains, load, setpoint, seconds) for name, gains in named.items()}
                for named in (self.new, self.old)
            )
            plot = responses_plot(new, old, setpoint, upsets.op_limits)
            yield Section(title, plot, notes=[f"Predicted for {note}{limited}."])

    def _predict(self, gains: Gains, load: float, setpoint: float, seconds: float | None = None) -> Prediction:
        plant, op, limits = self.estimate.plant, self.upsets.op, self.upsets.op_limits
        return predict(
            plant, gains, self.block, load=load, setpoint=setpoint, op=op, op_limits=limits, duration=seconds
        )

    def _figures(self, gains: Gains) -> dict[str, str]:
        plant, noise = self.estimate.plant, self.estimate.noise
        found = margins(plant, gains, self.block)
        figures = {
            "Gain": number(gains.kp, 4),
            "Integral time": f"{number(gains.ti, 4)} s" if gains.ti else "off",
            "Derivative time": f"{number(gains.td, 4)} s" if gains.td else "off",
            "Sensitivity peaks, Ms and Mt": f"{found.ms:.2f}, {found.mt:.2f}" if found.stable else "unstable",
        }
        if not (found.stable and gains.kp):
            return figures
        load, step = self._predict(gains, self.upsets.load, 0), self._predict(gains, 0, self.upsets.setpoint)
        iae = abs(self.upsets.load) * load_iae(plant, gains, self.block, found)
        figures |= {
            "Gain margin": number(found.gm) if found.gm else "unbounded",
            "Phase margin": "unbounded" if found.pm is None else f"{found.pm:.0f}°",
            "Load: integrated error (IAE)": number(iae) if math.isfinite(iae) else "offset remains",
            "Load: largest error": number(load.peak),
            "Load: time to recover": _NO_FIGURE if load.settling is None else duration(load.settling),
            "Setpoint: overshoot": f"{step.overshoot:.0f}%",
        }
        if noise.sigma:
            figures["OP noise, standard deviation"] = number(op_noise(plant, gains, self.block, noise), 2)
        return figures
