"""The search that both methods share: probe, step inside the trust region, and keep only what measures better."""

import math
from statistics import median

import numpy as np

from autotuner.design.model_free.cost import Slope
from autotuner.design.model_free.space import Space
from autotuner.design.model_free.step import Bowl, next_point
from autotuner.errors import Refusal
from autotuner.loop.stops import Abort
from autotuner.model.arrays import Floats
from autotuner.runs.model_free.probes import Probe, Visit
from autotuner.runs.model_free.trials import Spent, Spoilt, Trials

WIDEST = math.log(2.0)
"""No gain more than doubles or halves from one step to the next."""
NARROWEST = 0.08
WORTHWHILE = 0.01  # of the cost
MOST_STEPS = 4  # on one probe
MOST_SPOILT = 3
FURTHER_IN = 0.01


class Descent:
    def __init__(self, trials: Trials, space: Space, probe: Probe) -> None:
        self.trials, self.space, self.probe, stand = trials, space, probe, trials.stand
        self.first = self.centre = Visit(space.point(stand.original, trials.periods), stand.original)
        self.visits = [self.first]
        self.iterations = 0
        self.cut_short: str | None = None
        """Why the search ended before it had converged, and the remedy."""
        self._radius, self._repeats = WIDEST, list[float]()
        self._floor = space.floor(self.first.point, trials.periods)

    @property
    def scatter(self) -> float:
        """Of log cost, between tests of the same gains."""
        return median(self._repeats[-3:]) if self._repeats else 0.0

    async def search(self) -> None:
        spoilt = 0
        try:
            while True:
                try:
                    if await self._iterate():
                        return
                except Spoilt:
                    spoilt, self._radius = spoilt + 1, self._radius / 2
                    if spoilt == MOST_SPOILT:
                        raise Spent("PV or OP kept coming close to its limit. Try at a calmer time") from None
                    await self.trials.use(self.centre.gains, at_once=True)
        except Spent as cause:
            self.cut_short = str(cause)

    async def best(self) -> Visit | None:
        """The cheapest gains seen that the latest model certifies. The present ones win unless clearly beaten."""
        edge = math.exp(-max(WORTHWHILE, 2 * self.scatter))
        measured = (visit for visit in self.visits if visit.costs)
        for visit in sorted(measured, key=lambda visit: visit.cost * (edge if visit is self.first else 1)):
            if await self._certified(visit):
                return visit
        return None

    async def _iterate(self) -> bool:
        """True once there is nothing more to gain."""
        trials = self.trials
        if not self.first.costs:
            await self.first.measure(trials, "testing")
        await self._get_inside()
        if self.iterations == trials.options.iterations:
            raise Spent("the iterations allowed ran out. Raise --set iterations")
        centre = self.centre
        trials.afford(2 * len(centre.gains), 1)
        await centre.measure(trials, "testing")
        self._repeats.append(abs(math.log(centre.costs[-1] / centre.costs[-2])))
        bowl = Bowl.around(centre.point, await self.probe(trials, self.space, centre, self.scatter))
        self.iterations += 1
        await trials.refit()
        if not await self._certified(centre):
            await self._get_inside(bowl)
            return False
        await self._step_down(bowl)
        return math.log(centre.cost / self.centre.cost) < max(WORTHWHILE, self.scatter / 2)

    async def _step_down(self, bowl: Bowl) -> None:
        """A probe is dear and a trial is cheap, so one probe serves for as long as its steps pay."""
        for _ in range(MOST_STEPS):
            point = await self._next(bowl, self._radius)
            promised = bowl.at(self.centre.point) - bowl.at(point)
            if promised < WORTHWHILE / 2:
                return
            stride, visit = float(np.abs(point - self.centre.point).max()), await self._try(point)
            if visit and visit.cost < self.centre.cost and await self._certified(visit):
                if math.log(self.centre.cost / visit.cost) > promised / 2:
                    self._radius = min(2 * self._radius, WIDEST)
                self.centre = visit
            elif self.centre.point is not bowl.centre or stride / 2 < NARROWEST:
                return
            else:
                self._radius = stride / 2

    async def _get_inside(self, bowl: Bowl | None = None) -> None:
        """Step, whatever it costs, to gains of the goal's structure that pass the certificate."""
        trials, size = self.trials, len(self.centre.point)
        await trials.refit()
        for attempt in range(2 * MOST_STEPS):
            centre = self.centre
            if await self._certified(centre) and (centre is not self.first or await self._has_its_terms()):
                self._floor = np.minimum(self._floor, centre.point)
                return
            nearest = Bowl(centre.point, Slope(np.zeros(size), np.eye(size)))
            # Coarse registers can round a small step away, so each attempt aims further inside.
            self.centre = await self._try(await self._next(bowl or nearest, WIDEST, attempt * FURTHER_IN)) or centre
        raise Spent("no safe step led to gains that meet the goal. Relax the goal, or start from the gains of auto")

    async def _has_its_terms(self) -> bool:
        """Whether the present gains have the terms that the goal asks for, as far as the registers can show them."""
        pairs = zip(self.first.gains, await self.trials.stand.held(self.space.gains(self.first.point)), strict=True)
        return all((bool(own.ti), bool(own.td)) == (bool(wanted.ti), bool(wanted.td)) for own, wanted in pairs)

    async def _next(self, bowl: Bowl, radius: float, room: float = 0.0) -> Floats:
        at, trials = self.centre.point, self.trials
        low = np.maximum(at - radius, self._floor if await self._certified(self.centre) else -math.inf)
        region = np.minimum(low, at), at + radius
        return await trials.stand.work(next_point, trials.fence, self.space, bowl, at, *region, room)

    async def _try(self, point: Floats) -> Visit | None:
        """None if the gains do not fit the registers, are no news, or are not safe to try."""
        trials, stand, fence = self.trials, self.trials.stand, self.trials.fence
        try:
            visit = Visit(point, await stand.held(self.space.gains(point)))
        except Abort:
            raise
        except Refusal:
            return None
        if visit.gains == self.centre.gains:
            return None
        if not await stand.work(fence.allows, [visit.gains], stand.original, self.centre.gains):
            return None
        trials.afford(2 * len(visit.gains), 1)
        await visit.measure(trials, "trying")
        if doubt := await trials.audit():
            raise Abort(f"The block does not run the trial gains as its dialect says. {doubt}")
        self.visits.append(visit)
        return visit

    async def _certified(self, visit: Visit) -> bool:
        return await self.trials.certified(visit.gains)
