"""An asyncio event loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import math
import selectors
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

# Signals arrive through a socket. Looking at it on every turn would cost more than a PLC scan.
TURNS_BETWEEN_POLLS = 64


class JumpingSelector(selectors.DefaultSelector):
    def __init__(self) -> None:
        super().__init__()
        self.now = 0.0
        self.jobs = 0
        self._turns = 0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None or (self.jobs and timeout > 0):
            return super().select(None)
        self._turns += 1
        has_sockets = len(self.get_map()) > 1
        events = super().select(0) if has_sockets or self._turns % TURNS_BETWEEN_POLLS == 0 else []
        if not events:
            self.now += timeout
        return events


class SimulatedTimeLoop(asyncio.SelectorEventLoop):
    """Time starts at 0, and stands still while a job given to an executor runs, so that runs repeat exactly."""

    def __init__(self) -> None:
        self._jumping = JumpingSelector()
        super().__init__(self._jumping)

    def time(self) -> float:
        return self._jumping.now

    @property
    def _clock_resolution(self) -> float:
        # asyncio fires timers strictly before now + resolution, so that sum must exceed now even after years.
        return max(1e-9, 2 * math.ulp(self._jumping.now))

    @_clock_resolution.setter
    def _clock_resolution(self, _: float) -> None:
        """The real clock's resolution does not apply."""

    def run_in_executor(self, executor: Any, func: Callable[..., T], *args: Any) -> asyncio.Future[T]:  # type: ignore[override]
        job = super().run_in_executor(executor, func, *args)
        self._jumping.jobs += 1
        job.add_done_callback(self._job_done)
        return job

    def _job_done(self, _: object) -> None:
        self._jumping.jobs -= 1


def run_simulated(main: Coroutine[Any, Any, T]) -> T:
    """Like `asyncio.run`, in simulated time."""
    with asyncio.Runner(loop_factory=SimulatedTimeLoop) as runner:
        return runner.run(main)
