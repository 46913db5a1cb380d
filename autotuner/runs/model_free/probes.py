"""The two ways to measure how the cost changes with the gains. Both give the slope of log cost against log gain."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from autotuner.design.model_free import ift
from autotuner.design.model_free.cost import Response, Slope
from autotuner.design.model_free.cycling import Cycle
from autotuner.design.model_free.space import AllGains, Space
from autotuner.model.arrays import Floats
from autotuner.runs.model_free.trials import Spent, Trials

BAND = 3.0  # times the frequency of the quickest loop's period
SMALLEST_DITHER = 0.03


@dataclass(eq=False)
class Visit:
    """Gains that were tried."""

    point: Floats
    gains: AllGains
    """As the registers held them."""
    tests: list[list[Response]] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return fmean(self.costs)

    async def measure(self, trials: Trials, phase: str) -> None:
        await trials.use(self.gains)
        self.tests.append(await trials.test(phase))
        self.costs.append(trials.cost(self.tests[-1]))


Probe = Callable[[Trials, Space, Visit, float], Awaitable[Slope]]
"""It is given a visit that was measured twice, and the scatter of log cost between such repeats."""


async def play_back(trials: Trials, space: Space, centre: Visit, _scatter: float) -> Slope:
    """Iterative Feedback Tuning. The gains stay as they are, and each loop's error is played on its SP."""
    trials.afford(len(space.blocks) * (len(space.blocks) + 2), 1)
    runs = []
    for test, again in zip(*centre.tests[-2:], strict=True):
        playbacks = [await trials.play_back(loop, error) for loop, error in enumerate(test.error)]
        runs.append(ift.Runs(test, playbacks, again))
    step, band = trials.timing.step, BAND * math.tau / min(trials.periods)
    found = await trials.stand.work(ift.slope, space, centre.point, runs, step, trials.options.weight, band)
    return Slope(found.gradient / centre.cost, found.curvature / centre.cost)


async def cycle_gains(trials: Trials, space: Space, centre: Visit, scatter: float) -> Slope:
    """Controller Parameter Cycling, a loop at a time: two PIDs then take 2 x 21 trials, where together they take 61."""
    size, cycles = len(centre.point), [Cycle.shortest(terms) for terms in space.terms]
    trials.afford(2 * len(cycles) * sum(cycle.runs for cycle in cycles), max(cycle.runs for cycle in cycles))
    gradient, curvature = np.zeros(size), np.zeros((size, size))
    for loop, cycle in enumerate(cycles):
        part, costs = space.part(loop), np.full(cycle.runs, math.log(centre.cost))
        dither, visits = await _safe_cycle(trials, space, centre, part, cycle, cycle.dither_for(scatter))
        await trials.make_room(*(visit.gains for visit in visits))
        # Run 0 is the centre. The others are shuffled, so that a drift cannot pass for a slow sine.
        for run in 1 + np.random.default_rng(trials.runs).permutation(cycle.runs - 1):
            trials.afford(2 * len(cycles), 1)
            await visits[run].measure(trials, "cycling")
            costs[run] = math.log(visits[run].cost)
        gradient[part], curvature[part, part] = cycle.slope(costs, dither)
    return Slope(gradient, curvature)


async def _safe_cycle(
    trials: Trials, space: Space, centre: Visit, part: slice, cycle: Cycle, size: float
) -> tuple[Floats, list[Visit]]:
    """The dither, cut down until the fence allows every trial of the cycle."""
    stand, fence = trials.stand, trials.fence
    while size >= SMALLEST_DITHER:
        dither, points = np.full(len(cycle.multiples), size), np.tile(centre.point, (cycle.runs, 1))
        points[:, part] += cycle.offsets(dither)
        visits = [Visit(point, await stand.held(space.gains(point))) for point in points]
        if await stand.work(fence.allows, [visit.gains for visit in visits], stand.original):
            return dither, visits
        size *= 0.7
    raise Spent("no dither around the gains was safe. Lower goal.ms, or use ift")


PROBES: dict[str, Probe] = {"ift": play_back, "cpc": cycle_gains}
