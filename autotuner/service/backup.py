"""A consistent copy of the store, the configuration and our OPC UA identity, taken while the daemon runs."""

import contextlib
import sqlite3
import tempfile
import zipfile
from pathlib import Path

from autotuner.errors import InputError
from autotuner.runs.database import FILE_NAME

# Restored weeks later, the copy must not "put back" a loop that was in a test when it was taken, nor let in anybody
# whose session has since been closed.
_DISARM = """
UPDATE holds SET owes = 0;
DELETE FROM sessions;
PRAGMA journal_mode = DELETE;
"""


def back_up(config: Path, state_dir: Path, archive: Path) -> int:
    """Write a zip file, readable by its owner alone, and return how many runs it holds."""
    store = state_dir / FILE_NAME
    if not store.is_file():
        raise InputError(f"There is no store at {store}, so nothing to back up. Check state_dir.")
    if archive.exists():
        raise InputError(f"{archive} exists. Choose another name, so that no backup is lost.")
    try:
        with tempfile.TemporaryDirectory(dir=archive.absolute().parent, prefix=".backup-") as scratch:
            copy, partial = Path(scratch) / FILE_NAME, Path(scratch) / "partial.zip"
            runs = _copy(store, copy)
            partial.touch(0o600)
            with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed:
                packed.write(config, config.name)
                packed.write(copy, f"state/{FILE_NAME}")
                for file in sorted((state_dir / "pki").glob("*")):
                    packed.write(file, f"state/pki/{file.name}")
            partial.replace(archive)
    except OSError as error:
        raise InputError(f"{archive} cannot be written ({error.strerror}). Choose another place.") from None
    except sqlite3.Error as error:
        raise InputError(f"The store {store} cannot be copied ({error}). Check the disk for room and damage.") from None
    return runs


def _copy(store: Path, copy: Path) -> int:
    with contextlib.closing(sqlite3.connect(store)) as source:
        source.execute("VACUUM INTO ?", (str(copy),))
    with contextlib.closing(sqlite3.connect(copy)) as db:
        if (found := db.execute("PRAGMA integrity_check").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(found)
        db.executescript(_DISARM)
        return int(db.execute("SELECT count(*) FROM runs").fetchone()[0])
