"""The SQLite file: opening it, bringing its format up to date, and writing to it durably."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

from autotuner.errors import InputError
from autotuner.loop.stops import JournalError

FILE_NAME = "runs.sqlite"
APPLICATION_ID = 0x41544E52
RESERVE_BYTES = 512 * 1024


class Database:
    """One connection, safe to share between threads. `path` None keeps it in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._reserve = path and path.with_suffix(".reserve")
        with contextlib.ExitStack() as undo:
            try:
                if path:
                    path.parent.mkdir(parents=True, exist_ok=True)
                self.connection = sqlite3.connect(path or ":memory:", 5, isolation_level=None, check_same_thread=False)
                undo.callback(self.connection.close)
                self._migrate()
                # The system caches the file anyway, and a daemon's memory should not follow its growth.
                self.connection.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; "
                    "PRAGMA cache_size = -256;"
                )
            except (OSError, sqlite3.Error) as error:
                raise InputError(
                    f"The store {path} cannot be opened ({error}). Check that state_dir is a writable folder with room "
                    "in it. If the file is damaged, move it aside."
                ) from error
            undo.pop_all()
        if self._reserve and not self._reserve.exists():
            with contextlib.suppress(OSError):
                self._reserve.write_bytes(bytes(RESERVE_BYTES))

    def close(self) -> None:
        with self._lock:
            self.connection.close()

    def query(self, sql: str, *values: object) -> list[Any]:
        try:
            with self._lock:
                return self.connection.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            raise InputError(
                f"The store {self.path} cannot be read ({error}). If it is damaged, move it aside."
            ) from error

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on the disk when the block ends."""
        try:
            with self._lock, self.connection:
                self.connection.execute("BEGIN IMMEDIATE")
                yield self.connection
        except sqlite3.Error as error:
            # The run is about to stop. Giving up the reserve leaves room to record how it ended.
            if self._reserve:
                with contextlib.suppress(OSError):
                    self._reserve.unlink()
            raise JournalError(
                f"The journal cannot be written ({error}), and nothing is changed without it. "
                f"Free some space on the disk that holds {self.path or 'the store'}."
            ) from error

    def _migrate(self) -> None:
        folder = resources.files(__package__) / "migrations"
        scripts = sorted((script for script in folder.iterdir() if script.name.endswith(".sql")), key=lambda s: s.name)
        if self._version(len(scripts)) == len(scripts):
            return
        with self.connection:
            # Another process may be migrating too, so the version is read again under the write lock.
            self.connection.execute("BEGIN IMMEDIATE")
            for script in scripts[self._version(len(scripts)) :]:
                for statement in script.read_text("utf-8").split(";\n"):
                    self.connection.execute(statement)
            self.connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            self.connection.execute(f"PRAGMA user_version = {len(scripts)}")

    def _version(self, newest: int) -> int:
        version, owner, tables = self.connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
        ).fetchone()
        if tables and owner != APPLICATION_ID:
            raise InputError(f"{self.path} is another program's database. Choose another state_dir.")
        if version > newest:
            raise InputError(
                f"The store {self.path} has format {version}, and this version of autotuner reads up to {newest}. "
                "Upgrade autotuner, or choose another state_dir."
            )
        return int(version)
