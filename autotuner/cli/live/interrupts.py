"""Turns Ctrl-C, SIGTERM and a closed terminal into an orderly abort."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from autotuner.errors import Refusal

if TYPE_CHECKING:
    from autotuner.loop.handle import Handle

_NAMES = {"SIGINT": "Ctrl-C", "SIGTERM": "SIGTERM", "SIGHUP": "a closed terminal", "SIGBREAK": "Ctrl-Break"}


class Interrupted(Refusal):
    """A signal came before the run began."""


class Interrupts:
    """Until there is a handle no loop is in hand, and a signal ends the command at once."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self.handle: Handle | None = None

    def pass_to(self, handle: "Handle") -> None:
        self.handle = handle
        if self.reason:
            handle.abort(self.reason)

    def receive(self, number: int, _frame: object) -> None:
        first, self.reason = not self.reason, f"The run was interrupted by {_NAMES[signal.Signals(number).name]}."
        if self.handle:
            self.handle.abort(self.reason)
        elif first:
            raise KeyboardInterrupt


@contextlib.contextmanager
def interrupts() -> Iterator[Interrupts]:
    caught = Interrupts()
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    # Under nohup a closed terminal is meant to be ignored.
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, caught.receive) for number in numbers if on_main_thread}
    try:
        yield caught
    except (KeyboardInterrupt, Exception):
        # A library may turn the interrupt into an error of its own while it is being imported.
        if caught.reason and not caught.handle:
            raise Interrupted(f"{caught.reason} Nothing had been changed.") from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
