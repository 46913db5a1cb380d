"""Cascades and groups on known plants: verdicts against closed-loop roots, safe orders of writes, and CPU time.

Run from the repository's root: python -m benchmarks.coupled_design
"""

import statistics
import time

import numpy as np

from autotuner.analysis.coupled.certificate import certify_coupled
from autotuner.design.coupled.tuning import design_coupled, warm_up
from autotuner.model.block import Block
from autotuner.model.goal import Goal
from tests.analysis.coupled.systems import draws, random_cascade, random_group
from tests.analysis.coupled.test_winding import sampled_disagreements
from tests.design.coupled.test_order import unstable_states


def speed(size: int) -> str:
    """A size of 0 is a cascade."""
    rng, times = np.random.default_rng(size), []
    for _ in range(5):
        system = random_group(rng, size) if size else random_cascade(rng)
        blocks, goals, plausible = [Block(0.5)] * system.size, [Goal()] * system.size, draws(rng, system, 24, 0.04)
        marks = [time.process_time()]
        design_coupled(system, blocks, goals)
        marks.append(time.process_time())
        gains = design_coupled(system, blocks, goals, plausible=plausible).gains
        marks.append(time.process_time())
        assert certify_coupled(system, gains, blocks, goals, plausible=plausible).passed
        times.append(np.diff([*marks, time.process_time()]))
    alone, drawn, certified = map(statistics.median, zip(*times, strict=True))
    return f"design {alone:.2f} s; with 24 draws {drawn:.2f} s, and its certificate {certified:.2f} s"


def main() -> None:
    warm_up()
    wrong, stable = sampled_disagreements(7, 2000)
    print(f"Counts of unstable poles: {len(wrong)} of 2000 differ from the roots; {stable} systems were stable.")
    ways = [unstable_states(seed) for seed in range(100)]
    unstable, writes = sum(len(states) for states, _ in ways), sum(count for _, count in ways)
    print(f"50 cascades and 50 groups: {unstable} unstable states in {writes} writes of three registers.")
    for size in (0, 2, 4, 8):
        print(f"{f'{size} loops' if size else 'Cascade'}, PID: {speed(size)}")


if __name__ == "__main__":
    main()
