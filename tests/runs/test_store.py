import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from autotuner.errors import InputError, Refusal
from autotuner.model.response import FrequencyResponse, Point
from autotuner.runs.ownership import Ownership
from autotuner.runs.store import Store
from tests.runs.rig import Rig, Tripwire, scripted


def test_a_run_comes_back_from_the_disk_as_it_was(tmp_path):
    response = FrequencyResponse((Point(0.5, 0.2, -2.4, 0.01, 0.02),))
    with Rig(state_dir=tmp_path, dialect="deltav-series", noise={"sigma": 0.02}) as rig:
        result = rig.tune(scripted(response=response), apply=True)
        written = [(write.role, write.value) for write in rig.written()]
    with closing(Store(tmp_path)) as store:
        stored = store.load(result.run[-6:])
        assert [row[2:] for row in store.writes(result.run)] == written
    assert replace(stored, record=None, watch=None) == replace(result, record=None, watch=None)
    for column in ("time", "pv", "sp", "op", "op_time"):
        assert np.array_equal(getattr(stored.record, column), getattr(result.record, column))
        assert np.array_equal(getattr(stored.watch, column), getattr(result.watch, column))


def test_a_write_is_on_the_disk_before_it_is_sent(tmp_path):
    seen = []

    def look_from_outside():
        with closing(Store(tmp_path)) as other:
            seen.extend((other.writes(other.runs()[0].run)[-1][2:], other.debts()[0].ledger.claims["op"].wanted))

    with Rig(state_dir=tmp_path) as rig:
        Tripwire(rig, look_from_outside, write=3, when="before")
        rig.tune()
    assert seen == [("op", 46), 46]


def test_a_store_that_really_fills_up_stops_the_run_and_the_loop_is_restored(tmp_path):
    with Rig(state_dir=tmp_path) as rig:
        database = rig.station.store.database
        database.query(f"PRAGMA max_page_count = {database.query('PRAGMA page_count')[0][0] + 2}")
        result = rig.tune(scripted([1, -1] * 1000))
        assert (result.status, result.exit_code) == ("aborted", 3)
        assert "disk is full" in result.reason
        assert rig.is_as_found()
    assert not (tmp_path / "runs.reserve").exists()


@pytest.mark.parametrize(
    ("sql", "words"),
    [("PRAGMA user_version = 99", "has format 99"), ("PRAGMA application_id = 7", "another program's")],
)
def test_a_newer_or_foreign_store_is_refused_and_left_alone(tmp_path, sql, words):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as db:
        db.execute(sql)
    before = (tmp_path / "runs.sqlite").read_bytes()
    with pytest.raises(InputError, match=words):
        Store(tmp_path)
    assert (tmp_path / "runs.sqlite").read_bytes() == before


def test_a_file_that_is_no_store_is_named(tmp_path):
    (tmp_path / "runs.sqlite").write_text("no database, but long enough to be taken for one" * 40)
    with pytest.raises(InputError, match="cannot be opened"):
        Store(tmp_path)
    with pytest.raises(InputError, match="writable folder"):
        Store(tmp_path / "runs.sqlite")


def test_a_loop_has_one_owner_by_its_name_and_by_its_place(tmp_path):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
    place = f"{tmp_path} hr:4"
    with Ownership(tmp_path / "a").of("TIC101", place):
        for folder, name, where in (("a", "TIC101", None), ("b", "OVEN", place)):
            with pytest.raises(Refusal, match="Another run"), Ownership(tmp_path / folder).of(name, where):
                pass
        with Ownership(tmp_path / "a").of("FIC7"):
            pass
    with Ownership(tmp_path / "b").of("OVEN", place):
        pass
