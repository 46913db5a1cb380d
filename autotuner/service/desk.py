"""Where the console's arithmetic runs: apart from the tests' workers, so that no report delays a test's fit."""

import asyncio
import contextlib
import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from typing import Any, TypeVar

from autotuner.errors import AutotunerError, NeedsAttention
from autotuner.runs.workers import Workers
from autotuner.service.denials import TooMany

T = TypeVar("T")
MAX_WAITING = 16


def courteous_worker() -> Executor:
    worker = Workers(1)
    if hasattr(os, "nice"):
        worker.submit(os.nice, 5)
    return worker


class Desk:
    """Its worker starts on first use, and again if it has died."""

    def __init__(self, hire: Callable[[], Executor]) -> None:
        self._hire = hire
        self._executor: Executor | None = None
        self._hiring = asyncio.Lock()
        self._waiting, self._used = 0, 0.0
        self._preparing: asyncio.Task[None] | None = None

    async def work(self, function: Callable[..., T], /, *args: Any) -> T:
        if self._waiting >= MAX_WAITING:
            raise TooMany("The daemon is busy with other reports. Try again in a few seconds.")
        self._waiting += 1
        executor = None
        try:
            async with self._hiring:
                executor = self._executor = self._executor or await asyncio.to_thread(self._hire)
            # Shielded, because a process pool that is shut down must not find a cancelled job in its queue.
            job = asyncio.get_running_loop().run_in_executor(executor, function, *args)
            job.add_done_callback(lambda done: done.cancelled() or done.exception())
            return await asyncio.shield(job)
        except BrokenExecutor:
            if executor and executor is self._executor:
                await self.close()
            raise NeedsAttention("The worker process died. Check the free memory, and try again.") from None
        finally:
            self._waiting, self._used = self._waiting - 1, asyncio.get_running_loop().time()

    def prepare(self, warm_up: Callable[[], None]) -> None:
        """Start the worker ahead of its first job."""

        async def start() -> None:
            with contextlib.suppress(AutotunerError):
                await self.work(warm_up)

        self._preparing = self._preparing or asyncio.create_task(start())

    async def close_if_idle(self, seconds: float) -> None:
        if not self._waiting and asyncio.get_running_loop().time() - self._used > seconds:
            await self.close()

    async def close(self) -> None:
        async with self._hiring:
            executor, self._executor = self._executor, None
        if executor:
            await asyncio.to_thread(executor.shutdown)
