"""What the procedure makes of a method's finding."""

import json

import pytest

from autotuner.errors import InputError
from autotuner.model.gains import Gains
from tests.runs.rig import PLANT, Rig, scripted

UNSTABLE = {"num": [1], "den": [10, -1], "delay": 3}


def test_the_summary_is_the_documented_json():
    with Rig() as rig:
        summary = json.loads(json.dumps(rig.tune().summary(), allow_nan=False))
    assert (summary["loop"], summary["status"], summary["reason"]) == ("TIC101", "proposed", None)
    assert (summary["previous"], summary["model"]) == ({"kp": 0.5, "ti": 12, "td": 0}, PLANT)
    assert summary["gains"].keys() == {"kp", "ti", "td"}
    assert summary["margins"].keys() == {"ms", "mt", "gm", "pm", "delay"}
    assert summary["experiment"].keys() == {"seconds", "pv_peak", "op_peak"}
    assert summary["ultimate"] == pytest.approx({"ku": 8.03, "tu": 7.88}, rel=0.01)


@pytest.mark.parametrize(("factor", "status"), [(1.0, "kept"), (0.93, "kept"), (0.7, "applied"), (1.4, "applied")])
def test_present_gains_are_kept_only_if_as_good_and_as_robust(factor, status):
    with Rig() as rig:
        best = rig.tune().gains
    with Rig(start={"kp": best.kp * factor, "ti": best.ti, "td": best.td}) as rig:
        result = rig.tune(apply=True)
        assert (result.status, result.exit_code) == (status, 0)
        assert (result.gains == result.previous) == (status == "kept") == (not rig.written("kp", "ti", "td"))


def test_a_sign_against_the_present_gains_is_refused_in_those_words():
    with Rig() as rig:
        result = rig.tune(scripted(plant=PLANT | {"num": [-1]}), apply=True)
        assert (result.status, result.gains) == ("refused", None)
        assert "process sign is opposite to what the present gains imply" in result.reason
        assert rig.is_as_found()


def test_an_unreachable_peak_is_refused_with_what_can_be_reached():
    with Rig(plant=UNSTABLE, start={"kp": 2.2, "ti": 40, "td": 1}, tuner={"inject": "setpoint"}) as rig:
        result = rig.tune(scripted([0.5] * 8, plant=UNSTABLE))
        assert (result.status, result.gains) == ("refused", None)
        assert f"redesign CONFIG {result.run} --ms" in result.reason
        assert rig.station.store.load(result.run).estimate


@pytest.mark.parametrize(("apply", "status"), [(False, "proposed"), (True, "refused")])
def test_a_rule_that_fails_the_certificate_is_shown_and_never_written(apply, status):
    with Rig() as rig:
        result = rig.tune(scripted(gains=Gains(4.75, 4.0, 1.0)), apply=apply)
        assert (result.status, result.gains, result.certificate.passed) == (status, Gains(4.75, 4.0, 1.0), False)
        assert "fail the certificate" in result.warnings[-1]
        assert rig.is_as_found()


def test_a_block_that_counts_seconds_is_not_given_minutes():
    dialect = {"name": "slow", "time_unit": "min", "modes": {"manual": 0, "auto": 1}}
    with Rig(noise={"sigma": 0.02}, start={"kp": 1, "ti": 8}, tuner={"dialect": dialect}) as rig:
        result = rig.tune(apply=True)
        assert (result.status, rig.written("kp", "ti", "td")) == ("refused", [])
        assert "seconds" in result.reason


@pytest.mark.parametrize(
    ("keys", "fault", "words"),
    [
        ({"mode": "manual", "tuner": {"inject": "setpoint"}}, {}, "needs it in automatic"),
        ({}, {"kind": "operator", "tag": "mode", "value": "cascade"}, "neither manual nor automatic"),
        ({"permissive": True}, {"kind": "permissive_lost"}, "does not permit"),
        ({}, {"kind": "pv_nan"}, "PV has bad quality"),
        ({"tuner": {"op_range": [0, 1], "limits": {"op_step": 0.1}}}, {}, "OP reads 50"),
    ],
)
def test_a_loop_that_is_not_ready_is_refused_with_no_write(keys, fault, words):
    with Rig(**keys) as rig:
        if fault:
            rig.plc.inject(**fault)
        rig.plc.run_for(1)
        result = rig.tune()
        assert (result.status, result.exit_code, rig.written()) == ("refused", 3, [])
        assert words in result.reason


def test_an_unknown_method_or_setting_touches_nothing():
    with Rig() as rig:
        for method, options in (("magic", {}), ("auto", {"colour": "red"})):
            with pytest.raises(InputError):
                rig.tune(method, options=options)
        assert not rig.plc.writes
        assert not rig.station.store.runs()


def test_the_default_method_tunes_the_loop_in_simulated_time():
    with Rig(noise={"sigma": 0.02}) as rig:
        result = rig.tune("auto", apply=True)
        assert result.status == "applied", result.reason
        assert rig.gains == result.gains.as_dict()
        assert rig.loop.pv_peak < 3
