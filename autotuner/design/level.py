"""Averaging level control: the calmest PI that keeps PV within a swing, so that the vessel soaks up the load."""

import math

from scipy.optimize import brentq

from autotuner.analysis.margins import margins
from autotuner.analysis.performance import fine_rig
from autotuner.control.terms import terms
from autotuner.design.problem import Problem
from autotuner.design.reduction import first_order
from autotuner.errors import Refusal
from autotuner.model.gains import Gains


def swing(problem: Problem, gains: Gains) -> float:
    """The largest move of PV after the goal's load, at any operating point."""
    intervals, block, largest = problem.goal.uncertainty, problem.block, 0.0
    for plant in (problem.plant, *problem.others):
        if intervals:
            plant = plant.scaled(1 + intervals.gain, 1 - intervals.lag, 1 + intervals.delay)
        found = margins(plant, gains, block)
        peak = fine_rig(plant, gains, block, found).load_step(terms(gains, block))[1] if found.stable else math.inf
        largest = max(largest, peak)
    return largest * (problem.goal.load_step or 0.0)


def averaging(problem: Problem) -> Gains | None:
    """Critically damped, so that the outflow does not cycle. None if no such PI holds the swing."""
    model, goal = first_order(problem.plant, problem.block.scan), problem.goal
    allowed, load = goal.level_swing or 0.0, goal.load_step or 0.0
    if len(model.den) < 2 or (not model.integrators and abs(model.gain) * load <= allowed):
        raise Refusal('PV has no store to average over, or never moves as far as level_swing. Use aim = "load".')
    slope = abs(model.num[0] / model.den[0])
    lag = math.inf if model.integrators else model.den[0] / model.den[1]

    def gains(kp: float) -> Gains:
        return Gains(kp * model.sign, min(lag, 4 / (slope * kp)))

    def room(kp: float) -> float:
        return 0.999 * allowed - min(swing(problem, gains(kp)), 10 * allowed)

    # On a pure integrator the swing is 2/e of load/kp.
    ladder = [2 / math.e * load / allowed * 1.3**step for step in (-40, -12, -6, -2, 0, 1, 2, 3, 4, 6)]
    first = next((i for i, kp in enumerate(ladder) if room(kp) >= 0), None)
    if first is None:
        return None
    return gains(brentq(room, ladder[first - 1], ladder[first], rtol=1e-4) if first else ladder[0])
