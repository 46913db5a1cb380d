"""Asks the process that has a run to stop it. Imports little, so that the request goes out at once."""

from contextlib import closing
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
