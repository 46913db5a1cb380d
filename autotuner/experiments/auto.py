"""The default method, and the relay on its own. Both stop as soon as the design is certain enough."""

from concurrent.futures import Executor

from autotuner.experiments.advisor import Advisor
from autotuner.experiments.conclusion import conclude, disagrees, sticks
from autotuner.experiments.method import Brief, Finding, Steps
from autotuner.experiments.opening import open_test, out_of_patience, relay_until
from autotuner.experiments.pilot import Pilot
from autotuner.experiments.pll import point_beside
from autotuner.experiments.relay import Relay
from autotuner.experiments.trial import LAST_CALL, Trial
from autotuner.model.gains import Gains
from autotuner.model.response import Point

SURPRISE = 0.5
# Factors by which the last round may have moved the design. A load can pass for dynamics for a round or so.
SHIFT, SHIFT_WHEN_CALM = 1.5, 4.0


def auto(brief: Brief, workers: Executor) -> Steps[Finding]:
    """The relay finds the time scale. The PLL then dwells where the design is least certain, and checks the model."""
    relay, pilot = yield from open_test(brief, workers)
    trial, advisor = pilot.trial, pilot.advisor
    points: list[Point] = []
    while trial.time + pilot.outlook.dwell < LAST_CALL * brief.duration:
        foreseen, stuck = advisor.fit.estimate.plant, sticks(advisor.fit, brief)
        point = yield from _round(pilot)
        if stuck and sticks(advisor.fit, brief) and len(points) > 1:
            break
        outlook = advisor.latest and advisor.latest.outlook
        if not outlook:  # the new data overturned the model, and the relay is safe without one
            relay.resume()
            pilot.follow((yield from relay_until(trial, relay, advisor)))
            continue
        steady = _alike(pilot.outlook.gains, outlook.gains, SHIFT_WHEN_CALM if advisor.fit.calm else SHIFT)
        pilot.follow(outlook)
        if point:
            points.append(point)
            # A model that the new data took by surprise leaves little faith in the error bars of its successor.
            confirmed = not (disagrees(point, foreseen, SURPRISE) or disagrees(point, advisor.fit.estimate.plant))
            if confirmed and steady and outlook.doubt <= 1:
                break
        if out_of_patience(trial, outlook):
            break
    yield from pilot.land()
    return (yield from conclude(trial, advisor, points))


def _alike(before: Gains, after: Gains, factor: float) -> bool:
    pairs = ((before.kp, after.kp), (before.ki, after.ki))
    return all(abs(old) <= factor * abs(new) and abs(new) <= factor * abs(old) for old, new in pairs)


def _round(pilot: Pilot) -> Steps[Point | None]:
    """One dwell and a new fit. The cosine plays on while the fit runs, so no plant time is lost."""
    trial, advisor, outlook = pilot.trial, pilot.advisor, pilot.outlook
    tone = pilot.tone(outlook.omega)
    yield from pilot.play("PLL", tone, min(advisor.fit.estimate.plant.delay, 0.3 * outlook.dwell))
    first = len(trial.samples) - 1
    yield from pilot.play("PLL", tone, outlook.dwell)
    complete = not tone.spoilt
    if not complete:
        yield from pilot.rest("PLL", 0.1 * outlook.period)
    advisor.excited(outlook.omega)
    advisor.ask()
    yield from pilot.play_on("PLL", tone, advisor.answered)
    yield from pilot.finish("PLL", tone)
    return point_beside(advisor.fit, trial.samples, first, outlook.omega) if complete and not advisor.busy else None


def relay_alone(brief: Brief, workers: Executor) -> Steps[Finding]:
    """Two levels only, which suits a valve that should not be moved every scan."""
    trial = yield from Trial.listen(brief, workers)
    advisor, relay = Advisor(trial), Relay(trial)
    outlook = yield from relay_until(trial, relay, advisor, doubt=1.0, events=4)
    yield from Pilot(trial, advisor, outlook, relay.centre).land()
    return (yield from conclude(trial, advisor))
