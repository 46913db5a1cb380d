"""The least IAE within the bounds, confirmed by the exact tests."""

from dataclasses import replace

from autotuner.analysis.intervals import corners
from autotuner.analysis.verdict import Verdict
from autotuner.design.probe import to_gains
from autotuner.design.problem import Problem
from autotuner.design.search import search
from autotuner.model.gains import Gains

SPARE = 3e-5


def with_corners(problem: Problem) -> Problem:
    intervals = problem.goal.uncertainty
    if not intervals:
        return problem
    extremes = (corner for plant in (problem.plant, *problem.others) for corner in corners(plant, intervals))
    return replace(problem, others=(*problem.others, *extremes))


def optimum(problem: Problem, start: Gains | None = None) -> tuple[Gains, Verdict] | None:
    """None if the bounds are out of reach."""
    task = with_corners(problem)
    for _ in range(10):
        probe = search(task, start)
        if probe is None or not probe.feasible:
            return None
        start = to_gains(task, probe.x)
        verdict = problem.judge(start)
        if verdict.slack >= 0:
            return start, verdict
        # The worst plant is often inside the intervals. It joins the corners, and the search goes on.
        worst = verdict.worst_case
        if worst and worst.peak > problem.goal.ms and not set(worst.plants) <= set(task.others):
            task = replace(task, others=(*task.others, *worst.plants), reserve=task.reserve + SPARE)
        else:
            task = replace(task, reserve=task.reserve + min(SPARE - verdict.slack, 0.05))
    return None
