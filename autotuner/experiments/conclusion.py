"""How every model-based test ends: the last fit, and a verdict on whether it can be trusted."""

from collections.abc import Sequence

import numpy as np

from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.errors import Refusal
from autotuner.experiments.advisor import Advisor
from autotuner.experiments.assessment import Assessment, Circumstances, assess
from autotuner.experiments.method import Brief, Finding, Steps
from autotuner.experiments.trial import Trial
from autotuner.identify.fit import Fit
from autotuner.identify.regression import Friction
from autotuner.identify.trace import scatter
from autotuner.model.plant import Plant
from autotuner.model.record import Record
from autotuner.model.response import FrequencyResponse, Point

STICKS = 0.01  # of the OP range: play on either side of the valve beyond which tuning would only hide the fault
HARMONICS = 0.1
DISAGREEMENT = 0.2  # allowed between model and detector, beyond the detector's error bars
UNEXPLAINED = 0.25  # of the spread of PV
COSTLY_DOUBT = 3.0  # times the load IAE that certainty would allow


def conclude(trial: Trial, advisor: Advisor, points: Sequence[Point] = ()) -> Steps[Finding]:
    advisor.latest, finding = yield from trial.hand_back(judge, *advisor.question(), tuple(points))
    return finding


def judge(
    record: Record, brief: Brief, now: Circumstances, last: Assessment | None, points: tuple[Point, ...]
) -> tuple[Assessment, Finding]:
    if last is None or len(record.time) > 1.15 * last.samples:
        last = assess(record, brief, now, last)
    warnings = valve_warnings(last.fit.friction, brief)
    if last.outlook is None:
        raise Refusal(
            "No model explains how PV followed OP, so no gains can be trusted. Loads or noise may hide the response, "
            "or OP has no effect on PV. Try at a calmer time, or raise limits.pv_deviation and limits.op_step."
        )
    estimate = last.fit.estimate
    if points and all(disagrees(point, estimate.plant) for point in points[-3:]):
        raise Refusal(
            "The response that the PLL measured contradicts the fitted model, so the plant is not behaving linearly. "
            "Check that the valve does not stick, saturate or move too slowly, or lower limits.op_step."
        )
    if last.outlook.doubt > 1.2:
        warnings += _price_of_doubt(last, brief)
    warnings += _unexplained(last.fit, record)
    if points and (harmonics := float(np.median([point.harmonics for point in points]))) > HARMONICS:
        warnings.append(
            f"PV holds harmonics of {harmonics:.0%} of the test signal, so the plant is nonlinear at this size of "
            "move. The gains hold near this operating point; check the valve."
        )
    notes = (
        ("Something besides OP moved PV during the test, such as a load. The fit allowed for it.",)
        if last.fit.load_times or last.fit.wandering
        else ()
    )
    response = FrequencyResponse(tuple(sorted(points, key=lambda point: point.omega))) if points else None
    return last, Finding(estimate, response=response, warnings=tuple(warnings), notes=notes)


def disagrees(point: Point, plant: Plant, allowed: float = DISAGREEMENT) -> bool:
    ratio = point.gain * np.exp(1j * point.phase) / plant.response(np.array([point.omega]))[0]
    return bool(abs(ratio - 1) > allowed + 3 * point.error)


def sticks(fit: Fit, brief: Brief) -> bool:
    return fit.friction is not None and fit.friction.band > STICKS * (brief.op_range[1] - brief.op_range[0])


def valve_warnings(friction: Friction | None, brief: Brief) -> list[str]:
    span = brief.op_range[1] - brief.op_range[0]
    if friction is None or friction.band < 0.1 * STICKS * span:
        return []
    finding = f"The valve sticks: it ignores OP until OP is about {friction.band:.2g} away from it"
    if friction.band > STICKS * span:
        raise Refusal(f"{finding}. New gains would not cure that. Have the valve repaired, then tune again.")
    return [f"{finding}. The model is of the plant behind it; have the valve looked at."]


def _price_of_doubt(last: Assessment, brief: Brief) -> list[str]:
    estimate = last.fit.estimate
    remedy = "Raise limits.pv_deviation, limits.op_step or limits.duration, or try at a calmer time."
    try:
        sure = design(estimate.plant, brief.block, brief.goal, noise=estimate.noise)
        safe = design(estimate.plant, brief.block, brief.goal, noise=estimate.noise, plausible=estimate.plausible)
    except Unreachable:
        return [f"The test ended before the model was as certain as wanted. {remedy}"]
    cost = safe.iae / sure.iae
    if cost > COSTLY_DOUBT:
        raise Refusal(f"The response was too small against the noise and loads for gains that can be trusted. {remedy}")
    cautious = f", so the gains are cautious: a load may cause {cost - 1:.0%} more error than it need" * (cost > 1.05)
    return [f"The test ended before the model was as certain as wanted{cautious}. {remedy}"]


def _unexplained(fit: Fit, record: Record) -> list[str]:
    left, noise = scatter(fit.residual), scatter(np.diff(fit.residual)) / 2**0.5
    if left < 3 * noise or left < UNEXPLAINED * float(np.std(record.pv)):
        return []
    return [
        f"The model leaves about ±{left:.2g} of PV's movement unexplained, which is more than noise. That is a "
        "wandering load, or else the plant is nonlinear: look at the model fit in the report."
    ]
