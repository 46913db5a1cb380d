"""From the options of `control` to the loops and the certified law."""

from dataclasses import dataclass, replace
from pathlib import Path

from autotuner.cli.cases.case import case_data, is_coupled
from autotuner.cli.cases.coupled.case import read_coupled_case
from autotuner.cli.cases.problem import changed_goal, from_case, from_run
from autotuner.design.laws.soft import SoftDesign, design_soft, design_soft_group
from autotuner.design.laws.tuning import check_law_name
from autotuner.errors import InputError
from autotuner.loop.config.file import Config
from autotuner.loop.config.loop import LoopConfig
from autotuner.mistakes import quoted
from autotuner.model.coupled import Group
from autotuner.model.goal import Goal
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.history import TEST, find
from autotuner.runs.result import Result
from autotuner.runs.soft_control import check_controllable
from autotuner.runs.store import Store


@dataclass(frozen=True)
class Choice:
    law: str | None = None
    run: str | None = None
    case: Path | None = None
    closed_loop: float | None = None
    ms: float | None = None
    uncertainty: float | None = None
    scan: float | None = None
    priority: str | None = None

    def goal(self, stated: Goal) -> Goal:
        return changed_goal(stated, self.ms, None, self.uncertainty)


def plan(
    config: Config, store: Store, name: str, choice: Choice
) -> tuple[list[LoopConfig], SoftDesign, tuple[str, ...]]:
    """The loops, the law, and the run that it rests on."""
    if choice.law and name not in config.groups:
        check_law_name(choice.law)
    if name in config.cascades:
        raise InputError(f"{name} is a cascade. `control` takes a loop or a group.")
    group = config.groups.get(name)
    loops = [group.member(config.loop(each), "output") for each in group.loops] if group else [config.loop(name)]
    for loop in loops:
        check_controllable(loop)
    slowest = max(loop.scan for loop in loops)
    if choice.scan is not None and not slowest <= choice.scan <= 86_400:
        raise InputError(f"--scan cannot be shorter than the PLC's own scan of {slowest:g} s, or longer than a day.")
    test = None if choice.case else find(store, choice.run or name, config.names, TEST)
    if test and test.loop != name:
        raise InputError(f"Run {test.run} is of {test.loop}, not of {name}. Choose one of its own runs.")
    build = _for_group if group else _for_loop
    return loops, build(loops, test, choice, choice.scan or slowest), (test.run,) if test else ()


def _for_loop(loops: list[LoopConfig], test: Result | None, choice: Choice, scan: float) -> SoftDesign:
    if choice.priority:
        raise InputError("--priority is for a group. Leave it out for one loop.")
    if test:
        problem = replace(from_run(test), goal=loops[0].goal)
    else:
        assert choice.case
        problem = from_case(choice.case)
    return design_soft(choice.law or "imc", replace(problem, goal=choice.goal(problem.goal)), scan, choice.closed_loop)


def _for_group(loops: list[LoopConfig], test: Result | None, choice: Choice, scan: float) -> SoftDesign:
    if choice.law not in (None, "predictive") or choice.closed_loop:
        raise InputError("A group runs the predictive law, which tunes itself. Leave out --law and --lambda.")
    names = tuple(loop.name for loop in loops)
    goal, plausible = min((loop.goal for loop in loops), key=lambda each: each.ms), []
    if isinstance(test, CoupledResult) and test.model and test.names == names:
        system = test.model.system
        plausible = [each for each in test.model.plausible if isinstance(each, Group)]
    elif (
        choice.case
        and is_coupled(data := case_data(choice.case))
        and (case := read_coupled_case(choice.case, data)).problem
    ):
        system, goal = case.problem.system, min(case.goals, key=lambda each: each.ms)
        plausible = [each for each in case.problem.others if isinstance(each, Group)]
    else:
        raise InputError(
            "There is no model of these loops together. Tune the group, or give a case with rows of plants."
        )
    if not isinstance(system, Group) or system.size != len(loops):
        raise InputError(f"The model needs {len(loops)} rows of {len(loops)} plants, one for each loop of the group.")
    if choice.priority not in (None, *names):
        raise InputError(f"--priority takes one of the group's loops, not {quoted(choice.priority or '')}.")
    spans = tuple(loop.pv_range[1] - loop.pv_range[0] for loop in loops)
    priority = names.index(choice.priority) if choice.priority else None
    return design_soft_group(Group(system.rows, names, spans), choice.goal(goal), scan, priority, plausible)
