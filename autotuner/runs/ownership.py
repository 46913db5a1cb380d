"""One owner a loop, across processes. The system frees a lock when its process dies."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from autotuner.errors import InputError, Refusal


class Busy(Refusal):
    """Another run has the loop."""


class Ownership:
    def __init__(self, state_dir: Path | None) -> None:
        self._state_dir = state_dir
        self._held: set[str] = set()

    @contextlib.contextmanager
    def of(self, loop: str, place: str | None = None) -> Iterator[None]:
        """Own a loop by its name and, against other configurations on this machine, by its `place` in the PLC."""
        busy = Busy(f"Another run is driving {loop}. Wait for it to end, or stop it with `autotuner abort`.")
        keys = {f"loop {loop}"} | ({f"place {place}"} if place else set())
        if keys & self._held:
            raise busy
        with contextlib.ExitStack() as locks:
            if self._state_dir:
                try:
                    (self._state_dir / "locks").mkdir(exist_ok=True)
                    locks.enter_context(_lock(self._state_dir / "locks", loop))
                    if place:
                        # The shared folder may be closed to us, and then the first lock has to do.
                        with contextlib.suppress(PermissionError, FileNotFoundError):
                            locks.enter_context(_lock(Path(tempfile.gettempdir()), place))
                except Timeout:
                    raise busy from None
                except OSError as error:
                    raise InputError(f"The loop's lock cannot be taken ({error}). Check state_dir.") from error
            self._held |= keys
            try:
                yield
            finally:
                self._held -= keys


def _lock(folder: Path, key: str) -> FileLock:
    return FileLock(folder / f"autotuner-{hashlib.sha256(key.encode()).hexdigest()[:24]}.lock", timeout=0)
