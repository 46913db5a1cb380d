"""A point that the search tries: its coordinates, and its cost in time."""

import math
from typing import NamedTuple

import numpy as np

from autotuner.analysis.prediction import Rig
from autotuner.control.terms import Terms, from_own_form, own_terms
from autotuner.design.clearance import Grid, shape
from autotuner.design.problem import Problem
from autotuner.model.arrays import Floats
from autotuner.model.gains import Gains

TOLERANCE = 2e-5
SHORTEST_TI = 0.5  # scans


class Probe(NamedTuple):
    """Settings as x = log(|gain|, ti[, td]) in the block's own form."""

    x: Floats
    cost: float
    slack: float

    @property
    def feasible(self) -> bool:
        return self.slack > -TOLERANCE

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.feasible, self.cost if self.feasible else -self.slack


def to_gains(problem: Problem, x: Floats) -> Gains:
    gain, ti, td = (*np.exp(x).tolist(), 0.0)[:3]
    return from_own_form(gain * problem.plant.sign, ti, td, problem.block)


def to_terms(problem: Problem, x: Floats) -> Terms:
    return own_terms(math.exp(x[0]), math.exp(x[1]), math.exp(x[2]) if len(x) > 2 else 0.0, problem.block)


def lowest_point(problem: Problem) -> Floats:
    """Shorter times change nothing, or are more than a block should be asked to take."""
    fast, scan = problem.band[1], problem.block.scan or 0.0
    ti = max(0.03 / fast, SHORTEST_TI * scan)
    return np.log([1e-300, ti, 0.01 / fast])[: 3 if problem.goal.structure == "pid" else 2]


def rig_for(problem: Problem, omega: Floats, grid: Grid, x: Floats, step: float) -> Rig:
    own = to_terms(problem, x)
    controller = np.empty(len(omega), complex)
    shape(grid, *own[1:], controller)
    size = abs(own.gain * controller * grid.plants[0])
    first, last = omega[np.argmax(size < 1)], omega[np.flatnonzero(size > 0.8).max(initial=0)]
    duration = 12 * problem.goal.ms / first + 6 * problem.plant.delay + 2 * min(1 / own.reset, 30 / first)
    plant = problem.plant.scaled(gain=problem.plant.sign)
    return Rig(plant, problem.block, max(step / last, duration / 20_000), duration)


def cost_in_time(problem: Problem, rig: Rig, own: Terms) -> tuple[float, float]:
    """The logarithm of the IAE, and the slack in the overshoot."""
    goal = problem.goal
    if problem.largest_ki:
        return -math.log(own.gain * own.reset), 1.0
    if goal.overshoot_bound is None:
        return math.log(rig.load_step(own)[0]), 1.0
    iae, overshoot = rig.setpoint_step(own, 0.0 if goal.weights else problem.block.p_weight)
    if goal.weights or goal.aim == "load":
        iae = rig.load_step(own)[0]
    else:  # tracking alone would let an integrating plant go without integral action
        iae /= (own.gain * own.reset) ** 0.1
    return math.log(iae), math.asinh((max(goal.overshoot_bound - 0.1, 0.03) - overshoot) / 30)
