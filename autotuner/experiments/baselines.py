"""The tests and rules that users already know, for comparison.

They keep to the same limits as the default method, and their gains face the same certificate, on a model fitted to
their own record.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from autotuner.errors import Refusal
from autotuner.experiments.advisor import Advisor
from autotuner.experiments.conclusion import conclude
from autotuner.experiments.method import Brief, Finding, Method, Steps
from autotuner.experiments.opening import relay_until
from autotuner.experiments.options import StepOptions
from autotuner.experiments.pilot import Pilot
from autotuner.experiments.relay import HalfCycle, Relay, no_effect
from autotuner.experiments.trial import LAST_CALL, Trial
from autotuner.model.gains import Gains
from autotuner.model.goal import Structure
from autotuner.model.plant import Plant

AGREEMENT = 0.1  # between successive relay cycles
SIZING = 4  # half cycles, after which the height is fixed
MOST_HALF_CYCLES = 40
STEP_REACH = 0.25  # of the PV limit; a plant that coasts goes on to about three times this


def classic_relay(rule: Callable[[float, float, Structure], Gains]) -> Method:
    """Astrom and Hagglund's symmetric relay, read by its describing function once two cycles agree."""

    def method(brief: Brief, workers: Executor) -> Steps[Finding]:
        trial = yield from Trial.listen(brief, workers)
        advisor, relay = Advisor(trial), Relay(trial, asymmetry=0.0)
        while not _steady(relay.halves) and len(relay.halves) < MOST_HALF_CYCLES:
            if trial.time > LAST_CALL * brief.duration or abs(trial.deviation) > 0.85 * trial.limit:
                break
            relay.resizing = len(relay.halves) < SIZING
            yield from trial.move("relay", relay.step())
        cycles, steady = relay.halves[-2:], _steady(relay.halves)
        height = relay.height
        finding = yield from _wind_up(trial, relay, advisor)
        if not steady:
            raise Refusal("The relay did not settle into a steady cycle within the limits. Use the default method.")
        amplitude = sum(half.overshoot for half in cycles) / 2
        ku = relay.polarity * 4 * height / (math.pi * amplitude)
        tu = sum(half.length for half in cycles)
        note = f"The relay's own reading is an ultimate gain of {ku:.4g} and a period of {tu:.4g} s."
        return replace(finding, gains=rule(ku, tu, brief.goal.structure), notes=(note,))

    return method


def _steady(halves: list[HalfCycle]) -> bool:
    if len(halves) < SIZING + 5:
        return False
    earlier, later = (
        [sum(h.length for h in pair), sum(h.overshoot for h in pair)] for pair in (halves[-4:-2], halves[-2:])
    )
    return bool(np.allclose(earlier, later, rtol=AGREEMENT))


def step_test(rule: Callable[..., Gains]) -> Method:
    """A step that grows until PV answers clearly, a step back, and a first-order model fitted to both."""

    def method(brief: Brief, workers: Executor) -> Steps[Finding]:
        closed_loop = StepOptions.model_validate(brief.options).closed_loop
        trial = yield from Trial.listen(brief, workers)
        advisor, relay = Advisor(trial), Relay(trial)
        step = yield from _step_out(trial, relay)
        side, until = math.copysign(1.0, trial.deviation), 2 * trial.time
        while trial.time < min(until, LAST_CALL * brief.duration) and side * trial.deviation > 0:
            # Only a plant that does not come back by itself is pushed back.
            coasting = abs(trial.deviation) > STEP_REACH * trial.limit
            yield from trial.move("step back", -step if coasting else 0.0)
        relay.polarity, relay.height = side * math.copysign(1.0, step), abs(step)
        relay.halves.append(HalfCycle(0.0, until / 2, abs(step), step, 0.0))
        relay.resume()
        finding = yield from _wind_up(trial, relay, advisor)
        plant = advisor.fit.first_order
        held = Plant(plant.num, plant.den, plant.delay + brief.scan / 2)
        gains = rule(held, brief.goal.structure, closed_loop) if closed_loop else rule(held, brief.goal.structure)
        return replace(finding, gains=gains, notes=(f"The rule was applied to the model {plant}.",))

    return method


def _step_out(trial: Trial, relay: Relay) -> Steps[float]:
    step, first = relay.first * relay.polarity * relay.direction, len(trial.samples)
    began = changed = trial.time
    clear = min(max(0.5 * STEP_REACH * trial.limit, 10 * trial.sigma), STEP_REACH * trial.limit)
    while abs(trial.deviation) < STEP_REACH * trial.limit + 2 * trial.sigma:
        if trial.time > 0.5 * trial.brief.duration:
            if trial.swing < 6 * trial.sigma:
                raise no_effect(trial)
            break
        yield from trial.move("step", step)
        held = len(trial.samples) - first
        if held % 10 == 0 and trial.time - changed > max(2 * relay.ramp, changed - began):
            pv = [sample.pv - trial.pv_start for sample in trial.samples[-held // 2 :]]
            earlier, later = np.median(pv[: len(pv) // 2]), np.median(pv[len(pv) // 2 :])
            if abs(later) >= clear and abs(later - earlier) < 0.03 * abs(later):
                break
            if abs(later) < clear and abs(step) < trial.room:
                step, changed, first = (
                    math.copysign(min(2.5 * abs(step), trial.room), step),
                    trial.time,
                    len(trial.samples),
                )
    return step


def _wind_up(trial: Trial, relay: Relay, advisor: Advisor) -> Steps[Finding]:
    """Fit the record, with the relay keeping PV in hand meanwhile, and bring the plant to rest."""
    outlook = yield from relay_until(trial, relay, advisor, events=0)
    yield from Pilot(trial, advisor, outlook, relay.centre).land()
    return (yield from conclude(trial, advisor))
