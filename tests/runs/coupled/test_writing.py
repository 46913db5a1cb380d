import itertools

import pytest

from autotuner.design.coupled.order import GainChange
from autotuner.errors import InputError, NeedsAttention
from autotuner.model.gains import Gains
from autotuner.runs.named import tune_named
from sim import MemoryLink, Plc
from tests.runs.coupled.judge import growth, states_written
from tests.runs.coupled.rig import CASCADE, GROUP, Scripted, changed
from tests.runs.rig import Remembering

BOTH = pytest.mark.parametrize("scenario", [CASCADE, GROUP], ids=["cascade", "group"])
GAINS = ("kp", "ti", "td")


def test_a_cascade_is_written_in_the_only_order_that_is_stable_and_taken_back_in_reverse():
    with Scripted(CASCADE) as unit:
        result = unit.tune(apply=True)
        assert (result.status, result.exit_code) == ("applied", 0)
        new = unit.gains()
        assert result.summary()["gains"] == {"inner": new["FLOW"], "outer": new["TEMP"]}
        assert growth(unit.scenario, new | {"FLOW": unit.first[0]["FLOW"]}) > 1
        assert unit.rollback(unit.station.store.load(result.run)).exit_code == 0
        order = [loop for loop, _ in itertools.groupby(write.loop for write in unit.written(*GAINS))]
        assert order == ["FLOW", "TEMP", "FLOW"]
        assert unit.state() == unit.first
        assert not unit.unstable_states()


@BOTH
def test_a_proposal_changes_nothing_until_it_is_applied(scenario):
    with Scripted(scenario) as unit:
        proposal = unit.tune()
        assert (proposal.status, unit.state(), unit.written(*GAINS, "mode")) == ("proposed", unit.first, [])
        stored = unit.station.store.load(proposal.run)
        assert stored.summary() == proposal.summary()
        applied = unit.apply(stored)
        assert applied.status == "applied"
        assert list(unit.gains().values()) == [pytest.approx(gains.as_dict()) for gains in proposal.all_gains]
        assert unit.state()[1] == unit.first[1]
        assert unit.apply(stored).status == "kept"
        assert unit.tune(apply=True).status == "kept"
        assert not unit.station.store.debts()


@BOTH
def test_a_crash_after_any_write_is_recovered_through_stable_states(scenario):
    for number in itertools.count(1):
        with Scripted(scenario) as unit:
            if not unit.killed_at(number, lambda unit=unit: unit.tune(apply=True)):
                break
            assert not any(each.stranded for each in unit.recover())
            assert unit.state() == unit.first
            assert not unit.unstable_states()
            assert not unit.station.store.debts()
            assert unit.station.store.runs()[0].status == "aborted"
    assert number > 6


class InTwoStages(Remembering):
    """Every loop goes half way first, as the planner has it where a whole step would be unstable."""

    def submit(self, fn, /, *args):
        job = super().submit(fn, *args)
        if getattr(fn, "__name__", "") != "order":
            return job
        halves = [(w, Gains((w.before.kp + w.after.kp) / 2, (w.before.ti + w.after.ti) / 2)) for w in job.result()]
        stages = [GainChange(w.loop, w.before, half) for w, half in halves] + [
            GainChange(w.loop, half, w.after) for w, half in halves
        ]
        return super().submit(tuple, stages)


@pytest.mark.parametrize("number", [3, 7, 10, 12])
def test_gains_written_in_stages_go_back_through_the_very_same_states(number):
    with Scripted(GROUP) as unit:
        unit.station.executor = InTwoStages()
        assert unit.killed_at(number, lambda: unit.tune(apply=True))
        unit.recover()
        states = [state for state, _ in itertools.groupby(states_written(unit.scenario, unit.plc.writes))]
        rounded = [[round(value, 5) for own in gains.values() for value in own.values()] for gains, _ in states]
        assert len(rounded) == 2 * number + 1
        assert rounded == rounded[::-1]


def test_a_crash_in_a_rollback_returns_to_the_new_gains():
    for number in (2, 4, 5):
        with Scripted(CASCADE) as unit:
            applied = unit.tune(apply=True)
            new = unit.state()
            assert unit.killed_at(number, lambda unit=unit, applied=applied: unit.rollback(applied))
            unit.recover("HEATER")
            assert unit.state() == new
            assert not unit.unstable_states()


@pytest.mark.parametrize(("scenario", "loop"), [(CASCADE, "TEMP"), (GROUP, "A"), (GROUP, "B"), (GROUP, "C")])
def test_a_write_that_fails_part_way_puts_the_whole_old_set_back(scenario, loop):
    with Scripted(scenario) as unit:
        unit.plc.inject("write_fails", loop=loop, tag="ti")
        result = unit.tune(apply=True)
        assert (result.status, result.exit_code) == ("aborted", 3)
        assert result.reason.startswith(f"{loop}: The PLC refused the write to ti")
        assert unit.written("kp")
        assert unit.state() == unit.first
        assert not unit.unstable_states()


def test_gains_that_do_worse_than_predicted_all_go_back():
    real = changed(CASCADE, TEMP={"plant": {"num": [5], "den": [12, 1], "delay": 0.5}, "noise": {"sigma": 0.01}})
    with Scripted(real, claimed=CASCADE) as unit:
        result = unit.tune(apply=True)
        assert result.status == "rolled_back"
        assert unit.state() == unit.first
        assert [loop for loop, _ in itertools.groupby(w.loop for w in unit.written(*GAINS))] == ["FLOW", "TEMP", "FLOW"]


def test_the_inner_gains_wait_for_an_outer_loop_that_cannot_be_reached():
    with Scripted(CASCADE) as unit:
        dead, link = Plc(unit.scenario), unit.links["TEMP"]
        dead.inject("link_lost")

        def cut(write):
            if (write.loop, write.role) == ("TEMP", "td"):
                vars(link).update(vars(MemoryLink(dead)))

        unit.plc.on_write, unit.station.patience = cut, 2.0
        result = unit.tune(apply=True)
        assert result.exit_code == 4
        assert "after those of TEMP" in result.reason
        assert unit.gains()["FLOW"] != unit.first[0]["FLOW"]
        assert all(each.stranded for each in unit.recover())
        with pytest.raises(NeedsAttention, match="together with those of TEMP"):
            unit.run(tune_named(unit.station, unit.config, "FLOW", unit.connect))
        unit.plc.on_write, unit.links["TEMP"] = None, MemoryLink(unit.plc)
        assert [each.stranded for each in unit.recover()] == [False, False]
        assert unit.state() == unit.first
        assert not unit.unstable_states()
        assert not unit.station.store.load(result.run).stranded


def test_a_gain_that_an_operator_changes_in_the_watch_stays_and_the_other_loops_go_back():
    with Scripted(GROUP) as trial_run:
        trial_run.tune(apply=True)
        last = trial_run.written(*GAINS)[-1]
    with Scripted(GROUP) as unit:
        unit.plc.inject("operator", loop="B", tag="kp", value=0.7, at=last.time + 5)
        result = unit.tune(apply=True)
        assert result.reason.startswith("B: An operator or another program changed the gains")
        assert unit.gains()["B"]["kp"] == pytest.approx(0.7)
        assert [unit.gains()[name] == unit.first[0][name] for name in "AC"] == [True, True]


def test_gains_changed_by_hand_on_any_member_stop_apply_and_rollback_unless_forced():
    with Scripted(GROUP) as unit:
        proposal = unit.tune()
        unit.plc["C"].operate("kp", 0.35)
        refused = unit.apply(proposal)
        assert (refused.status, unit.written(*GAINS)) == ("refused", [])
        assert refused.reason.startswith("C: Somebody has changed the gains")
        applied = unit.apply(proposal, force=True)
        unit.plc["A"].operate("ti", 9)
        assert unit.rollback(applied).status == "refused"
        assert unit.rollback(applied, force=True).status == "rolled_back"
        assert unit.gains()["C"]["kp"] == pytest.approx(0.35)


@pytest.mark.parametrize("dialect", ["deltav-standard", "rockwell-pide-dependent", "siemens-pid-compact", "openplc"])
def test_an_inner_loop_ends_in_cascade_whatever_its_block(dialect):
    with Scripted(changed(CASCADE, FLOW={"dialect": dialect}, TEMP={"dialect": "parallel"})) as unit:
        applied = unit.tune(apply=True)
        assert (applied.status, applied.reason) == ("applied", None)
        assert unit.state()[1] == unit.first[1]
        assert unit.rollback(applied).status == "rolled_back"
        assert unit.state() == unit.first


def test_a_redesign_needs_no_test_and_can_be_applied():
    with Scripted(GROUP) as unit:
        test = unit.tune()
        brisk = unit.redesign([test], ms=1.8)
        assert brisk.joint_certificate.peak == pytest.approx(1.8, abs=0.02)
        assert unit.apply(unit.station.store.load(brisk.run)).status == "applied"
        assert unit.station.store.load(brisk.run).members[0].record is not None
        unit.config = unit.config.model_copy(update={"groups": {}})
        with pytest.raises(InputError, match="no longer has the group TRIO of A, B, C"):
            unit.apply(brisk)
