"""The gains with the least cost within the bounds: a survey of controller shapes, then the local optimiser."""

import math

import numpy as np

from autotuner.analysis.margins import is_stable
from autotuner.control.terms import to_own_form
from autotuner.design.clearance import survey
from autotuner.design.polish import polish
from autotuner.design.probe import Probe, cost_in_time, lowest_point, rig_for, to_gains, to_terms
from autotuner.design.problem import Problem
from autotuner.model.arrays import Floats
from autotuner.model.gains import Gains


def seeds(problem: Problem, count: int = 2) -> list[Floats]:
    """Promising and unlike starting points, from all the shapes of controller that could suit the plant."""
    (slow, fast), lowest = problem.band, lowest_point(problem)
    knee = math.log(30 / slow)
    integral_times = np.concatenate((np.arange(lowest[1] + 0.5, knee, 0.45), knee + np.arange(0, 8, 0.9)))
    points = [(0.0, ti) for ti in integral_times]
    rows = np.array(points)
    if len(lowest) > 2:
        derivative_times = np.arange(math.log(0.1 / fast), math.log(5 / slow), 0.45)
        most = math.log(problem.longest_derivative)
        rows = np.array([(0.0, ti, td) for ti in integral_times for td in derivative_times if td < ti + most])
    omega, grid = problem.grid([(slow * 1e-6, 1.35), (slow / 30, 1.1), (10 * fast, 1.3)], 0.4)
    shapes, slacks = np.array([to_terms(problem, x) for x in rows]), np.empty(len(rows))
    needed = problem.needed()
    survey(grid, shapes, min(int(np.searchsorted(omega, fast * 1.2)), len(omega) - 1), needed, problem.bounds, slacks)
    rows[:, 0] = np.log(shapes[:, 0])
    probes = [Probe(x, math.inf, slack) for x, slack in zip(rows, slacks, strict=True) if -math.inf < slack < 0]
    best, rig, centre = math.inf, None, math.inf
    for x in sorted(rows[slacks >= 0], key=lambda x: x[1] - x[0])[:80]:
        if problem.goal.overshoot_bound is None and x[1] - x[0] > best + 0.1:  # IAE is at least ti/gain
            break
        if rig is None or abs(x[1] - x[0] - centre) > 1:
            rig, centre = rig_for(problem, omega, grid, x, 0.06), x[1] - x[0]
        cost, overshoot = cost_in_time(problem, rig, to_terms(problem, x))
        probes.append(Probe(x, cost - 3 * min(overshoot, 0.0), 0.0))
        best = min(best, probes[-1].cost)
    chosen: list[Probe] = []
    for probe in sorted(probes, key=lambda probe: probe.rank):
        if len(chosen) == count or (probe.cost > best + 0.25 and chosen):
            break
        if all(abs(probe.x - other.x).max() > 1 for other in chosen):
            chosen.append(probe)
    return [probe.x for probe in chosen]


def search(problem: Problem, start: Gains | None = None) -> Probe | None:
    """The best probe, which is infeasible if the bounds are out of reach. None if no loop was stable."""

    def best_from(points: list[Floats], task: Problem) -> Probe | None:
        probes = sorted((polish(task, x) for x in points), key=lambda probe: probe.rank)
        stable = (t for t in probes if t.slack > -math.inf and is_stable(task.plant, to_gains(task, t.x), task.block))
        return next(stable, None)

    points = []
    if start and start.ki * problem.plant.sign > 0 and (problem.block.form == "ideal" or start.ti >= 4 * start.td):
        gain, ti, td = to_own_form(start, problem.block)
        points = [np.log([abs(gain), ti, td or min(ti / 8, 0.3 / problem.band[1])])[: len(lowest_point(problem))]]
    elif len(problem.transfers) > 1:
        points = seeds(problem.alone(), 1)
    found = best_from(points, problem)
    return found if found and found.feasible else best_from(seeds(problem), problem) or found
