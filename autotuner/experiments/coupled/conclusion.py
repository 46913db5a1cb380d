"""How every test on several loops ends: the last fit, and a verdict on whether it can be trusted."""

from collections.abc import Sequence

import numpy as np

from autotuner.analysis.coupled.prediction import load_iae
from autotuner.design.coupled.tuning import design_coupled
from autotuner.design.result import Unreachable
from autotuner.errors import Refusal
from autotuner.experiments.conclusion import COSTLY_DOUBT, valve_warnings
from autotuner.experiments.coupled.assessment import (
    HOPELESS,
    SIGMAS,
    TOLERANCE,
    CoupledAssessment,
    CoupledOutlook,
    assess,
    outlook_of,
)
from autotuner.experiments.coupled.method import CoupledBrief, CoupledFinding, Turns
from autotuner.experiments.coupled.trial import CoupledTrial
from autotuner.identify.fit import CLEAR_EVIDENCE
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.record import Record

UNSURE = 1.5


def conclude(trial: CoupledTrial, latest: CoupledAssessment | None) -> Turns[CoupledFinding]:
    return (yield from trial.hand_back(judge, trial.records(), trial.brief, latest))


def judge(records: Sequence[Record], brief: CoupledBrief, last: CoupledAssessment | None) -> CoupledFinding:
    if last is None or records[0].time[-1] > 1.15 * last.seconds:
        last = assess(records, brief, last)
    fit, outlook, warnings, remedy = last.fit, last.outlook, [], _remedy(brief)
    for name, loop, friction in zip(brief.names, brief.loops, fit.frictions, strict=True):
        try:
            warnings += [f"{name}: {warning}" for warning in valve_warnings(friction, loop)]
        except Refusal as error:
            raise Refusal(f"{name}: {error}") from None
    if deaf := [name for name, found in zip(brief.names, fit.evidence, strict=True) if found <= CLEAR_EVIDENCE]:
        raise Refusal(
            f"In {' and '.join(deaf)}, OP has no effect on PV that noise and loads do not hide. Check the tags, the "
            f"valve and the pairing. {remedy}"
        )
    notes = ["Part of the record looks like a change of load. The fit allowed for it."] if fit.loaded else []
    if outlook is None:  # the design will say why no gains work on this model
        return CoupledFinding(fit.estimate, None, tuple(warnings), tuple(notes))
    if outlook.doubt > UNSURE:
        outlook, cost = _cautious(fit.estimate, brief, outlook)
        if outlook.doubt >= HOPELESS or cost > COSTLY_DOUBT:
            raise Refusal(
                f"The response was too small against the noise and loads for gains that can be trusted. {remedy}"
            )
    spread = f"{max(outlook.doubt * TOLERANCE, 0.01):.0%}"
    if outlook.doubt > UNSURE:
        warnings.append(
            f"The test ended before the model was as certain as wanted: a margin may be {spread} off, and the gains "
            f"allow for that. {remedy}"
        )
    else:
        notes.append(f"The margins are known to about {spread} ({SIGMAS:g} standard deviations).")
    return CoupledFinding(fit.estimate, outlook.gains, tuple(warnings), tuple(notes))


def _cautious(estimate: CoupledEstimate, brief: CoupledBrief, sure: CoupledOutlook) -> tuple[CoupledOutlook, float]:
    """The design that allows for every plausible plant, and its load IAE against that which certainty would allow."""
    system, blocks = estimate.system, brief.blocks
    try:
        safe = design_coupled(
            system, blocks, brief.goals, noises=estimate.noises, plausible=estimate.plausible, start=sure.gains
        )
    except Unreachable:
        return sure, 1.0  # the run's own design fails likewise, and says what can be reached
    cost = float(np.exp(np.log(np.divide(safe.iae, load_iae(system, sure.gains, blocks))).mean()))
    return outlook_of(estimate, brief, safe.gains) or sure, cost


def _remedy(brief: CoupledBrief) -> str:
    if brief.loops[-1].inject == "output":
        return "Raise limits.pv_deviation, limits.op_step or limits.duration, or try at a calmer time."
    other = "relay" if brief.cascade else "steps"
    return (
        "Raise limits.sp_step, limits.pv_deviation or limits.duration, or try at a calmer time. Sluggish gains pass "
        f"little of a move in SP on to the plant; --method {other} does not depend on them."
    )
