"""From coupled plants and a goal for each loop to gains."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from autotuner.analysis.coupled.certificate import certificate_of, slow_inner_loop
from autotuner.analysis.coupled.interaction import pairing_fault
from autotuner.analysis.coupled.loci import CoupledMargins
from autotuner.analysis.coupled.prediction import load_iae
from autotuner.analysis.coupled.verdict import CoupledProblem, CoupledVerdict, judge
from autotuner.analysis.coupled.winding import is_stable
from autotuner.design.coupled.exact import exact_solutions, with_gain_margins
from autotuner.design.coupled.search import optimum
from autotuner.design.coupled.seeds import outer_stand_in, paired_plant, stable_start
from autotuner.design.goals import stand_in_scan
from autotuner.design.result import Design, Unreachable
from autotuner.design.tuning import design
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, Group, System
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

TOLERANCE = 3e-3


@dataclass(frozen=True)
class CoupledDesign:
    gains: tuple[Gains, ...]
    margins: CoupledMargins
    iae: tuple[float, ...]
    """Of each PV after a unit load at its valve."""
    alternatives: tuple[tuple[Gains, ...], ...] = ()
    notes: tuple[str, ...] = ()


def _inner_design(problem: CoupledProblem, cascade: Cascade, start: Gains | None) -> Design:
    goal = problem.goals[INNER].model_copy(update={"weights": False, "filter": False})
    if goal.op_noise and problem.noises[OUTER].sigma:  # the outer sensor's noise reaches the valve too
        goal = goal.model_copy(update={"op_noise": goal.op_noise / math.sqrt(2)})
    plausible, others = (
        [s.inner for s in each if isinstance(s, Cascade)] for each in (problem.plausible, problem.others)
    )
    try:
        block, noise = problem.blocks[INNER], problem.noises[INNER]
        return design(cascade.inner, block, goal, noise=noise, plausible=plausible, others=others, start=start)
    except Unreachable as error:
        raise Unreachable(f"For {cascade.names[INNER]}: {error}", error.peak) from None


def _check_signs(problem: CoupledProblem, cascade_or_group: System) -> None:
    if isinstance(cascade_or_group, Group) and (fault := pairing_fault(cascade_or_group)):
        raise Unreachable(fault)
    for other in (*problem.plausible, *problem.others):
        if isinstance(other, Group) and pairing_fault(other):
            raise Unreachable(
                "It is open whether these loops can work together as paired. Run a longer or larger test."
            )


def _is_usable(problem: CoupledProblem, start: Sequence[Gains], first: int) -> bool:
    pairs = list(zip(start, problem.goals, strict=True))[first:]
    return all(own.ki and bool(own.td) == (goal.structure == "pid") for own, goal in pairs) and all(
        is_stable(system, start, problem.blocks) for system in (problem.system, *problem.stated, *problem.plausible)
    )


def _by_equality(problem: CoupledProblem, near: Sequence[Gains]) -> list[tuple[Gains, ...]]:
    solutions = exact_solutions(problem, near)
    if not solutions:
        found = judge(problem, near).margins
        had = (
            f"{name} gm {each.gm or math.inf:.2g} with pm {each.pm or 180:.0f}°"
            for name, each in zip(problem.system.names, found.loops, strict=True)
        )
        raise Unreachable(
            f"No gains were found with exactly these margins. Within reach: {', '.join(had)}. Leave out exact, or "
            "ask for those.",
            found.peak,
        )
    return sorted(solutions, key=lambda gains: judge(problem, gains).slack < -TOLERANCE)


def _notes(problem: CoupledProblem, verdict: CoupledVerdict, first: int) -> Iterator[str]:
    for name, goal in list(zip(problem.system.names, problem.goals, strict=True))[first:]:
        if goal.closed_loop or goal.aim != "load" or goal.overshoot is not None or goal.crossover:
            yield f"Among coupled loops {name} is tuned for loads. Of its goal, ms, gm, pm and op_noise apply."
    if isinstance(problem.system, Cascade):
        yield from slow_inner_loop(problem.system, verdict.margins)


def _finished(
    problem: CoupledProblem, solutions: Sequence[tuple[Gains, ...]], verdict: CoupledVerdict, notes: list[str]
) -> CoupledDesign:
    if breaches := verdict.breaches(TOLERANCE):
        exact = any(goal.exact for goal in problem.goals) and not any(goal.states_ms for goal in problem.goals)
        if not (exact and all("peak" in breach for breach in breaches)):
            peak = max(verdict.margins.peak, verdict.stated_peak or 0.0)
            remedy = "Run a longer or larger test, or ease the goal." if problem.plausible else "Ease the goal to that."
            raise Unreachable(f"The goal is out of reach. At best: {' '.join(breaches)} {remedy}", peak)
        notes.append(
            f"These margins come with a peak of {verdict.margins.peak:.2f}. State an ms above that to accept it."
        )
    notes += _notes(problem, verdict, OUTER if isinstance(problem.system, Cascade) else 0)
    iae = load_iae(problem.system, solutions[0], problem.blocks)
    return CoupledDesign(solutions[0], verdict.margins, iae, tuple(solutions[1:]), tuple(notes))


def design_for(problem: CoupledProblem, start: Sequence[Gains] | None = None) -> CoupledDesign:
    system, inner, notes = problem.system, None, []
    _check_signs(problem, system)
    if isinstance(system, Cascade):
        alone = _inner_design(problem, system, start[INNER] if start else None)
        inner, notes = alone.gains, [f"For {system.names[INNER]}: {note}" for note in alone.notes]
        plants, start = [outer_stand_in(system, inner, problem.blocks[INNER])], start and (inner, start[OUTER])
    else:
        plants = [paired_plant(system, i) for i in range(system.size)]
    first, searched = system.size - len(plants), problem
    scans = [stand_in_scan(plant, goal) for plant, goal in zip(plants, problem.goals[first:], strict=True)]
    if not problem.blocks[0].scan and any(scans):
        scan = min(each for each in (*scans, inner and 0.02 / max(alone.margins.crossovers, default=1.0)) if each)
        searched = replace(problem, blocks=tuple(replace(block, scan=scan) for block in problem.blocks))
        notes.append(
            f"With no dead time, only the scan sets the limit. These gains suit one of {scan:.3g} s; give yours."
        )
    if not (start and _is_usable(searched, start, first)):
        start = stable_start(searched, plants, inner)
    gains, verdict = optimum(searched, start)
    # A group's ms is that of its loops together, and the optimum already sits on it.
    exact = any(goal.exact and (inner or goal.gm or goal.pm) for goal in problem.goals[first:])
    solutions = _by_equality(problem, gains) if exact else [gains]
    return _finished(
        problem,
        solutions,
        verdict if searched is problem and solutions == [gains] else judge(problem, solutions[0]),
        notes,
    )


def keeping_times(problem: CoupledProblem, start: Sequence[Gains]) -> CoupledDesign:
    """Exact gain margins for a group, by kp alone."""
    gains = with_gain_margins(problem, start)
    if gains is None:
        raise Unreachable("No kp gives these gain margins with the ti and td given. Start from stable gains, or none.")
    return _finished(problem, [gains], judge(problem, gains), ["Only kp was changed: ti and td are those given."])


def design_coupled(
    system: System,
    blocks: Sequence[Block],
    goals: Sequence[Goal],
    *,
    noises: Sequence[Noise] = (),
    plausible: Sequence[System] = (),
    others: Sequence[System] = (),
    start: Sequence[Gains] | None = None,
) -> CoupledDesign:
    """The least load IAE within each loop's goal. Raises `Unreachable`, which says what can be had instead.

    A cascade's inner loop is tuned alone, and the outer one on top of it. A group's loops are tuned together, and `ms`
    bounds their multivariable peaks. The other arguments are as for a single loop.
    """
    return design_for(
        CoupledProblem(system, tuple(blocks), tuple(goals), tuple(noises), tuple(plausible), tuple(others)), start
    )


def warm_up() -> None:
    """Compile or load every kernel, so that no later call has to wait for that."""
    plant = Plant.first_order(1.0, 5.0, 1.0)
    problem = CoupledProblem(Cascade(plant, plant.scaled(lag=5.0)), (Block(0.5),) * 2, (Goal(structure="pi"),) * 2)
    certificate_of(problem, design_for(problem).gains)
