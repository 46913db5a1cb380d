"""The rough model that fences the trials in: from a short test on the present gains, then from the whole record."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from autotuner.design.model_free.space import AllGains
from autotuner.errors import Refusal
from autotuner.experiments.coupled.method import CoupledBrief, Turns
from autotuner.experiments.coupled.multisine import multisine
from autotuner.experiments.method import Brief, Steps
from autotuner.experiments.opening import open_test
from autotuner.identify.coupled.group import CoupledFit, identify_group
from autotuner.identify.fit import CLEAR_EVIDENCE, Fit, identify
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.estimate import Estimate
from autotuner.model.record import Record


@dataclass(frozen=True)
class Survey:
    estimate: Estimate | CoupledEstimate
    designed: AllGains
    """The model's own choice. It sets the length and size of the test, and the search never steers by it."""
    fit: Fit | CoupledFit | None = None


def survey(brief: CoupledBrief, workers: Executor) -> Turns[Survey]:
    if len(brief.loops) > 1:
        finding = yield from multisine(brief, workers)
        return Survey(finding.estimate, finding.start or brief.present)
    steps = _one_loop(brief.loops[0], workers)
    try:
        move = next(steps)
        while True:
            move = steps.send((yield move)[1])
    except StopIteration as end:
        found: Survey = end.value
        return found


def _one_loop(brief: Brief, workers: Executor) -> Steps[Survey]:
    _, pilot = yield from open_test(brief, workers)
    yield from pilot.land()
    return Survey(pilot.advisor.fit.estimate, (pilot.outlook.gains,), pilot.advisor.fit)


def refit(records: Sequence[Record], brief: CoupledBrief, before: Survey) -> Survey:
    fit: Fit | CoupledFit
    if isinstance(before.fit, Fit):
        kp = brief.present[0].kp
        fit = identify(records[0], brief.scans[0], before.fit.seed, sign=math.copysign(1.0, kp), held_by=kp)
        evidence = fit.evidence
    else:
        fit = identify_group(records, brief.scans, brief.names, brief.spans, before.fit)
        evidence = min(fit.evidence)
    if evidence < CLEAR_EVIDENCE:
        raise Refusal(
            "PV no longer follows OP clearly enough to tell which gains are safe to try. Check the valve, and try "
            "at a calmer time."
        )
    return replace(before, estimate=fit.estimate, fit=fit)
