"""The gains with the least IAE within the bounds: a survey of controller shapes, then a local optimiser."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from autotuner.analysis.margins import is_stable
from autotuner.analysis.prediction import Rig
from autotuner.control.terms import Terms, from_own_form, own_terms, to_own_form
from autotuner.design.clearance import BAND, Grid, measure, survey
from autotuner.design.problem import Problem
from autotuner.model.arrays import Floats
from autotuner.model.gains import Gains

STRIDE = 0.7
"""How far the logarithm of a setting may move before the grid and the active constraints are chosen again."""
NUDGE = 1e-5
TOLERANCE = 1e-4


class Trial(NamedTuple):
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


def _terms(problem: Problem, x: Floats) -> Terms:
    return own_terms(math.exp(x[0]), math.exp(x[1]), math.exp(x[2]) if len(x) > 2 else 0.0, problem.block)


def _lowest(problem: Problem) -> Floats:
    """Shorter times change nothing, or are more than a block should be asked to take."""
    fast, scan = problem.band[1], problem.block.scan or 0.0
    return np.log([1e-300, max(0.03 / fast, scan / 2), 0.01 / fast])[: 3 if problem.goal.structure == "pid" else 2]


def _rig(problem: Problem, omega: Floats, grid: Grid, x: Floats, step: float) -> Rig:
    own = _terms(problem, x)
    size = abs(
        grid.plants[0]
        * own.gain
        * (1 + own.reset * grid.integral + own.lead * grid.derivative / (1 + own.lag * grid.difference))
    )
    first, last = omega[np.argmax(size < 1)], omega[np.flatnonzero(size > 0.8).max(initial=0)]
    duration = 12 * problem.goal.ms / first + 6 * problem.plant.delay + 2 * min(1 / own.reset, 30 / first)
    plant = problem.plant.scaled(gain=problem.plant.sign)
    return Rig(plant, problem.block, max(step / last, duration / 20_000), duration)


def _in_time(problem: Problem, rig: Rig, own: Terms) -> tuple[float, float]:
    """The logarithm of the IAE, and the slack in the overshoot."""
    goal = problem.goal
    if goal.overshoot_bound is None:
        return math.log(rig.load_step(own)[0]), 1.0
    iae, overshoot = rig.setpoint_step(own, 0.0 if goal.weights else problem.block.p_weight)
    if goal.weights or goal.aim == "load":
        iae = rig.load_step(own)[0]
    return math.log(iae), math.asinh((max(goal.overshoot_bound - 0.1, 0.03) - overshoot) / 30)


class _Neighbourhood:
    """Cost and constraints near one point, with the grid made fine where that loop needs it."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.problem, (slow, fast) = problem, problem.band
        ti = math.exp(x[1])
        crossover = math.exp(x[0]) / ti * abs(problem.transfers[0].at(np.array([min(1 / ti, slow / 10)]))[0])
        low = min(1 / ti, slow, crossover) / 6
        pieces = [(low / 300, 1.3), (low, 1.025), (4 * fast, 1.06), (40 * fast, 1.2)]
        omega, self.grid = problem.grid(pieces, 0.06)
        self.rig = _rig(problem, omega, self.grid, x, 0.02)
        self.bands = np.empty((len(problem.transfers), -(-len(omega) // BAND)))
        self.least = np.empty(len(problem.transfers))
        self.needed = problem.needed()
        self.rows = np.zeros(0, np.intp)

    def _measure(self, x: Floats) -> tuple[float, list[float]]:
        own, bounds = _terms(self.problem, x), self.problem.bounds
        crossing, pm, noise = measure(self.grid, np.array(own), self.bands, self.least)
        cost, overshoot = _in_time(self.problem, self.rig, own)
        return cost, [
            bounds[0] - crossing if bounds[0] < 1 else 1.0,
            pm - bounds[1],
            math.log(bounds[2] / noise) if math.isfinite(bounds[2]) else 1.0,
            overshoot,
            x[1] - x[2] - 0.02 if self.grid.series and len(x) > 2 else 1.0,
        ]

    def settle_on(self, x: Floats) -> Trial:
        """Judge `x` against everything, and keep the constraints that are nearest to binding there."""
        cost, slacks = self._measure(x)
        self.needed = self.problem.needed(self.least)
        room = (self.bands - self.needed[:, None]).ravel()
        self.rows = np.union1d(np.argsort(room)[:70], np.argsort(room[: self.bands.shape[1]])[:30])
        return Trial(x, cost, min(float(room.min()), *slacks) if self.least.min() > 0 else -math.inf)

    def values(self, x: Floats) -> Floats:
        """The cost, then the constraints."""
        cost, slacks = self._measure(x)
        room = self.bands - self.needed[:, None]
        return np.concatenate(([cost], slacks, room.ravel()[self.rows]))

    def step(self, x: Floats, stride: float, mend: bool) -> Floats:
        """Least cost within a stride of `x`; or with `mend`, the least shortfall."""
        n = len(x)
        known: dict[bytes, Floats] = {}

        def values(y: Floats) -> Floats:
            if (key := y[:n].tobytes()) not in known:
                known[key] = self.values(y[:n])
            return np.concatenate(([-y[n]], known[key][1:] - y[n])) if mend else known[key]

        def slopes(y: Floats) -> Floats:
            return np.array([values(y + nudge) - values(y) for nudge in NUDGE * np.eye(len(y))]).T / NUDGE

        box = list(zip(np.maximum(x - stride, _lowest(self.problem)), x + stride, strict=True))
        found = minimize(
            lambda y: values(y)[0],
            np.append(x, self.values(x)[1:].min()) if mend else x,
            jac=lambda y: slopes(y)[0].copy(),
            method="SLSQP",
            bounds=[*box, (-1e3, 0.002)] if mend else box,
            constraints={"type": "ineq", "fun": lambda y: values(y)[1:], "jac": lambda y: slopes(y)[1:]},
            options={"ftol": 1e-5 if mend else 2e-5, "maxiter": 25},
        )
        return np.asarray(found.x[:n])


def polish(problem: Problem, x: Floats) -> Trial:
    """The best point that can be reached from a stable `x` without passing through instability."""
    centre = np.maximum(x, _lowest(problem))
    near = _Neighbourhood(problem, centre)
    best = here = near.settle_on(centre)
    stride, mend = STRIDE, here.slack < -0.15
    for _ in range(24 if here.slack > -math.inf else 0):
        needed = near.needed
        there = near.settle_on(near.step(here.x, stride, mend))
        moved = abs(there.x - here.x).max()
        stalled = there.slack < best.slack + TOLERANCE if mend else best.feasible and there.cost > best.cost - 2e-4
        best = min(best, there, key=lambda trial: trial.rank)
        if there.feasible and not mend and (stalled or (moved < 0.99 * stride and (needed == near.needed).all())):
            break
        if mend and not there.feasible and stalled and (stride < 0.1 or there.slack > best.slack - TOLERANCE):
            break
        if there.slack < min(here.slack, -0.05) or (mend and stalled):
            stride, mend, there = stride / 2, not best.feasible, near.settle_on(best.x)
        else:
            mend = not there.feasible and (mend or there.slack < here.slack + TOLERANCE < 0)
        here = there
        if abs(here.x - centre)[:2].max() > 1.0:
            centre, near = here.x, _Neighbourhood(problem, here.x)
            here = near.settle_on(centre)
    return best


def seeds(problem: Problem, count: int = 2) -> list[Floats]:
    """Promising and unlike starting points, from all the shapes of controller that could suit the plant."""
    (slow, fast), lowest = problem.band, _lowest(problem)
    knee = math.log(30 / slow)
    integral_times = np.concatenate((np.arange(lowest[1] + 0.5, knee, 0.45), knee + np.arange(0, 8, 0.9)))
    points = [(0.0, ti) for ti in integral_times]
    rows = np.array(points)
    if len(lowest) > 2:
        derivative_times = np.arange(math.log(0.1 / fast), math.log(5 / slow), 0.45)
        most = 0.0 if problem.block.form == "series" else 3.0
        rows = np.array([(0.0, ti, td) for ti in integral_times for td in derivative_times if td < ti + most])
    omega, grid = problem.grid([(slow * 1e-6, 1.35), (slow / 30, 1.1), (10 * fast, 1.3)], 0.4)
    shapes, slacks = np.array([_terms(problem, x) for x in rows]), np.empty(len(rows))
    needed = problem.needed()
    survey(grid, shapes, min(int(np.searchsorted(omega, fast * 1.2)), len(omega) - 1), needed, problem.bounds, slacks)
    rows[:, 0] = np.log(shapes[:, 0])
    trials = [Trial(x, math.inf, slack) for x, slack in zip(rows, slacks, strict=True) if -math.inf < slack < 0]
    best, rig, centre = math.inf, None, math.inf
    for x in sorted(rows[slacks >= 0], key=lambda x: x[1] - x[0])[:80]:
        if problem.goal.overshoot_bound is None and x[1] - x[0] > best + 0.1:  # IAE is at least ti/gain
            break
        if rig is None or abs(x[1] - x[0] - centre) > 1:
            rig, centre = _rig(problem, omega, grid, x, 0.06), x[1] - x[0]
        cost, overshoot = _in_time(problem, rig, _terms(problem, x))
        trials.append(Trial(x, cost - 3 * min(overshoot, 0.0), 0.0))
        best = min(best, trials[-1].cost)
    chosen: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: trial.rank):
        if len(chosen) == count or (trial.cost > best + 0.25 and chosen):
            break
        if all(abs(trial.x - other.x).max() > 1 for other in chosen):
            chosen.append(trial)
    return [trial.x for trial in chosen]


def search(problem: Problem, start: Gains | None = None) -> Trial | None:
    """The best trial, which is infeasible if the bounds are out of reach. None if no loop was stable."""

    def best_from(points: list[Floats], task: Problem) -> Trial | None:
        trials = sorted((polish(task, x) for x in points), key=lambda trial: trial.rank)
        stable = (t for t in trials if t.slack > -math.inf and is_stable(task.plant, to_gains(task, t.x), task.block))
        return next(stable, None)

    points = []
    if start and start.ki * problem.plant.sign > 0 and (problem.block.form == "ideal" or start.ti >= 4 * start.td):
        gain, ti, td = to_own_form(start, problem.block)
        points = [np.log([abs(gain), ti, td or min(ti / 8, 0.3 / problem.band[1])])[: len(_lowest(problem))]]
    elif len(problem.transfers) > 1:
        points = seeds(replace(problem, others=(), plausible=()), 1)
    found = best_from(points, problem)
    return found if found and found.feasible else best_from(seeds(problem), problem) or found
