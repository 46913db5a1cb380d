"""How every model-based test begins: the relay runs until its record supports a first model."""

import math
from concurrent.futures import Executor

from autotuner.errors import Refusal
from autotuner.experiments.advisor import Advisor
from autotuner.experiments.assessment import Outlook
from autotuner.experiments.method import Brief, Steps
from autotuner.experiments.pilot import Pilot
from autotuner.experiments.relay import Relay
from autotuner.experiments.trial import LAST_CALL, Trial
from autotuner.identify.fit import CLEAR_EVIDENCE

ASK_AFTER_GROWTH = 1.15  # a fit is worth repeating once the record is this much longer


def relay_until(
    trial: Trial, relay: Relay, advisor: Advisor, doubt: float = math.inf, events: int = 2
) -> Steps[Outlook]:
    """Cycle for at least `events` more switches and turns, until the design's doubt is at most `doubt`."""
    seen, asked, outlook = relay.events + events - 1, 0, None
    while trial.time < LAST_CALL * trial.brief.duration and (len(relay.halves) < 60 or len(trial.samples) < 1500):
        yield from trial.move("relay", relay.step())
        if relay.events > seen and len(trial.samples) >= max(ASK_AFTER_GROWTH * asked, 40) and not advisor.busy:
            seen, asked = relay.events, len(trial.samples)
            advisor.excited(math.tau / relay.period)
            advisor.sign = 0.0 if relay.reversed else advisor.sign
            advisor.ask()
        if not advisor.answered() or advisor.latest is None:
            continue
        fit, outlook = advisor.latest.fit, advisor.latest.outlook
        relay.confirmed = relay.confirmed or fit.evidence > CLEAR_EVIDENCE
        # In a plant that is moving anyway, a load can pass for the answer to a single switch.
        if outlook and (fit.calm or len(relay.halves) >= 3):
            if outlook.doubt <= doubt or out_of_patience(trial, outlook):
                return outlook
            relay.lead = outlook.holding.td if outlook.holding and outlook.holding.td > 0.2 * outlook.period else 0.0
    if outlook is None:
        raise no_model(trial, relay, advisor)
    return outlook


def open_test(brief: Brief, workers: Executor) -> Steps[tuple[Relay, Pilot]]:
    trial = yield from Trial.listen(brief, workers)
    advisor, relay = Advisor(trial), Relay(trial)
    outlook = yield from relay_until(trial, relay, advisor)
    return relay, Pilot(trial, advisor, outlook, relay.centre)


def out_of_patience(trial: Trial, outlook: Outlook) -> bool:
    """More time buys less and less: the doubt falls only with its square root."""
    cycles = trial.time / max(outlook.period, 40 * trial.interval)
    return trial.time > LAST_CALL * trial.brief.duration or cycles > 40 or outlook.doubt < cycles / 11


def no_model(trial: Trial, relay: Relay, advisor: Advisor) -> Refusal:
    if len(relay.halves) < 3:
        return Refusal(
            f"The time limit came before the loop had cycled once ({trial.time:.3g} s). Either the plant is slow and "
            "limits.duration must be raised, or OP has no effect on PV."
        )
    if advisor.busy and not (advisor.latest and advisor.latest.samples > len(trial.samples) / 2):
        return Refusal(
            f"The time limit came while the model was still being fitted ({trial.time:.3g} s). Raise limits.duration, "
            "or use a less busy computer."
        )
    return Refusal(
        "PV moved, but not in step with OP: noise or loads hide the response, or OP has no effect on PV. Check the "
        "tags and the valve, then try at a calmer time or raise limits.pv_deviation and limits.op_step."
    )
