"""Notes the signals that stop and reload the daemon. It is in place before the slow imports, so none is missed."""

import contextlib
import signal
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass
class Signals:
    stop: bool = False
    reload: bool = False


@contextlib.contextmanager
def noting_signals() -> Iterator[Signals]:
    noted = Signals()

    def note(number: int, _frame: object) -> None:
        if signal.Signals(number).name == "SIGHUP":
            noted.reload = True
        else:
            noted.stop = True

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGBREAK", "SIGHUP") if hasattr(signal, name)]
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield noted
    finally:
        # After a stop the process is on its way out, and a second signal must not change its exit code.
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if noted.stop else handler)
