"""The guards of a run on several loops. Each samples at its own scan, and whatever stops one stops them all."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack
from functools import partial
from typing import Self, TypeVar

from autotuner.loop.guard import Guard, uninterrupted
from autotuner.loop.handle import Handle
from autotuner.loop.restore import PATIENCE
from autotuner.loop.retrace import retrace

T = TypeVar("T")


class Crew:
    """Use as `async with Crew(...) as crew`. An idle guard keeps watch by itself, so borrow one with `on` or `each`.

    `handle` is the guards' own, and is used up on the way out.
    """

    def __init__(self, guards: Sequence[Guard], handle: Handle, patience: float = PATIENCE) -> None:
        self.guards, self._handle, self._patience = tuple(guards), handle, patience
        self.culprit: Guard | None = None
        """The guard on which the run first went wrong."""
        self._failure: Exception | None = None
        self._turns = [asyncio.Lock() for _ in guards]
        self._tasks: list[asyncio.Future[object]] = []
        origin = min(guard.first.time for guard in guards)
        for guard in guards:
            guard.door.trend.origin = origin

    async def __aenter__(self) -> Self:
        for guard in self.guards:
            await guard.__aenter__()  # writes nothing, so there is nothing to undo if a later one fails
        self._tasks = [asyncio.ensure_future(self._keep_watch(index)) for index in range(len(self.guards))]
        return self

    async def __aexit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        await uninterrupted(self._leave(error))

    def show(self, phase: str) -> None:
        for guard in self.guards:
            guard.show(phase)

    async def on(self, index: int, job: Callable[[Guard], Awaitable[T]]) -> T:
        """Run `job` on one guard. Raises whatever went wrong first, on this loop or on another."""
        async with self._turns[index]:
            try:
                if self._failure is None:
                    return await job(self.guards[index])
            except Exception as error:
                self.fail(error, None if self._handle.reason else self.guards[index])
            assert self._failure
            raise self._failure

    async def each(self, job: Callable[[int, Guard], Awaitable[T]]) -> list[T]:
        """Run `job` on all the guards at once."""
        tasks = [asyncio.ensure_future(self.on(index, partial(job, index))) for index in range(len(self.guards))]
        self._tasks = [*(task for task in self._tasks if not task.done()), *tasks]  # type: ignore[list-item]
        await asyncio.wait(tasks)
        for error in [task.exception() for task in tasks]:
            if error:
                raise error
        return [task.result() for task in tasks]

    async def hold_still(self, job: Callable[[], Awaitable[None]]) -> None:
        """Run a short job while no guard looks or saves."""
        async with AsyncExitStack() as held:
            for turn in self._turns:
                await held.enter_async_context(turn)
            if self._failure:
                raise self._failure
            await job()

    async def wait_for(self, job: Future[T]) -> T:
        """Keep watching every loop while a worker is busy."""
        quickest = min(range(len(self.guards)), key=lambda index: self.guards[index].config.scan)
        while not job.done():
            await self.on(quickest, lambda guard: guard.door.look())
        return job.result()

    def fail(self, error: Exception, culprit: Guard | None = None) -> None:
        """Stop every guard at its next look. Only the first failure counts."""
        if self._failure is None:
            self._failure, self.culprit = error, culprit
            self._handle.abort(str(error) or "The run failed.")

    async def _keep_watch(self, index: int) -> None:
        while True:
            await self.on(index, lambda guard: guard.door.look())

    async def _leave(self, error: BaseException | None) -> None:
        # Stopping by the handle lets a request or a save that is under way finish, which cancelling would not.
        self.fail(RuntimeError("The run has ended."))
        await asyncio.gather(*self._tasks, return_exceptions=True)
        outcomes = await retrace([guard.door for guard in self.guards], self._patience)
        for guard, restored in zip(self.guards, outcomes, strict=True):
            if restored:
                guard.note(restored)
        leaving = (guard.__aexit__(None, error if guard is self.culprit else None, None) for guard in self.guards)
        for failure in await asyncio.gather(*leaving, return_exceptions=True):
            if failure:
                raise failure
        for guard, restored in zip(self.guards, outcomes, strict=True):
            guard.restored.had_work |= bool(restored and restored.had_work)
