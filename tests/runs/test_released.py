"""What each release left on a user's disk must open whole. Never remake a fixture to pass: add a migration."""

import json
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path
from typing import get_args

import pytest

from autotuner.loop.config.file import load_config
from autotuner.report.run_page import run_page
from autotuner.runs.export import export
from autotuner.runs.result import Kind, Status
from autotuner.runs.store import _plain
from autotuner.service.access import Caller, Keyring
from autotuner.service.audit import AuditTrail
from autotuner.service.logbook import Logbook
from tests.runs.coupled.rig import Unit

RELEASED = Path(__file__).with_name("released")
VERSIONS = sorted(dump.parent.name for dump in RELEASED.glob("*/store.sql"))


@pytest.fixture(params=VERSIONS)
def site(request, tmp_path):
    """Today's code on that release's store and configuration, with the plant that they were made on."""
    folder = RELEASED / request.param
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as db:
        db.executescript((folder / "store.sql").read_text("utf-8"))
    facts = json.loads((folder / "facts.json").read_text("utf-8"))
    with Unit(facts["scenario"], tmp_path) as unit:
        unit.folder, unit.facts, unit.store = folder, facts, unit.station.store
        unit.config = load_config(folder / "plant.toml")
        yield unit


def assert_holds(now, then, where):
    """Keys may be added. None may go, or change its value."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        for new, old in zip(now, then, strict=True):
            assert_holds(new, old, where)
    else:
        assert now == (pytest.approx(then, nan_ok=True) if isinstance(then, float) else then), where


def test_this_version_has_a_fixture_with_every_kind_of_run_and_ending():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    runs = json.loads((RELEASED / project["version"] / "facts.json").read_text("utf-8"))["runs"]
    assert {run["kind"] for run in runs} == set(get_args(Kind))
    assert {run["status"] for run in runs} == set(get_args(Status))


def test_every_run_reads_as_it_did(site):
    assert [run.run for run in site.store.runs()] == [run["run"] for run in site.facts["runs"]]
    for then in site.facts["runs"]:
        result = site.store.load(then["run"])
        assert_holds(result.summary(), then, result.run)
        # A field that was renamed with no migration would be dropped without a word.
        ((stored,),) = site.store.database.query("SELECT result FROM runs WHERE id = ?", result.run)
        assert_holds(_plain(result), json.loads(stored), result.run)


def test_the_samples_export_as_they_did(site, tmp_path):
    result = site.store.load(site.facts["exported"])
    files = export(tmp_path / "export.csv", site.store.samples(result.run, result.loop), result.response)
    assert [file.read_text("utf-8") for file in files] == [
        (site.folder / name).read_text("utf-8") for name in ("export.csv", "export-response.csv")
    ]


def test_a_stored_proposal_can_still_be_applied(site):
    proposal = site.store.load(site.facts["exported"])
    assert site.apply(proposal).status == "applied"
    assert site.gains()[proposal.loop] == proposal.settings


def test_the_open_journal_entry_restores_its_loop(site):
    (debt,) = site.store.debts()
    site.run(site.links[debt.loop].write(debt.config.tags.mode, 0))  # as the killed run left it
    assert site.plc[debt.loop].mode == "manual"
    assert [recovered.stranded for recovered in site.recover()] == [False]
    assert (site.plc[debt.loop].mode, site.store.debts(), site.store.load(debt.run).status) == ("auto", [], "aborted")


def test_tokens_sessions_rejections_and_the_audit_trail_survive(site):
    database, shift = site.store.database, Caller("shift-a", "operator")
    assert Keyring(database).bearer("at_fixture", "") == Keyring(database).session("fixture", "") == shift
    rejection, sign_in = AuditTrail(database).deeds(10)
    assert (sign_in.who, sign_in.origin, rejection.detail) == ("shift-a", "192.0.2.7", "Too lively")
    entries = Logbook(database).entries()
    assert [entry.run for entry in entries if entry.rejected] == [rejection.run]
    assert [entry.status for entry in entries] == [run["status"] for run in site.facts["runs"]]


def test_a_report_can_still_be_made_of_each_loops_latest_run(site):
    latest = {run.loop: run.run for run in reversed(site.store.runs())}
    assert all(run_page(site.store.load(run)).verdict for run in latest.values())
