"""How a command finds out that a daemon serves its state_dir, and where. Imports little: `abort` is in a hurry."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from autotuner.errors import InputError, Refusal

if TYPE_CHECKING:
    from autotuner.loop.config.file import Config

LOCK, CARD = "daemon.lock", "daemon.json"
# Two processes may reach one file by different paths.
_PATHS = {"server_certificate", "trusted", "certificate", "private_key", "password_file"}


@dataclass(frozen=True)
class Presence:
    url: str
    certificate: str | None
    pid: int
    read_only: bool


@contextlib.contextmanager
def sole_daemon(state_dir: Path) -> Iterator[None]:
    """The system frees the lock when its process dies, so a crash leaves nothing to clear away."""
    lock = FileLock(state_dir / LOCK, timeout=1)
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        (state_dir / CARD).unlink(missing_ok=True)
    except Timeout:
        raise InputError(f"Another daemon serves {state_dir}. Stop it, or give this one its own state_dir.") from None
    except OSError as error:
        raise InputError(f"{state_dir} cannot be used ({error.strerror}). Make state_dir a writable folder.") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            (state_dir / CARD).unlink()
        lock.release()


def announce(state_dir: Path, url: str, certificate: Path | None, *, read_only: bool = False) -> None:
    presence = Presence(url, str(certificate) if certificate else None, os.getpid(), read_only)
    partial = state_dir / f"{CARD}.partial"
    with contextlib.suppress(OSError):  # on a full disk, commands fall back on the loops' own locks
        partial.write_text(json.dumps(asdict(presence)), "utf-8")
        partial.replace(state_dir / CARD)


def fingerprint(config: "Config", name: str) -> str:
    """Lets a command see that the daemon has not been told of a change to a loop, such as tighter limits."""
    coupled, loops = config.coupled(name), [config.loops[member] for member in config.members(name)]
    connections = [config.connections[loop.connection].model_dump(exclude=_PATHS) for loop in loops]
    text = "".join(table.model_dump_json() for table in (coupled, *loops) if table) + str(connections)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def running_daemon(state_dir: Path) -> Presence | None:
    try:
        presence = Presence(**json.loads((state_dir / CARD).read_text("utf-8")))
        with FileLock(state_dir / LOCK, timeout=0):
            return None
    except Timeout:
        return presence
    except (OSError, ValueError, TypeError):
        return None


def refuse_if_read_only(state_dir: Path) -> None:
    """For the commands that drive a loop themselves even while a daemon runs."""
    if (daemon := running_daemon(state_dir)) and daemon.read_only:
        raise Refusal(
            f"The daemon at {daemon.url} is read-only, and this command writes to the PLC. "
            "Stop the daemon, or restart it without read_only."
        )
