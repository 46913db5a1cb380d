"""The local optimiser, which takes a stable candidate to the least cost within the bounds."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from autotuner.analysis.uncertainty import DRAWS_PER_EXCUSE
from autotuner.design.clearance import BAND, measure
from autotuner.design.probe import Probe, cost_in_time, lowest_point, rig_for, to_terms
from autotuner.design.problem import EXCUSED_CLEARANCE, Problem
from autotuner.model.arrays import Floats

STRIDE = 0.7
"""How far the logarithm of a setting may move before the active constraints are chosen again."""
NUDGE = 1e-5
WORTH_AN_EXCHANGE = 0.02


class _Neighbourhood:
    """Cost and constraints near one point, with the grid made fine where that loop needs it."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.problem, (slow, fast) = problem, problem.band
        ti = math.exp(x[1])
        crossover = math.exp(x[0]) / ti * abs(problem.transfers[0].at(np.array([min(1 / ti, slow / 10)]))[0])
        low = min(1 / ti, slow, crossover) / 6
        pieces = [(low / 300, 1.3), (low, 1.025), (4 * fast, 1.06), (40 * fast, 1.2)]
        omega, self.grid = problem.grid(pieces, 0.06)
        self.rig = rig_for(problem, omega, self.grid, x, 0.02)
        self.bands = np.empty((len(problem.transfers), -(-len(omega) // BAND)))
        self.least = np.empty(len(problem.transfers))
        self.needed = problem.needed()
        self.rows = np.zeros(0, np.intp)
        self.known: dict[bytes, Floats] = {}

    def _measure(self, x: Floats) -> tuple[float, list[float]]:
        own, bounds = to_terms(self.problem, x), self.problem.bounds
        crossing, pm, noise = measure(self.grid, np.array(own), self.bands, self.least)
        cost, overshoot = cost_in_time(self.problem, self.rig, own)
        return cost, [
            bounds[0] - crossing if bounds[0] < 1 else 1.0,
            pm - bounds[1],
            math.log(bounds[2] / noise) if math.isfinite(bounds[2]) else 1.0,
            overshoot,
            x[1] - x[2] + math.log(self.problem.longest_derivative) if len(x) > 2 else 1.0,
        ]

    def settle_on(self, x: Floats, also_excused: int | None = None) -> Probe:
        """Judge `x` against everything, and keep the constraints that are nearest to binding there."""
        cost, slacks = self._measure(x)
        self.needed, self.known = self.problem.needed(self.least), {}
        if also_excused is not None:
            self.needed[also_excused] = EXCUSED_CLEARANCE
        room = (self.bands - self.needed[:, None]).ravel()
        self.rows = np.union1d(np.argsort(room)[:70], np.argsort(room[: self.bands.shape[1]])[:30])
        return Probe(x, cost, min(float(room.min()), *slacks) if self.least.min() > 0 else -math.inf)

    def values(self, x: Floats) -> Floats:
        """The cost, then the constraints."""
        if (key := x.tobytes()) not in self.known:
            cost, slacks = self._measure(x)
            room = self.bands - self.needed[:, None]
            self.known[key] = np.concatenate(([cost], slacks, room.ravel()[self.rows]))
        return self.known[key]

    def _solve(self, figures: Callable[[Floats], Floats], start: Floats, stride: float) -> tuple[Probe, bool]:
        """Minimise the first of the figures, keeping the others positive. Also says whether that converged."""

        def slopes(y: Floats) -> Floats:
            return np.array([figures(y + nudge) - figures(y) for nudge in NUDGE * np.eye(len(y))]).T / NUDGE

        lowest = lowest_point(self.problem)
        box = [(max(x - stride, low), x + stride) for x, low in zip(start, lowest, strict=False)]
        found = minimize(
            lambda y: figures(y)[0],
            start,
            jac=lambda y: slopes(y)[0].copy(),
            method="SLSQP",
            bounds=box + [(-1e3, 0.002)] * (len(start) - len(box)),
            constraints={"type": "ineq", "fun": lambda y: figures(y)[1:], "jac": lambda y: slopes(y)[1:]},
            options={"ftol": 1e-5, "maxiter": 15},
        )
        return self.settle_on(np.asarray(found.x[: len(box)])), bool(found.success)

    def improve(self, x: Floats, stride: float) -> tuple[Probe, bool]:
        """Towards the least cost. The optimiser tends to stop just outside a corner, so it is then pulled inside."""
        probe, converged = self._solve(self.values, x, stride)
        return self.pull_inside(probe), converged

    def pull_inside(self, probe: Probe) -> Probe:
        """The nearest point within the bounds, for a settled probe that is just outside them."""
        if probe.feasible or probe.slack < -0.03:
            return probe

        def distance(y: Floats) -> Floats:
            return np.concatenate(([np.sum((y - probe.x) ** 2) / 2], self.values(y)[1:] - 1e-5))

        return self._solve(distance, probe.x, STRIDE / 2)[0]

    def mend(self, x: Floats, stride: float) -> tuple[Probe, bool]:
        """Towards the most slack, which rides along as a last variable."""

        def shortfall(y: Floats) -> Floats:
            return np.concatenate(([-y[-1]], self.values(y[:-1])[1:] - y[-1]))

        return self._solve(shortfall, np.append(x, self.values(x)[1:].min()), stride)

    def exchange(self, best: Probe) -> Probe:
        """The worst draws at one optimum need not be the best ones to excuse. Try each that binds in their place."""
        self.settle_on(best.x)
        first = 1 + len(self.problem.others)
        for draw in (first + np.flatnonzero((self.least - self.needed)[first:] < 1e-3))[:3].tolist():
            self.settle_on(best.x, draw)
            freer = self._solve(self.values, best.x, STRIDE / 2)[0]
            if freer.cost < best.cost - WORTH_AN_EXCHANGE and freer.slack > -math.inf:
                best = min(best, self.improve(freer.x, STRIDE / 2)[0], key=lambda probe: probe.rank)
        return best


def polish(problem: Problem, x: Floats) -> Probe:
    """The best point that can be reached from a stable `x` without passing through instability."""
    centre = np.maximum(x, lowest_point(problem))
    near = _Neighbourhood(problem, centre)
    best = near.settle_on(centre)
    if not best.feasible:
        best = near.settle_on(min(best, near.pull_inside(best), key=lambda probe: probe.rank).x)
    stride, mending = STRIDE, best.slack < -0.15
    for _ in range(30 if best.slack > -math.inf else 0):
        needed = near.needed
        there, converged = near.mend(best.x, stride) if mending else near.improve(best.x, stride)
        if there.rank > best.rank:
            if stride < 0.05 or (converged and there.feasible and there.cost < best.cost + 1e-4):
                break
            stride, mending = stride / 2 if mending or best.feasible else stride, not best.feasible
            near.settle_on(best.x)
            continue
        inside = converged and abs(there.x - best.x).max() < 0.99 * stride and (needed == near.needed).all()
        before, best = best, there
        if best.feasible and not mending and (inside or (before.feasible and best.cost > before.cost - 1e-4)):
            break
        if mending and not best.feasible and best.slack < before.slack + 1e-4:
            break
        mending = not best.feasible and (mending or best.slack < before.slack + 1e-3)
        if abs(best.x - centre)[:2].max() > 1.0:
            centre, near = best.x, _Neighbourhood(problem, best.x)
            best = near.settle_on(centre)
    for _ in range(3 if best.feasible and len(problem.plausible) >= DRAWS_PER_EXCUSE else 0):
        before, best = best, near.exchange(best)
        if best.cost > before.cost - WORTH_AN_EXCHANGE:
            break
    return best
