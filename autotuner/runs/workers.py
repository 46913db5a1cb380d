"""Where slow arithmetic runs: in a process of its own on the wire, and on the spot in simulated time."""

import asyncio
import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

T = TypeVar("T")


class Inline(Executor):
    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class Workers(ProcessPoolExecutor):
    """Spawned processes that ignore Ctrl-C, and end at once when their parent does or when shut down."""

    def __init__(self, count: int = 1) -> None:
        context = multiprocessing.get_context("spawn")
        self._their_end, self._lifeline = context.Pipe(duplex=False)
        super().__init__(count, context, _serve, (self._their_end,))
        # A child inherits the mask, so Ctrl-C cannot reach it even before it has had time to ignore it.
        mask = getattr(signal, "pthread_sigmask", None)
        before = mask(signal.SIG_BLOCK, {signal.SIGINT}) if mask else set()
        try:
            for _ in range(count):
                self.submit(_nothing)
        finally:
            if mask:
                mask(signal.SIG_SETMASK, before)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._lifeline.close()
        super().shutdown(wait)
        self._their_end.close()


async def finished(job: Future[T]) -> T:
    """Wait for a job. Being cancelled leaves the job alone, which a process pool needs if it is then shut down."""
    return job.result() if job.done() else await asyncio.shield(asyncio.wrap_future(job))


def warm_up(coupled: bool = False) -> None:
    """Compile or load every kernel in this process. `coupled` adds those for cascades and groups."""
    importlib.import_module("autotuner.runs.proposal")
    importlib.import_module(
        "autotuner.experiments.coupled.methods" if coupled else "autotuner.experiments.methods"
    ).warm_up()


def _serve(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    # The matrices are small, so more threads would only take the core that samples the plant.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    importlib.import_module("autotuner.runs.proposal")


def _end_with(lifeline: Connection) -> None:
    wait([lifeline])
    os._exit(0)


def _nothing() -> None:
    """Submitting a job is what starts a process."""
