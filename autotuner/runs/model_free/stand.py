"""The loops under trial, one or several: moves their SPs and changes their gains, always through their guards."""

import contextlib
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from statistics import fmean
from typing import Any, TypeVar

from autotuner.analysis.coupled.certificate import MANUAL
from autotuner.design.model_free.fence import Fence
from autotuner.design.model_free.space import AllGains
from autotuner.errors import Refusal
from autotuner.experiments.coupled.method import Turns
from autotuner.experiments.method import Move
from autotuner.loop.crew import Crew
from autotuner.loop.guard import Guard
from autotuner.loop.ledger import Turn
from autotuner.loop.writeback import Forecast, await_safe_moment, rounded, write_gains
from autotuner.model.arrays import Floats
from autotuner.model.gains import Gains
from autotuner.runs.proposal import Work
from autotuner.runs.run import Run

T = TypeVar("T")
TOO_CLOSE = 0.9  # of a limit


class Stand:
    def __init__(self, members: Sequence[Run], watch: Guard | Crew, work: Work) -> None:
        self.members, self.work = members, work
        self._crew = watch if isinstance(watch, Crew) else None
        self.guards = watch.guards if isinstance(watch, Crew) else (watch,)
        self.original = self.running = tuple(member.result.previous or MANUAL for member in members)
        self.levels = [0.0] * len(members)
        """The offset at which each SP rests."""
        self.writes = [0] * len(members)
        """To each loop's gain registers."""
        self.dearest = 3
        """The most writes that one change of gains has taken."""

    @property
    def time(self) -> float:
        return max(_time(guard) for guard in self.guards)

    async def on(self, index: int, job: Callable[[Guard], Awaitable[T]]) -> T:
        return await (self._crew.on(index, job) if self._crew else job(self.guards[index]))

    async def each(self, job: Callable[[int, Guard], Awaitable[T]]) -> list[T]:
        return await self._crew.each(job) if self._crew else [await job(0, self.guards[0])]

    async def carry_out(self, turns: Turns[T]) -> T:
        """A method's test, but with SP only put back where the method would hand the loop back."""
        found: list[Any] = []

        async def take_part(index: int, guard: Guard) -> None:
            guard.testing, move = True, Move("listening")
            while not found:
                for sample in await guard.fresh():
                    try:
                        move = move if found else turns.send((index, sample))
                    except StopIteration as end:
                        found.append(end.value)
                await guard.move(Move(move.phase, 0.0) if move.offset is None and guard.holding else move)
            await guard.move(Move("settling", 0.0))

        with contextlib.closing(turns):
            next(turns)
            await self.each(take_part)
        outcome: T = found[0]
        return outcome

    async def play(self, phase: str, loop: int, wave: Floats, start: float, step: float, then: float) -> bool:
        """Add `wave` to one SP, and leave it resting at `then`. False if a PV or an OP came too close to its limit."""
        spoilt, end = False, start + step * len(wave)

        async def take_part(index: int, guard: Guard) -> None:
            nonlocal spoilt
            while not spoilt and _time(guard) < end + 2 * guard.config.scan:
                at = round((_time(guard) - start) / step)
                offset = self.levels[index]
                if index == loop and at >= 0:
                    offset = offset + float(wave[at]) if at < len(wave) else then
                await guard.move(Move(phase, offset))
                await guard.door.look()
                spoilt |= any(abs(x.level) > TOO_CLOSE * x.limit + 2 * x.noise for x in (guard.pv, guard.op))
            self.levels[index] = then if index == loop and not spoilt else 0.0
            await guard.move(Move(phase, self.levels[index]))

        await self.each(take_part)
        return not spoilt

    async def settle(self, errors: Sequence[float], window: float, longest: float) -> None:
        """Wait until each loop's mean error over `window` seconds is within its share of `errors`."""
        until = self.time + longest

        async def wait(index: int, guard: Guard) -> None:
            count = max(round(window / guard.config.scan), 1)
            while _time(guard) < until:
                error = fmean(sample.sp - sample.pv for sample in guard.samples[-count:])
                if abs(error) <= errors[index] + 2 * guard.pv.noise / count**0.5:
                    return
                await guard.move(Move("settling", self.levels[index]))
                await guard.door.pause(window / 2)

        await self.each(wait)

    async def held(self, gains: AllGains) -> AllGains:
        """As the registers would hold them."""
        pairs = zip(self.guards, gains, strict=True)
        return tuple([(await rounded(guard.loop, own, guard.first.values))[1] for guard, own in pairs])

    async def change(self, gains: AllGains, fence: Fence, forecasts: Sequence[Forecast]) -> None:
        """Put gains on trial. Until `hand_back`, the guards owe the original ones."""
        while waiting := [loop for loop, own in enumerate(gains) if own != self.running[loop]]:
            ready = (loop for loop in waiting if fence.has_a_way_back(self._with(loop, gains[loop]), self.original))
            if (loop := next(ready, None)) is None:
                raise Refusal("No order of writes keeps the loops stable on the way to the next trial. Use auto.")
            await self.on(loop, partial(self._write, loop, gains[loop], fence, forecasts[loop]))
            self.running = self._with(loop, gains[loop])

    async def hand_back(self) -> None:
        """End the experiment, once the original gains are running again."""
        assert self.running == self.original

        async def hand_back(_: int, guard: Guard) -> None:
            guard.keep_gains()
            guard.door.ledger.gains_whole = guard.door.ledger.on_trial = False
            await guard.hand_back()

        await self.each(hand_back)

    def _with(self, loop: int, gains: Gains) -> AllGains:
        return (*self.running[:loop], gains, *self.running[loop + 1 :])

    async def _write(self, loop: int, gains: Gains, fence: Fence, forecast: Forecast, guard: Guard) -> None:
        ledger, found = guard.door.ledger, self.members[loop].result.previous_settings
        settings = found if gains == self.original[loop] else (await rounded(guard.loop, gains, guard.first.values))[0]
        await await_safe_moment(guard, forecast)
        may_open = not self._crew or fence.has_a_way_back(self._with(loop, MANUAL), self.original)
        if self._crew:  # one step back, not every trial in reverse
            ledger.trail[:] = [Turn(loop, dict(found), may_open)]
        ledger.on_trial, ledger.gains_whole = True, False
        plan = await write_gains(
            guard, settings, lambda own: fence.stable(self._with(loop, own)), forecast.period, may_open=may_open
        )
        await guard.door.arm_watchdog()  # a write ends by disarming it
        count = sum(write.role in guard.config.gain_roles for write in plan.writes)
        self.writes[loop] += count
        self.dearest = max(self.dearest, count)


def _time(guard: Guard) -> float:
    return guard.door.last.time - guard.door.trend.origin
