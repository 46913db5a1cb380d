"""`apply`, `rollback` and `redesign` on stored runs."""

import pytest

from autotuner.analysis.margins import margins
from autotuner.errors import InputError
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.runs.applying import apply, rollback
from autotuner.runs.redesign import redesign
from tests.runs.rig import PLANT, Rig, scripted


def follow(rig, procedure, source, **keys):
    return rig.run(procedure(rig.station, rig.live, rig.station.store.load(source.run), **keys))


def redesigned(rig, *sources, **goal):
    stored = [rig.station.store.load(source.run) for source in sources]
    return rig.run(redesign(rig.station, rig.config, stored, Goal(**goal)))


@pytest.mark.parametrize("dialect", ["ideal", "openplc", "rockwell-pide-independent"])
def test_a_proposal_is_written_later_and_taken_back(dialect):
    with Rig(dialect=dialect, start={"kp": 1, "ti": 30}) as rig:
        proposal = rig.tune()
        applied = follow(rig, apply, proposal)
        assert (applied.status, applied.sources, rig.gains) == ("applied", (proposal.run,), proposal.settings)
        assert follow(rig, apply, proposal).status == "kept"

        undone = follow(rig, rollback, applied)
        assert (undone.status, undone.exit_code) == ("rolled_back", 0)
        assert rig.is_as_found()
        assert follow(rig, rollback, applied).status == "kept"


@pytest.mark.parametrize("procedure", [apply, rollback])
def test_gains_that_somebody_changed_since_are_replaced_only_by_force(procedure):
    with Rig() as rig:
        source = rig.tune(apply=procedure is rollback)
        rig.plc.inject("operator", tag="ti", value=33)
        refused = follow(rig, procedure, source)
        assert (refused.status, rig.gains["ti"]) == ("refused", 33)
        assert "--force" in refused.reason
        assert follow(rig, procedure, source, force=True).exit_code == 0
        assert rig.gains == (source.settings if procedure is apply else rig.first_gains)


def test_force_does_not_pass_the_certificate_by():
    with Rig() as rig:
        result = follow(rig, apply, rig.tune(scripted(gains=Gains(4.75, 4.0, 1.0))), force=True)
        assert (result.status, rig.written("kp", "ti", "td")) == ("refused", [])


def test_runs_with_nothing_to_write_or_take_back_are_bad_arguments():
    with Rig() as rig:
        aborted = rig.tune(scripted([10] * 200))
        with pytest.raises(InputError, match="holds no proposal"):
            follow(rig, apply, aborted)
        with pytest.raises(InputError, match="no new gains to take back"):
            follow(rig, rollback, aborted)
        with pytest.raises(InputError, match="before it had a model"):
            redesigned(rig, aborted)


def test_a_redesign_needs_no_test_and_can_be_applied_over_the_first_gains():
    with Rig() as rig:
        first = rig.tune(apply=True)
        writes = len(rig.plc.writes)
        proposal = redesigned(rig, first, structure="pi", ms=1.7)
        assert (proposal.status, proposal.previous, len(rig.plc.writes)) == ("proposed", first.gains, writes)
        assert (proposal.gains.td, proposal.certificate.margins["ms"]) == (0, pytest.approx(1.7, abs=0.01))
        assert follow(rig, apply, proposal).status == "applied"
        assert rig.gains == pytest.approx(proposal.gains.as_dict())


def test_runs_at_two_operating_points_give_gains_that_hold_at_both():
    points = PLANT, {"num": [1.8], "den": [8, 1], "delay": 2.5}
    with Rig() as rig:
        tests = [rig.tune(scripted(plant=plant)) for plant in points]
        both = redesigned(rig, *tests)
        assert margins(Plant(**points[1]), tests[0].gains, both.block).ms > 2
        assert max(margins(Plant(**plant), both.gains, both.block).ms for plant in points) <= 1.41
        assert rig.station.store.load(both.run).others == (Plant(**points[1]),)


@pytest.mark.parametrize("inject", ["output", "setpoint"])
@pytest.mark.parametrize(("delay", "status"), [(2, "applied"), (3, "applied"), (8, "rolled_back"), (20, "rolled_back")])
def test_a_quiet_loop_is_nudged_to_show_whether_its_process_has_changed(inject, delay, status):
    with Rig(tuner={"inject": inject}) as rig:
        proposal = rig.station.store.load(rig.tune().run)
    assert margins(Plant(**PLANT | {"delay": delay}), proposal.gains, proposal.block).stable == (status == "applied")
    with Rig(plant=PLANT | {"delay": delay}, tuner={"inject": inject}) as rig:
        rig.station.store.save(proposal)
        result = follow(rig, apply, proposal)
        assert (result.status, rig.loop.mode, rig.loop.values["sp"]) == (status, "auto", 50)
        assert rig.gains == (proposal.settings if status == "applied" else rig.first_gains)
        assert bool(rig.written("sp")) == (inject == "setpoint")
        assert status != "applied" or rig.loop.pv_peak < 1.1


@pytest.mark.parametrize("noise", [{}, {"sigma": 0.05}], ids=str)
def test_a_wrong_time_unit_is_found_by_the_test_so_that_a_later_apply_writes_nothing(noise):
    minutes = {"name": "slow", "time_unit": "min", "modes": {"manual": 0, "auto": 1}}
    with Rig(noise=noise, start={"kp": 1, "ti": 20}, tuner={"dialect": minutes}) as rig:
        proposal = rig.tune()
        assert not proposal.settings
        rig.plc.run_for(600)
        result = follow(rig, apply, proposal)
        assert (result.status, rig.written("kp", "ti", "td")) == ("refused", [])
        assert "seconds" in result.reason


def test_a_nudge_of_sp_is_large_enough_for_a_process_that_is_mostly_dead_time():
    plant, keys = {"num": [2], "den": [1, 1], "delay": 3}, {"start": {"kp": 0.03, "ti": 6}}
    with Rig(plant=plant, **keys) as rig:
        proposal = rig.station.store.load(rig.tune(scripted([0.2] * 8, plant=plant)).run)
    with Rig(plant=plant | {"delay": 30}, noise={"sigma": 0.05}, tuner={"inject": "setpoint"}, **keys) as rig:
        rig.station.store.save(proposal)
        assert (follow(rig, apply, proposal).status, rig.is_as_found()) == ("rolled_back", True)
