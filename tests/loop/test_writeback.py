"""Writing gains and watching them."""

import numpy as np
import pytest

from autotuner.loop.dialect.presets import PRESETS
from autotuner.model.gains import Gains
from tests.runs.rig import PLANT, Rig, scripted

NOISE = {"sigma": 0.05, "lag": 0.5, "resolution": 0.01}
TU = 7.9
PI = Gains(1.5, 8.0)


@pytest.mark.parametrize("dialect", PRESETS)
def test_every_block_takes_its_gains_without_a_bump(dialect):
    with Rig(dialect=dialect, start={"kp": 1, "ti": 30}) as rig:
        result = rig.tune(scripted(gains=PI), apply=True)
        assert result.status == "applied", result.reason
        assert (rig.gains, rig.loop.mode) == (result.settings, "auto")
        assert (result.gains.kp, result.gains.ti) == pytest.approx((1.5, 8), rel=0.02)
        trend = rig.loop.trend()
        assert abs(np.diff(trend.op[trend.time >= result.written_at])).max() <= 1.1


def test_a_loop_found_in_manual_gets_its_gains_and_stays_in_manual():
    with Rig(mode="manual") as rig:
        result = rig.tune(apply=True)
        assert (result.status, rig.gains, rig.loop.mode, rig.loop.op) == ("applied", result.settings, "manual", 50)
        assert "left in manual" in result.warnings[0]
        assert not rig.written("mode")


@pytest.mark.parametrize(
    ("tags", "gains", "words"),
    [
        ({"ti": "hr:8:u16*0.1"}, Gains(1, 7000), "does not fit its register"),
        ({"ti": "hr:8:u16*12"}, Gains(0.1, 5), "too coarse"),
        ({"kp": "hr:6:u16*0.5"}, Gains(0.2, 5), "too coarse"),
    ],
)
def test_a_value_that_its_register_cannot_hold_is_refused_before_any_write(tags, gains, words):
    with Rig(tags=tags) as rig:
        result = rig.tune(scripted(gains=gains), apply=True)
        assert (result.status, rig.written("kp", "ti", "td")) == ("refused", [])
        assert words in result.reason


def test_the_certificate_is_for_the_rounded_gains():
    with Rig(tags={"kp": "hr:6:u16*0.5", "ti": "hr:8:u16", "td": "hr:10:u16*0.5"}) as rig:
        result = rig.tune(apply=True)
        assert result.status == "applied", result.reason
        assert result.certificate.gains == result.gains.as_dict() == rig.gains
        assert result.certificate.margins["ms"] <= 1.43


@pytest.mark.parametrize("role", ["kp", "ti", "td"])
def test_one_failed_write_brings_the_old_set_back_whole(role):
    with Rig() as rig:
        rig.plc.inject("write_fails", tag=role)
        result = rig.tune(apply=True)
        assert (result.status, result.exit_code) == ("aborted", 3)
        assert f"refused the write to {role}" in result.reason
        assert rig.is_as_found()


def test_gains_are_not_written_while_op_is_saturated():
    with Rig(op=99, loads=[[14, -2.5]], start={"kp": 2, "ti": 3}, plant=PLANT | {"delay": 0.5}) as rig:
        rig.plc.inject("op_overwritten", value=100, at=14.6)
        result = rig.tune(scripted(gains=PI), apply=True)
        assert "saturated" in result.reason
        assert not rig.written("kp", "ti", "td")


@pytest.mark.parametrize("change", [{"num": [5]}, {"num": [30], "delay": 0.5}, {"num": [3], "delay": 4}], ids=str)
def test_a_loop_that_oscillates_against_its_model_is_rolled_back(change):
    with Rig(plant=PLANT | change, noise=NOISE, start={"kp": 0.1, "ti": 12}) as rig:
        result = rig.tune(scripted([0.1] * 14 + [-0.1] * 14), apply=True)
        assert (result.status, result.exit_code) == ("rolled_back", 3)
        assert "On the new gains" in result.reason
        assert rig.is_as_found()


def test_a_limit_breach_on_the_new_gains_rolls_back():
    with Rig(loads=[[22, 30]]) as rig:
        result = rig.tune(apply=True)
        assert (result.status, rig.gains) == ("rolled_back", rig.first_gains)
        assert "beyond its limit" in result.reason


@pytest.mark.parametrize(
    "upset",
    [
        {"loads": [[20, 6], [30, -6]]},
        {"wander": {"sigma": 3, "lag": 15}},
        {"sine": {"amplitude": 2, "period": 30}},
        {"noise": NOISE | {"sigma": 0.2}},
        {"noise": {"sigma": 0.2, "lag": 0.75}},
        {"noise": NOISE | {"spike_rate": 0.03, "spike_size": 2}},
    ],
    ids=str,
)
def test_noise_and_ordinary_loads_roll_nothing_back(upset):
    for seed in range(8):
        with Rig(seed, **{"noise": NOISE} | upset) as rig:
            result = rig.tune(scripted([1] * 8), apply=True)
            assert result.status == "applied" or rig.loop.pv_peak > 3, (seed, result.reason)


def test_the_watch_of_a_quiet_loop_is_three_periods():
    with Rig() as rig:
        watch = rig.tune(scripted([0.2] * 8), apply=True).watch
        assert 3 * TU <= watch.time[-1] - rig.written()[-1].time <= 3.5 * TU
