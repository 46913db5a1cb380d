import sqlite3
import stat
import time
import zipfile
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from autotuner.errors import InputError
from autotuner.loop.config.file import parse_config
from autotuner.runs.result import Result
from autotuner.runs.store import Store
from autotuner.service import retention
from autotuner.service.audit import DAEMON, AuditTrail
from autotuner.service.backup import back_up
from tests.runs.rig import START
from tests.service.control_room import ControlRoom, simulated


@pytest.fixture
def store():
    with closing(Store(None)) as opened:
        yield opened


@pytest.fixture
def add(store, tmp_path):
    config = parse_config(ControlRoom(tmp_path).document).loop("TIC101")

    def add_run(label, days_old, loop="A", kind="tune", status="proposed", sources=(), kilobytes=0):
        run = f"{datetime.now(UTC) - timedelta(days_old):%Y%m%d-%H%M%S}-{label}"
        store.save(replace(Result.begin(loop, kind, "auto", config), run=run, status=status, sources=sources))
        store.journal(run, loop, config)
        store.database.query("INSERT INTO samples VALUES (?, ?, zeroblob(?))", run, loop, 1008 * kilobytes)
        return run

    return add_run


def kept(store):
    return [result.run.rpartition("-")[2] for result in reversed(store.runs())]


def test_old_runs_go_unless_something_still_needs_them(store, add):
    add("superseded", 60, kind="apply", status="applied", sources=(add("its_test", 61),))
    redesign = add("redesign", 50, kind="redesign", sources=(add("test", 51),))
    add("in_force", 49, kind="apply", status="applied", sources=(redesign,))
    store.database.query("UPDATE holds SET owes = 1 WHERE run = ?", add("owes", 45, status="aborted"))
    add("old", 40)
    add("only", 40, loop="B")
    add("young", 29)
    add("latest", 1)
    assert retention.prune(store.database, 30, 100) == 3
    assert kept(store) == ["test", "redesign", "in_force", "owes", "only", "young", "latest"]
    assert store.database.query("SELECT count(*) FROM samples") == [(7,)]


def test_size_and_count_are_bounded_oldest_first(store, add, monkeypatch):
    for number in range(10):
        add(str(number), 10 - number, kilobytes=300)
    retention.prune(store.database, 400, 1.5)
    assert kept(store) == ["6", "7", "8", "9"]
    monkeypatch.setattr(retention, "RUNS_A_LOOP", 2)
    retention.prune(store.database, 400, 1.5)
    assert kept(store) == ["8", "9"]


def test_the_audit_trail_is_bounded_by_count_and_age(store, monkeypatch):
    audit = AuditTrail(store.database)
    for number in range(8):
        audit.record(DAEMON, str(number))
    monkeypatch.setattr(retention, "AUDIT_ENTRIES", 3)
    retention.prune(store.database, 30, 100)
    assert [deed.action for deed in audit.deeds(100)] == ["7", "6", "5"]
    retention.prune(store.database, 30, 100, now=time.time() + 31 * retention.DAY)
    assert audit.deeds(100) == []


@simulated
async def test_a_backup_taken_during_a_test_restores_the_history_and_moves_no_loop(tmp_path):
    archive, elsewhere = tmp_path / "backup.zip", tmp_path / "elsewhere"
    async with ControlRoom(tmp_path) as first:
        proposal = await first.ended(await first.start())
        await first.start()
        await first.until_testing()
        assert back_up(first.path, tmp_path / "state", archive) == 2
        op = first.loop().op
    assert stat.S_IMODE(archive.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="exists"):
        back_up(first.path, tmp_path / "state", archive)
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(elsewhere)
    assert (elsewhere / "plant.toml").read_text() == first.path.read_text()
    room = ControlRoom(elsewhere)
    room.tokens = first.tokens
    room.plc.inject("operator", tag="mode", value="manual")
    room.plc.inject("operator", tag="op", value=op)
    async with room:
        assert await room.ended(proposal["run"]) == proposal
    assert (room.written(), room.gains()) == ([], START)


def test_a_damaged_store_leaves_no_backup(tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/runs.sqlite")) as db:
        db.execute("CREATE TABLE runs (id)")
    (tmp_path / "state/runs.sqlite").write_bytes((tmp_path / "state/runs.sqlite").read_bytes()[:200])
    with pytest.raises(InputError, match="cannot be copied"):
        back_up(tmp_path / "plant.toml", tmp_path / "state", tmp_path / "backup.zip")
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
