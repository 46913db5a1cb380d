"""Turns Ctrl-C, SIGTERM, a closed terminal and an early `autotuner abort` into an orderly abort."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from autotuner.errors import Refusal

if TYPE_CHECKING:
    from autotuner.loop.config.file import Config
    from autotuner.loop.handle import Handle

_NAMES = {"SIGINT": "Ctrl-C", "SIGTERM": "SIGTERM", "SIGHUP": "a closed terminal", "SIGBREAK": "Ctrl-Break"}
POLL = 0.1


class Interrupted(Refusal):
    """The command was stopped before its run began."""


class Interrupts:
    """Until there is a handle no loop is in hand, and a signal ends the command at once."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self.handle: Handle | None = None
        self.over = threading.Event()
        self._began = time.time()

    def heed_abort(self, configuration: "Config", name: str) -> None:
        """Compiling can take a minute, and until the run is in the store `autotuner abort` cannot find it there."""
        from autotuner.runs.stopping import REASON, called_off

        names = (name, *configuration.members(name))

        def heard() -> bool:
            if found := called_off(configuration.state_dir, names, self._began):
                self.reason = self.reason or REASON
                if self.handle:
                    self.handle.abort(self.reason)
            return found

        def listen() -> None:
            while not (self.over.wait(POLL) or heard()):
                pass

        if not heard():
            threading.Thread(target=listen, daemon=True).start()

    def pass_to(self, handle: "Handle") -> None:
        self.handle = handle
        if self.reason:
            raise Interrupted(f"{self.reason} Nothing had been changed.")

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
        caught.over.set()
        for number, handler in before.items():
            signal.signal(number, handler)
