"""How a caller follows a run and stops it."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from autotuner.model.record import Sample


@dataclass(frozen=True, slots=True)
class Progress:
    loop: str
    phase: str
    sample: Sample
    lateness: float = 0.0
    """Of the read, in scans."""
    missed: int = 0
    """Scans skipped just before it."""


class Handle:
    """Shared by all the guards of one run."""

    def __init__(self, on_progress: Callable[[Progress], None] | None = None) -> None:
        self.on_progress = on_progress
        """Called once a scan, on the event loop, so it must be quick."""
        self.reason: str | None = None
        self.run: str | None = None
        """The id that the run is to have, where it was promised before the run began."""
        self._sleepers: set[asyncio.Future[None]] = set()
        self._children: list[Handle] = []

    def child(self) -> "Handle":
        """A handle that is aborted with this one, and can be aborted without it."""
        child = Handle(self.on_progress)
        self._children.append(child)
        child.reason = self.reason
        return child

    def abort(self, reason: str = "The run was stopped on request.") -> None:
        """Stop the run and put the loop back. Safe from a signal handler or another thread."""
        self.reason = self.reason or reason
        for child in self._children:
            child.abort(self.reason)
        for sleeper in tuple(self._sleepers):
            with contextlib.suppress(RuntimeError):  # the event loop has closed
                sleeper.get_loop().call_soon_threadsafe(_wake, sleeper)

    async def sleep_until(self, deadline: float) -> None:
        """Sleep on the event loop's clock. An abort cuts the sleep short."""
        clock = asyncio.get_running_loop()
        sleeper: asyncio.Future[None] = clock.create_future()
        timer = clock.call_at(deadline, _wake, sleeper)
        self._sleepers.add(sleeper)
        try:
            await sleeper
        finally:
            timer.cancel()
            self._sleepers.discard(sleeper)


def _wake(sleeper: asyncio.Future[None]) -> None:
    if not sleeper.done():
        sleeper.set_result(None)
