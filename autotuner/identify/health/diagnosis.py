"""From a loop's figures to what should be done about it, and how urgently."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from autotuner.identify.health.figures import Figures, History, measure

__all__ = ["NEEDS_ATTENTION", "Diagnosis", "Health", "History", "assess_health"]

Diagnosis = Literal[
    "repair the valve",
    "check the sensor",
    "retune",
    "check the valve's size",
    "find the disturbance",
    "check the gains",
    "return to automatic",
    "healthy",
    "too little data",
]
NEEDS_ATTENTION = 0.3
SLUGGISH = 0.2  # of the minimum-variance index


@dataclass(frozen=True)
class Health(Figures):
    verdict: Diagnosis = "too little data"
    severity: float = 0.0
    """From 0 to 1, for ranking loops."""
    findings: tuple[str, ...] = ()
    """Worst first."""

    def summary(self) -> dict[str, Any]:
        first = {"verdict": self.verdict, "severity": self.severity, "findings": list(self.findings)}
        figures = {key: value for key, value in asdict(self).items() if key not in (*first, "imposed", "coarse")}
        return first | figures | {"gain_changes": list(self.gain_changes)}


def assess_health(
    history: History,
    op_range: tuple[float, float] = (0.0, 100.0),
    dead_time: float | None = None,
    expected_gains: Sequence[float] | None = None,
) -> Health:
    """`dead_time` sharpens the minimum-variance index. Gains other than `expected_gains` count as changed."""
    figures = measure(history, op_range, dead_time, expected_gains)
    found = sorted(_findings(figures, op_range[1] - op_range[0], dead_time is not None), key=lambda each: -each[0])
    severity = found[0][0] if found else 0.0
    verdict: Diagnosis = "healthy" if figures.samples else "too little data"
    if severity >= NEEDS_ATTENTION:
        verdict = found[0][1]
    return Health(**vars(figures), verdict=verdict, severity=severity, findings=tuple(each[2] for each in found))


def _findings(figures: Figures, span: float, knows_delay: bool) -> Iterator[tuple[float, Diagnosis, str]]:
    yield from _cycles(figures, span)
    if figures.frozen > 0.25 and not figures.stiction:
        words = f"PV kept one value for {figures.frozen:.0%} of the time while OP moved. The transmitter may be frozen."
        yield 0.6 + 0.3 * figures.frozen, "check the sensor", words
    if figures.bad > 0.02:
        yield min(0.1 + 2 * figures.bad, 0.9), "check the sensor", f"{figures.bad:.0%} of the samples are bad."
    if figures.saturated > 0.02:
        words = f"OP is on a limit {figures.saturated:.0%} of the time, and cannot control while it is."
        yield min(0.1 + figures.saturated, 0.6), "check the valve's size", words
    if figures.manual and figures.manual > 0.02:
        yield 0.1 + 0.4 * figures.manual, "return to automatic", f"It is in manual {figures.manual:.0%} of the time."
    if count := len(figures.gain_changes):
        times = "once" if count == 1 else f"{count} times"
        yield 0.45, "check the gains", f"Somebody changed the gains {times}. Check that the present ones are meant."
    index = figures.variance_index
    explained = figures.oscillation or figures.stiction or figures.saturated > 0.2 or figures.frozen > 0.25
    if index is not None and index < SLUGGISH and not explained and (figures.error or 0) > 3 * figures.noise:
        words = f"The loop is slow to remove its error: the minimum-variance index is {index:.2f}, where 1 is best."
        if not knows_delay:
            words += f" That assumes a dead time of at most {figures.horizon:.3g} s."
        yield NEEDS_ATTENTION + (0.2 if knows_delay else 0.1) * (1 - index / SLUGGISH), "retune", words


def _cycles(figures: Figures, span: float) -> Iterator[tuple[float, Diagnosis, str]]:
    if sticking := figures.stiction:
        words = (
            f"The valve sticks, over about {sticking.band:.2g} of OP: {sticking.evidence}. "
            "New gains will not cure that."
        )
        yield 0.8 + min(4 * sticking.band / (span or 1.0), 0.2), "repair the valve", words
    if not (cycle := figures.oscillation):
        return
    words = f"The loop oscillates by ±{cycle.amplitude:.2g} with a period of {cycle.period:.3g} s."
    severity = 0.25 + 0.5 * cycle.regularity * cycle.amplitude / (cycle.amplitude + figures.noise)
    if sticking:
        yield severity, "repair the valve", words
    elif figures.imposed:
        yield 0.7 * severity, "find the disturbance", f"{words} The swing comes from its setpoint or from outside it."
    elif figures.coarse:
        yield 0.5 * severity, "check the sensor", f"{words} It hunts between the steps in which PV is reported."
    else:
        yield severity, "retune", f"{words} If the swing goes on in manual, it comes from another loop instead."
