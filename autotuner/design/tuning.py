"""From a model and a goal to gains."""

from collections.abc import Sequence

from autotuner.analysis.margins import margins, peaks
from autotuner.analysis.performance import load_iae, op_noise
from autotuner.design.problem import Problem
from autotuner.design.result import Design, Unreachable
from autotuner.design.search import search, to_gains
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant


def design(
    plant: Plant,
    block: Block,
    goal: Goal,
    *,
    noise: Noise = Noise(),
    plausible: Sequence[Plant] = (),
    others: Sequence[Plant] = (),
    start: Gains | None = None,
) -> Design:
    problem = Problem(plant, block, goal, noise, tuple(others), tuple(plausible))
    trial = search(problem, start)
    if trial is None:
        raise Unreachable("No gains were found that keep this plant stable.")
    gains = to_gains(problem, trial.x)
    if not trial.feasible:
        peak = float(peaks([plant], gains, block)[0])
        raise Unreachable(f"The least peak that can be reached is {peak:.2f}.", peak, gains)
    found = margins(plant, gains, block)
    return Design(gains, found, load_iae(plant, gains, block, found), op_noise(plant, gains, block, noise))


def warm_up() -> None:
    """Compile or load every kernel, so that no later call has to wait for that."""
    design(Plant.first_order(1.0, 5.0, 1.0), Block(0.1), Goal(structure="pi"))
