"""The operator always wins, and what they did not touch is not left stranded."""

import pytest

from tests.runs.rig import MID_TEST, SCAN, Rig, Tripwire

SETPOINT = {"tuner": {"inject": "setpoint"}}
MANUAL = {"mode": "manual"}
WATCHING = 25


@pytest.mark.parametrize(
    ("keys", "tag", "value", "expected"),
    [
        ({}, "mode", "auto", {"mode": "auto"}),
        ({}, "mode", "cascade", {"mode": "cascade"}),
        ({}, "op", 42, {"mode": "manual", "op": 42}),
        ({"manual_op": True}, "op", 42, {"mode": "manual", "op": 42}),
        ({}, "sp", 52, {"mode": "auto", "sp": 52}),
        ({}, "kp", 0.75, {"mode": "auto", "kp": 0.75}),
        (SETPOINT, "mode", "manual", {"mode": "manual"}),
        (SETPOINT, "sp", 50, {"mode": "auto"}),
        (SETPOINT, "sp", 47, {"mode": "auto", "sp": 47}),
        (SETPOINT, "ti", 20, {"mode": "auto", "ti": 20}),
        (MANUAL, "mode", "auto", {"mode": "auto"}),
        (MANUAL, "op", 42, {"mode": "manual", "op": 42}),
        (MANUAL, "sp", 52, {"mode": "manual", "op": 50, "sp": 52}),
    ],
)
def test_a_change_in_mid_test_stands_and_the_rest_goes_back(keys, tag, value, expected):
    with Rig(**keys) as rig:
        rig.plc.inject("operator", tag=tag, value=value, at=MID_TEST + 0.1)
        result = rig.tune(apply=True)
        assert (result.status, result.exit_code) == ("aborted", 3)
        assert "An operator" in result.reason
        expected = {"sp": 50} | rig.first_gains | expected
        now = rig.loop.values | {"mode": rig.loop.mode}
        assert {role: now[role] for role in expected} == expected
        assert not [write for write in rig.written(tag) if write.time > MID_TEST]
        assert not rig.station.store.debts()


def test_a_loop_left_in_manual_for_the_operator_is_said_so():
    with Rig() as rig:
        rig.plc.inject("operator", tag="op", value=42, at=MID_TEST)
        assert "left in MANUAL with OP at 42" in rig.tune().warnings[-1]


def test_an_operator_who_ramps_op_is_not_taken_for_the_plc():
    with Rig() as rig:
        for step in range(20):
            rig.plc.inject("operator", tag="op", value=45 - step, at=MID_TEST + step * SCAN)
        rig.tune()
        assert rig.loop.mode == "manual"


def test_an_op_set_the_moment_the_loop_goes_to_manual_stands():
    with Rig() as rig:
        Tripwire(rig, lambda: rig.plc.inject("operator", tag="op", value=42), write=1)
        rig.tune()
        assert (rig.loop.mode, rig.loop.op, rig.written("op")) == ("manual", 42, [])


def test_a_change_made_while_the_write_is_journalled_is_not_overwritten(monkeypatch):
    with Rig() as rig:
        open_journal = rig.station.store.journal

        def slow_journal(*key):
            journal = open_journal(*key)
            intend = journal.intend

            async def interrupted(role, value, ledger):
                await intend(role, value, ledger)
                if value == 46:
                    rig.plc.inject("operator", tag="op", value=42)

            journal.intend = interrupted
            return journal

        monkeypatch.setattr(rig.station.store, "journal", slow_journal)
        assert rig.tune().status == "aborted"
        assert (rig.loop.mode, rig.loop.op) == ("manual", 42)


def test_manual_is_not_asked_for_while_the_manual_value_is_not_loaded():
    with Rig(dialect="siemens-cont-c") as rig:
        rig.plc.inject("restart", write=1, counting="manual_op")
        assert rig.tune().status == "aborted"
        assert rig.loop.op_peak < 0.1
        assert rig.is_as_found()


def test_a_separate_manual_value_is_not_left_at_a_test_level():
    with Rig(dialect="siemens-cont-c") as rig:
        rig.plc.inject("operator", tag="mode", value="auto", at=MID_TEST)
        rig.tune()
        assert rig.loop.values["manual_op"] == 50


@pytest.mark.parametrize(("tag", "value"), [("sp", 51), ("mode", "manual")])
def test_gains_whose_watch_was_cut_short_go_back(tag, value):
    with Rig() as rig:
        rig.plc.inject("operator", tag=tag, value=value, at=WATCHING)
        result = rig.tune(apply=True)
        assert result.status == "aborted"
        assert result.written_at < WATCHING
        assert rig.gains == rig.first_gains
        assert (rig.loop.values | {"mode": rig.loop.mode})[tag] == value


def test_an_edit_of_the_new_gains_keeps_the_set_that_the_operator_saw():
    with Rig() as rig:
        rig.plc.inject("operator", tag="kp", value=2, at=WATCHING)
        result = rig.tune(apply=True)
        assert rig.gains == result.settings | {"kp": 2}


def test_an_edit_between_two_gain_writes_ends_on_the_old_set_with_that_edit():
    with Rig() as rig:
        rig.plc.inject("operator", tag="ti", value=99, write=1, counting="kp")
        assert rig.tune(apply=True).status == "aborted"
        assert rig.gains == rig.first_gains | {"ti": 99}


def test_a_gain_edited_between_two_steps_of_a_long_change_is_not_taken_for_a_clamp():
    stepping = {"name": "stepping", "bump": "output", "tracks_manual": False, "modes": {"manual": 0, "auto": 1}}
    with Rig(start={"kp": 1.5, "ti": 12}, tuner={"dialect": stepping}) as rig:
        first_step = rig.tune(apply=True).written_at
    with Rig(start={"kp": 1.5, "ti": 12}, tuner={"dialect": stepping}) as rig:
        rig.plc.inject("operator", tag="kp", value=1.515625, at=first_step + 5)
        assert "An operator" in rig.tune(apply=True).reason
        assert rig.gains == rig.first_gains | {"kp": 1.515625}
