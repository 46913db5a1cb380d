"""Trials of gains on the loops: each one sized to the limits, paid for from the budget, and measured."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from autotuner.design.model_free.cost import Response, cost
from autotuner.design.model_free.fence import Fence
from autotuner.design.model_free.space import AllGains
from autotuner.experiments.coupled.method import CoupledBrief
from autotuner.experiments.model_free.options import SearchOptions
from autotuner.experiments.model_free.signal import Timing, reach, response_of
from autotuner.experiments.model_free.survey import Survey, refit
from autotuner.experiments.trial import LAST_CALL
from autotuner.loop.dialect.bumpless import MOST_STEPS_IN_WEARING_MEMORY
from autotuner.loop.writeback import Forecast
from autotuner.model.arrays import Floats
from autotuner.model.estimate import Estimate
from autotuner.model.record import Record
from autotuner.runs.install import CHANGING_MODE, audit_block
from autotuner.runs.model_free.stand import Stand

SHARES = np.array([[0.7], [0.75]])
"""Of the PV and OP limits, that the model may predict for a test."""
FEWEST_SIGMAS, ENOUGH_SIGMAS = 5.0, 60.0  # in a step of SP
LEAST_SHARE = 0.3  # of the PV limit: on a quiet loop a smaller step would only measure the valve's play
SETTLED = 0.02  # of the step
LONGEST_SETTLING = 1.0  # horizons
HORIZON_PERIODS = 2.0
FEWEST_SCANS = 20
REFIT_GROWTH = 1.3
WEARING_WRITES = 3 * MOST_STEPS_IN_WEARING_MEMORY


class Spent(Exception):
    """The budget does not cover the next trial. The message says which part of it."""


class Spoilt(Exception):
    """A test came close to a limit, and was cut short."""


class Trials:
    def __init__(
        self, stand: Stand, brief: CoupledBrief, options: SearchOptions, survey: Survey, periods: Sequence[float]
    ) -> None:
        self.stand, self.brief, self.options, self.survey, self.periods = stand, brief, options, survey, periods
        step, horizon = min(brief.scans), options.horizon or HORIZON_PERIODS * max(periods)
        self.timing = Timing(step, round(max(horizon, FEWEST_SCANS * max(brief.scans)) / step))
        self.began, self.runs = stand.time, 0
        self.amplitudes = np.zeros(len(periods))
        """Of the step on each SP, with its direction. They only ever shrink, so that costs stay comparable."""
        self._spans = np.array([np.diff([loop.pv_range, loop.op_range])[:, 0] for loop in brief.loops]).T
        self._fitted_at, self._changed_at, self._caution = stand.time, stand.time, 1.0
        self._predicted: dict[AllGains, Floats] = {}
        self._verdicts: dict[AllGains, bool] = {}

    @property
    def fence(self) -> Fence:
        return Fence(self.survey.estimate, self.brief.blocks, self.brief.goals)

    @property
    def sigmas(self) -> Floats:
        known = self.survey.estimate
        return np.array([noise.sigma for noise in ((known.noise,) if isinstance(known, Estimate) else known.noises)])

    async def size(self, *expected: AllGains) -> None:
        """Choose the steps: no larger than the noise calls for, and within the limits on all of these gains."""
        for index, (loop, guard) in enumerate(zip(self.brief.loops, self.stand.guards, strict=True)):
            below, above = guard.first["sp"] - loop.pv_range[0], loop.pv_range[1] - guard.first["sp"]
            wanted = max(ENOUGH_SIGMAS * self.sigmas[index], LEAST_SHARE * loop.pv_deviation)
            size = min(self.options.amplitude or wanted, loop.sp_step, 0.8 * max(below, above))
            self.amplitudes[index] = size if above >= min(below, 2 * size) else -size
        await self.make_room(*expected, self.stand.running)

    async def make_room(self, *expected: AllGains) -> None:
        """Cut the steps down to what all of these gains can take."""
        for gains in expected:
            answers = await self._answers(gains)
            for loop, amplitude in enumerate(self.amplitudes):
                self.amplitudes[loop] *= min(1.0, self._fit(answers[loop], np.full(self.timing.count, amplitude)))

    async def certified(self, gains: AllGains) -> bool:
        if gains not in self._verdicts:
            self._verdicts[gains] = await self.stand.work(self.fence.certifies, gains)
        return self._verdicts[gains]

    async def refit(self) -> None:
        """Move the fence to where all the data so far put it."""
        if self.stand.time >= REFIT_GROWTH * self._fitted_at:
            self._fitted_at, records = self.stand.time, [Record.of(guard.samples) for guard in self.stand.guards]
            self.survey = await self.stand.work(refit, records, self.brief, self.survey)
            self._predicted, self._verdicts = {}, {}

    def afford(self, runs: int, changes: int) -> None:
        """Raise `Spent` unless this many fit the budget, with the way back to the original gains."""
        stand = self.stand
        each = (stand.time - self.began) / self.runs if self.runs else 2 * self.timing.horizon
        if stand.time + (runs + 2) * each > LAST_CALL * self.brief.duration:
            raise Spent("the time allowed ran out. Raise limits.duration")
        for guard, used, size, sigma in zip(stand.guards, stand.writes, self.amplitudes, self.sigmas, strict=True):
            if abs(size) < FEWEST_SIGMAS * max(sigma, guard.door.ledger.claims["sp"].tolerance / 2):
                raise Spent(
                    f"the limits leave {guard.loop.name} a step in SP of only {abs(size):.2g}, which noise would hide. "
                    "Raise limits.op_step and limits.pv_deviation, or use auto"
                )
            needed = used + (changes + 2) * stand.dearest
            if needed > WEARING_WRITES and set(guard.config.gain_roles) & set(guard.config.dialect.wears):
                raise Spent("the gains are kept in memory that wears out, and had their share of writes. Run again")
            if needed > self.options.writes:
                raise Spent("the writes allowed ran out. Raise --set writes")

    async def use(self, gains: AllGains, *, at_once: bool = False) -> None:
        """The caller has shown them to the fence. `at_once` is for getting away from gains that misbehave."""
        if gains == self.stand.running:
            return
        await self.make_room(gains)
        swings = np.abs((await self._answers(gains))[:, 1]).max(axis=-1).diagonal() * (not at_once)
        if not at_once:
            await self._settle()
        await self.stand.change(gains, self.fence, list(map(Forecast, self.periods, swings.tolist())))
        self._changed_at = self.stand.time

    async def test(self, phase: str) -> list[Response]:
        """Each SP in turn steps away and, once settled, back. The gains have to suit both directions."""
        found, step = [], np.ones(self.timing.count)
        for loop, size in enumerate(self.amplitudes.tolist()):
            self.afford(2, 0)
            away = await self._run(phase, loop, step, size, then=size)
            found.append(away.mean_with(await self._run(phase, loop, step, -size)))
        return found

    async def play_back(self, loop: int, shape: Floats) -> Response:
        """A small signal would drown in noise, so it is played as large as the step, and its answer scaled back."""
        self.afford(1, 0)
        size = self.amplitudes[loop] / (float(np.abs(shape).max()) or 1.0)
        size *= min(1.0, self._fit((await self._answers(self.stand.running))[loop], size * shape))
        return await self._run("playback", loop, shape, size)

    def cost(self, tests: Sequence[Response]) -> float:
        """Less what the sensors' noise adds, which would otherwise count against gains that need a smaller step."""
        variance = ((self.sigmas / self._spans[0]) ** 2).sum() / 2  # a test is the mean of two steps
        measured = cost(tests, self.options.weight)
        return max(measured - float(variance * ((self._spans[0] / self.amplitudes) ** 2).sum() / 2), measured / 4)

    async def _run(self, phase: str, loop: int, shape: Floats, size: float, then: float = 0.0) -> Response:
        """The answer to `shape` on one SP, with every signal as a share of its range."""
        stand, timing = self.stand, self.timing
        await self._settle()
        self.runs += 1
        start = stand.time + (timing.rest + 1) * timing.step
        if not await stand.play(phase, loop, size * shape, start, timing.step, then):
            self._caution *= 0.7
            self.amplitudes *= 0.7
            raise Spoilt
        response = response_of(self._records(start - timing.horizon), start, timing, loop, size * shape)
        pv, op = self._spans[:, :, None] * size / self._spans[0, loop]
        return Response(response.sp / pv, response.pv / pv, response.op / op)

    async def audit(self) -> str | None:
        """Why a block does not seem to run the gains on trial as its dialect says."""
        for index, (member, guard) in enumerate(zip(self.stand.members, self.stand.guards, strict=True)):
            settings = {role: guard.door.last[role] for role in guard.config.gain_roles}
            samples = [sample for sample in guard.samples if sample.time > self._changed_at][CHANGING_MODE:]
            found = await self.stand.on(index, lambda own: audit_block(member, own, settings, samples))  # noqa: B023
            if found.verdict == "disagrees":
                return found.reason
        return None

    async def _answers(self, gains: AllGains) -> Floats:
        if gains not in self._predicted:
            step, count = self.timing.step, 2 * self.timing.count
            self._predicted[gains] = await self.stand.work(self.fence.answers, gains, step, count)
        return self._predicted[gains]

    def _fit(self, answers: Floats, wave: Floats) -> float:
        """By how much the wave could grow before the model takes a PV or an OP beyond its share of the room."""
        rooms = []
        for own, guard in zip(self.brief.loops, self.stand.guards, strict=True):
            to_a_stop = min(abs(guard.op.start - end) for end in own.op_range)
            rooms.append((own.pv_deviation, min(own.op_step, to_a_stop)))
        used = reach(answers, wave) / np.maximum(self._caution * SHARES * np.array(rooms).T, 1e-12)
        return 1 / max(float(used.max()), 1e-12)

    async def _settle(self) -> None:
        horizon = self.timing.horizon
        await self.stand.settle((SETTLED * np.abs(self.amplitudes)).tolist(), horizon / 4, LONGEST_SETTLING * horizon)

    def _records(self, since: float) -> list[Record]:
        every = (guard.samples for guard in self.stand.guards)
        return [Record.of(own[bisect_left(own, since, key=lambda sample: sample.time) :]) for own in every]
