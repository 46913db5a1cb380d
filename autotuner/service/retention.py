"""Keeps the store within its age and size. SQLite reuses the pages that are freed, so the file stops growing."""

import time
from datetime import UTC, datetime

from autotuner.runs.database import Database
from autotuner.service.logbook import stored

RUNS_A_LOOP = 200
AUDIT_ENTRIES = 200_000
DAY = 86_400

_INDISPENSABLE = """
SELECT run FROM holds WHERE owes
UNION SELECT id FROM runs WHERE status = 'running'
UNION SELECT id FROM runs WHERE rowid IN (SELECT max(rowid) FROM runs GROUP BY loop)
UNION SELECT id FROM runs WHERE rowid IN (SELECT max(rowid) FROM runs WHERE status = 'applied' GROUP BY loop)
"""


def used_bytes(database: Database) -> int:
    pragmas = "pragma_page_count, pragma_freelist_count, pragma_page_size"
    return int(database.query(f"SELECT (page_count - freelist_count) * page_size FROM {pragmas}")[0][0])


def prune(database: Database, days: float, megabytes: float, now: float | None = None) -> int:
    """Delete old runs and audit entries, and return the number of runs.

    Never deleted: a run that is under way or still owes a loop, each loop's latest run, the last one that wrote its
    gains (a roll-back needs it), and any run that a kept one was made from.
    """
    oldest = (now or time.time()) - days * DAY
    with database.transaction() as db:
        last = "(SELECT max(id) FROM audit)"
        db.execute(f"DELETE FROM audit WHERE unix_time < ? OR id <= {last} - ?", (oldest, AUDIT_ENTRIES))
    kept = {run for (run,) in database.query(_INDISPENSABLE)}
    later = [run for (run,) in database.query("SELECT id FROM runs WHERE kind != 'tune'")]
    texts = ((run, text) for run in later for (text,) in database.query("SELECT result FROM runs WHERE id = ?", run))
    sources: dict[str, list[str]] = {run: stored(text).get("sources", []) for run, text in texts}
    # An id begins with the time of its run.
    cutoff = f"{datetime.fromtimestamp(oldest, UTC):%Y%m%d-%H%M%S}"
    rows = database.query(
        "SELECT id, row_number() OVER (PARTITION BY loop ORDER BY rowid DESC) FROM runs ORDER BY rowid"
    )
    doomed: set[str] = set()
    deleted = 0
    for run, rank in rows:
        if run in kept or not (run < cutoff or rank > RUNS_A_LOOP or used_bytes(database) > megabytes * 1e6):
            continue
        doomed.add(run)
        deleted += _delete_uncited(database, run, doomed, sources)
    return deleted


def _delete_uncited(database: Database, run: str, doomed: set[str], sources: dict[str, list[str]]) -> int:
    """A source is older than what cites it, so it waits in `doomed` until the last of those has gone."""
    if run not in doomed or any(run in cited for cited in sources.values()):
        return 0
    # One run at a time, so that a live run's journal never waits long for the lock.
    with database.transaction() as db:
        db.execute("DELETE FROM runs WHERE id = ?", (run,))
    doomed.remove(run)
    return 1 + sum(_delete_uncited(database, source, doomed, sources) for source in sources.pop(run, []))
