"""Asks the process that has a run to stop it. Imports little, so that the request goes out at once."""

import hashlib
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from autotuner.runs.database import FILE_NAME, Database

REASON = "The run was stopped with `autotuner abort`."


def request_stop(state_dir: Path, word: str | None) -> dict[str, str]:
    """Ask the runs under way to stop: all, or those of the loop or with the id `word`. Returns {run: loop}."""
    with closing(Database(state_dir / FILE_NAME)) as database:
        running = database.query("SELECT id, loop FROM runs WHERE status = 'running'")
        holding = {run for (run,) in database.query("SELECT run FROM holds WHERE loop = ?", word)}
        asked = {
            run: loop
            for run, loop in running
            if word in (None, loop) or run in holding or (word and run.endswith(word))
        }
        with database.transaction() as db:
            db.executemany("UPDATE runs SET abort_reason = ? WHERE id = ?", [(REASON, run) for run in asked])
    return asked


def call_off(state_dir: Path, name: str | None) -> None:
    """Leave word for commands that have not begun their run, and so are not in the store: all, or those on `name`."""
    with suppress(OSError):  # where this cannot be written, no run can begin either
        (state_dir / "locks").mkdir(parents=True, exist_ok=True)
        _marker(state_dir, name).touch()


def called_off(state_dir: Path, names: Iterable[str], since: float) -> bool:
    for name in (None, *names):
        with suppress(OSError):
            # Word from the future is from before the clock was set back.
            if since <= _marker(state_dir, name).stat().st_mtime <= time.time() + 2:
                return True
    return False


def _marker(state_dir: Path, name: str | None) -> Path:
    key = "all" if name is None else hashlib.sha256(name.encode()).hexdigest()[:24]
    return state_dir / "locks" / f"abort-{key}"
