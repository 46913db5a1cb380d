"""From a model and a goal to gains."""

from collections.abc import Sequence

from autotuner.analysis.certificate import certify
from autotuner.control.pid import PID
from autotuner.design import goals
from autotuner.design.exact import exact_solutions
from autotuner.design.problem import Problem
from autotuner.design.result import Design, Unreachable
from autotuner.model.block import CONTINUOUS, Block
from autotuner.model.estimate import NO_NOISE, Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import DEFAULT_GOAL, Goal
from autotuner.model.plant import Plant


def _check(problem: Problem) -> None:
    plants = (problem.plant, *problem.others, *problem.plausible)
    for plant in plants:
        plant.check()
    if any(not plant.num[-1] for plant in plants):
        raise Unreachable(
            "OP has no lasting effect on PV, as num ends in 0, so no integral action can hold a setpoint."
        )
    if any(plant.sign != problem.plant.sign for plant in problem.others):
        raise Unreachable("The process gain changes sign between the operating points. Tune each of them apart.")
    if any(plant.sign != problem.plant.sign for plant in problem.plausible):
        raise Unreachable("The data leave even the sign of the process gain open. Run a longer or larger test.")


def design(
    plant: Plant,
    block: Block = CONTINUOUS,
    goal: Goal = DEFAULT_GOAL,
    *,
    noise: Noise = NO_NOISE,
    plausible: Sequence[Plant] = (),
    others: Sequence[Plant] = (),
    start: Gains | None = None,
) -> Design:
    """Gains that meet `goal` in the equation of `block`. Raises `Unreachable`, which says what can be had instead.

    `others` are further operating points, each held to `goal.ms`. `plausible` are draws from an identification, held
    to the allowance. `start` is the answer to a like problem, and saves the survey.
    """
    problem = Problem(plant, block, goal, noise, tuple(others), tuple(plausible))
    _check(problem)
    if goal.exact:
        found = goals.by_equality(problem)
    elif goal.closed_loop:
        found = goals.by_lambda(problem)
    elif goal.aim == "level":
        found = goals.for_level(problem)
    elif not block.scan and (scan := goals.stand_in_scan(plant, goal)):
        found = goals.for_a_fast_scan(problem, scan)
    elif goal.structure == "pi" and goal.pm and not goal.states_ms and goal.overshoot_bound is None:
        found = goals.margins_as_bounds(problem)
    else:
        found = goals.least_iae(problem, start)
    return found if goal.overshoot_bound is None else goals.with_overshoot(problem, found, goal.overshoot_bound)


def warm_up() -> None:
    """Compile or load every kernel, so that no later call has to wait for that."""
    plant, block, goal = Plant.first_order(1.0, 5.0, 1.0), Block(0.1), Goal(structure="pi")
    gains = design(plant, block, goal).gains
    certify(plant, gains, block, goal)
    exact_solutions(Problem(plant, block, Goal(structure="pi", gm=3, pm=60, exact=True)))
    PID(gains, block).step(0.0, 0.0)
