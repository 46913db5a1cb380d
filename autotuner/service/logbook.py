"""Stored runs in brief, straight from their JSON: validating whole results for a list would hold up the sampling."""

import contextlib
import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from autotuner.mistakes import quoted
from autotuner.runs.database import Database
from autotuner.service.denials import NotFound

_SELECT = """
SELECT id, loop, kind, status, result, (SELECT who FROM audit WHERE run = runs.id AND action = runs.kind),
    id IN rejections
FROM runs
"""


@dataclass(frozen=True)
class Entry:
    run: str
    loop: str
    kind: str
    status: str
    method: str
    started: datetime
    sources: list[str]
    members: list[str]
    """The loops of a cascade or group."""
    gains: dict[str, Any]
    """These four are by member for a cascade or group, and empty where the run did not get that far."""
    previous: dict[str, Any]
    settings: dict[str, Any]
    """The gains as the PLC's registers hold them."""
    previous_settings: dict[str, Any]
    certified: bool
    ms: float | None
    stranded: bool
    reason: str | None
    warnings: list[str]
    who: str | None
    rejected: bool

    @property
    def awaits_decision(self) -> bool:
        return self.status == "proposed" and self.certified and bool(self.settings) and not self.rejected

    @property
    def wrote_gains(self) -> bool:
        return self.status == "applied" or (self.kind, self.status) == ("rollback", "rolled_back")


class Logbook:
    """Its methods wait for the disk, so the daemon calls them on a thread."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.latest: dict[str, Entry] = {}
        """Each loop's last run that has ended, as of `refresh`."""
        self.owed: frozenset[str] = frozenset()
        """Loops that the journal says are changed, by a run that is alive or by one that is not."""
        self.unfinished: frozenset[str] = frozenset()
        self.elsewhere: frozenset[str] = frozenset()
        """Those of them that another process is driving."""

    def entries(self, loop: str | None = None, limit: int = 100, before: str | None = None) -> list[Entry]:
        """The latest first. `before` is the last run of the page above."""
        found: list[Entry] = []
        # A few at a time, because each comes with its whole result.
        while len(found) < limit:
            tests = {"loop = ?": loop, "rowid < (SELECT rowid FROM runs WHERE id = ?)": before}
            given = {test: value for test, value in tests.items() if value is not None}
            clause = f"WHERE {' AND '.join(given) or '1'} ORDER BY rowid DESC LIMIT ?"
            if not (page := self._select(clause, *given.values(), min(limit - len(found), 50))):
                break
            found, before = found + page, page[-1].run
        return found

    def entry(self, run: str) -> Entry:
        for found in self._select("WHERE id = ?", run):
            return found
        raise NotFound(f"There is no run {quoted(run)}. The history lists those that are kept.")

    def last_written(self, loop: str) -> Entry | None:
        changed = "(status = 'applied' OR (kind, status) = ('rollback', 'rolled_back'))"
        return next(iter(self._select(f"WHERE loop = ? AND {changed} ORDER BY rowid DESC LIMIT 1", loop)), None)

    def reject(self, run: str) -> None:
        with self._database.transaction() as db:
            db.execute("INSERT OR IGNORE INTO rejections VALUES (?)", (run,))

    def refresh(self, only: str | None = None) -> None:
        """Catch up with the store, which commands in other processes write to as well."""
        query = self._database.query
        last = "SELECT loop, id, max(rowid) FROM runs WHERE status != 'running' {} GROUP BY loop"
        rows = query(last.format("")) if only is None else query(last.format("AND loop = ?"), only)
        latest = {} if only is None else dict(self.latest)
        for loop, run, _ in rows:
            known = self.latest.get(loop)
            current = known and known.run == run and not known.stranded and only is None
            for entry in [known] if known and current else self._select("WHERE id = ?", run):
                latest[loop] = entry
        self.latest = latest
        self.owed = frozenset(loop for (loop,) in query("SELECT loop FROM holds WHERE owes"))
        self.unfinished = frozenset(loop for (loop,) in query("SELECT loop FROM runs WHERE status = 'running'"))

    def _select(self, clause: str, *values: object) -> list[Entry]:
        return [_entry(*row) for row in self._database.query(_SELECT + clause, *values)]


def stored(text: str) -> dict[str, Any]:
    """A run's JSON. A damaged one reads as empty, so that it cannot hide the others."""
    with contextlib.suppress(ValueError):
        if isinstance(data := json.loads(text), dict):
            return data
    return {}


def _entry(run: str, loop: str, kind: str, status: str, text: str, who: str | None, rejected: int) -> Entry:
    data = stored(text)
    certificate = data.get("certificate") or data.get("joint_certificate") or {}
    margins = certificate.get("margins")

    def values(key: str) -> dict[str, Any]:
        by_member = {member["loop"]: member[key] for member in data.get("members", ())}
        return data.get(key) or (by_member if all(by_member.values()) else {})

    return Entry(
        run=run,
        loop=loop,
        kind=kind,
        status=status,
        method=data.get("method", ""),
        started=datetime.fromisoformat(data.get("started", "1970-01-01T00:00Z")),
        sources=data.get("sources", []),
        members=[member["loop"] for member in data.get("members", ())],
        gains=values("gains"),
        previous=values("previous"),
        settings=values("settings"),
        previous_settings=values("previous_settings"),
        certified=certificate.get("passed", False),
        ms=margins.get("ms") if isinstance(margins, dict) else None,
        stranded=data.get("stranded", False),
        reason=data.get("reason") if data else "The stored run is damaged.",
        warnings=data.get("warnings", []),
        who=who,
        rejected=bool(rejected),
    )
