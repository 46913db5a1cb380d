"""The plant and the goal that `compare` and `control` work on: from a case, or from a stored run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from autotuner.cli.cases.case import case_data, is_coupled, read_case
from autotuner.design.problem import Problem
from autotuner.errors import InputError
from autotuner.mistakes import validate
from autotuner.model.goal import Goal
from autotuner.runs.result import Result


def from_case(path: Path, data: Any = None) -> Problem:
    """`data` stands in for the file's content."""
    data = case_data(path) if data is None else data
    if is_coupled(data):
        raise InputError(f"{path} is a case of several loops, and one of a single loop is needed here.")
    case = read_case(path, data)
    estimate = case.estimate
    return Problem(estimate.plant, case.block, case.goal, estimate.noise, case.others, estimate.plausible)


def from_run(result: Result) -> Problem:
    if not (estimate := result.estimate):
        raise InputError(f"Run {result.run} has no model of a single loop. Choose another run, or tune the loop.")
    return Problem(estimate.plant, result.block, result.goal, estimate.noise, result.others, estimate.plausible)


def changed_goal(goal: Goal, ms: float | None, aim: str | None, uncertainty: float | None) -> Goal:
    changes: dict[str, object] = {key: value for key, value in (("ms", ms), ("aim", aim)) if value is not None}
    if uncertainty is not None:
        changes["uncertainty"] = dict.fromkeys(("gain", "lag", "delay"), uncertainty)
    if aim not in (None, "load", "setpoint"):
        raise InputError('--aim is "load" or "setpoint".')
    checked = validate(Goal, changes, "the options")
    return goal.model_copy(update={key: getattr(checked, key) for key in changes})


def changed(problem: Problem, ms: float | None, aim: str | None, uncertainty: float | None) -> Problem:
    return replace(problem, goal=changed_goal(problem.goal, ms, aim, uncertainty))
