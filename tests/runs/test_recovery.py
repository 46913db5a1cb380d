import contextlib

import pytest

from autotuner.runs.recovery import dismiss
from tests.runs.campaign import SETUPS, at_every_write, draw, run_case
from tests.runs.rig import NAME, Killed, Rig, Tripwire


def kill_after_write(rig, number, **keys):
    wire = Tripwire(rig, write=number)
    wire.strike = wire.kill
    with contextlib.suppress(Killed):
        rig.tune(**keys)
    wire.restart_process()


def breaches(cases):
    outcomes = list(map(run_case, cases))
    assert sum(outcome.struck for outcome in outcomes) >= 0.9 * len(outcomes)
    return [(outcome.case, outcome.breaches) for outcome in outcomes if outcome.breaches and not outcome.excuse]


def test_a_sample_of_the_fault_campaign_is_clean():
    assert breaches([draw(number) for number in range(154)]) == []


@pytest.mark.parametrize("setup", [{}, {"dialect": "siemens-pid-compact", "watchdog": 3}], ids=str)
def test_a_kill_before_or_after_any_write_is_recovered(setup):
    assert breaches(at_every_write(SETUPS.index(setup), "kill")) == []


def test_the_campaign_notices_a_guard_that_restores_nothing(monkeypatch):
    cases = at_every_write(0, "kill")[3:6]

    async def forget(door, outcome, keep_gains):
        door.ledger.claims.clear()

    monkeypatch.setattr("autotuner.loop.restore._attempt", forget)
    assert all("mode manual" in found for _, found in breaches(cases))
    assert len(breaches(cases)) == 3


def test_recovery_restores_once_and_starts_nothing():
    with Rig() as rig:
        kill_after_write(rig, 3)
        before = len(rig.written())
        assert "Everything that it had changed is back" in rig.recover()[0].account
        assert rig.recover() == []
        assert [(write.role, write.value) for write in rig.written()[before:]] == [("op", 50), ("mode", 1)]


@pytest.mark.parametrize("op", [42, 50, 54])
def test_an_op_that_a_person_set_after_the_crash_stays_even_at_an_earlier_test_level(op):
    with Rig() as rig:
        kill_after_write(rig, 4)
        rig.plc.inject("operator", tag="op", value=op)
        assert "left in MANUAL" in rig.recover()[0].account
        assert (rig.loop.mode, rig.loop.op) == ("manual", op)


def test_a_new_tune_first_puts_back_what_the_last_one_left():
    with Rig() as rig:
        kill_after_write(rig, 2)
        result = rig.tune()
        assert "had not finished" in result.warnings[0]
        assert rig.is_as_found()


def test_an_unreachable_plc_keeps_its_debt_until_it_is_dismissed():
    with Rig() as rig:
        kill_after_write(rig, 2)
        rig.plc.inject("link_lost")
        assert [done.stranded for done in rig.recover() + rig.recover()] == [True, True]
        assert len(dismiss(rig.station, NAME)) == 1
        assert rig.recover() == []
