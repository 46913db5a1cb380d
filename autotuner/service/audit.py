"""Who did what, from where, and when."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime

from autotuner.loop.log import LOGGER
from autotuner.runs.database import Database
from autotuner.service.access import Caller

DAEMON = Caller("daemon", "engineer")
MAX_DETAIL = 1000


@dataclass(frozen=True)
class Deed:
    id: int
    time: datetime
    who: str
    origin: str
    action: str
    loop: str | None
    run: str | None
    detail: str


class AuditTrail:
    def __init__(self, database: Database) -> None:
        self._database = database

    def record(
        self, caller: Caller, action: str, loop: str | None = None, run: str | None = None, detail: str = ""
    ) -> None:
        """Raises JournalError if the disk is full. The log has the entry all the same."""
        detail = detail[:MAX_DETAIL].encode(errors="replace").decode()
        entry = {"who": caller.name, "origin": caller.origin, "action": action, "loop": loop, "run": run}
        LOGGER.info("audit", extra={key: value for key, value in (entry | {"detail": detail}).items() if value})
        with self._database.transaction() as db:
            db.execute("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", (time.time(), *entry.values(), detail))

    def deeds(self, limit: int, before: int | None = None, loop: str | None = None) -> list[Deed]:
        """The latest first."""
        rows = self._database.query(
            "SELECT * FROM audit WHERE id < ifnull(?1, 9e18) AND (?2 IS NULL OR loop = ?2) ORDER BY id DESC LIMIT ?3",
            before,
            loop,
            limit,
        )
        return [Deed(number, datetime.fromtimestamp(at, UTC), *rest) for number, at, *rest in rows]
