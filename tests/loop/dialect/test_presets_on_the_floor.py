"""Whole runs through every preset, judged by what the simulator's own blocks then do."""

from functools import cache

import numpy as np
import pytest

from autotuner.analysis.prediction import predict
from autotuner.loop.dialect.presets import PRESETS
from autotuner.model.plant import Plant
from tests.loop.dialect.plant_floor import LAGS, tuned

SITE = {"pv_range": [0, 400], "op": 34}
LOAD_AT = 3000


@cache
def closed_loop(dialect, structure, sign):
    """The run, the largest jump in OP while its gains went in, and PV's answer to a later load."""
    plant = LAGS | {"num": [1.5 * sign]}
    tuner = {"limits": {"pv_deviation": 3}, "goal": {"structure": structure}}
    result, plc = tuned(plant, dialect=dialect, tuner=tuner, loads=[[LOAD_AT, 5 * sign]], **SITE)
    assert result.status == "applied", result.reason
    assert plc["TIC101"].mode == "auto"
    trend, written = plc["TIC101"].trend(), [write.time for write in plc.writes if write.role in ("kp", "ti", "td")]
    jump = np.abs(np.diff(trend.op[(trend.time >= min(written) - 2) & (trend.time <= max(written) + 2)])).max()
    plc.run_for(LOAD_AT + 100 - plc.now())
    trend = plc["TIC101"].trend()
    return result, jump, np.interp(LOAD_AT + np.arange(100), trend.time, trend.pv) - 200


@pytest.mark.parametrize(("number", "dialect"), list(enumerate(PRESETS)))
def test_pi_gives_one_closed_loop_through_every_preset_without_a_bump(number, dialect):
    _, jump, answer = closed_loop(dialect, "pi", 1 if number % 2 else -1)
    reference = closed_loop("ideal", "pi", -1)[2]
    assert np.abs(answer - reference).max() < 0.08 * reference.max()
    assert jump < 1.1  # 1% of the span, and noise


@pytest.mark.parametrize(("number", "dialect"), list(enumerate(PRESETS)))
def test_pid_gives_the_predicted_loop_in_each_blocks_own_equation(number, dialect):
    sign = -1 if number % 2 else 1
    result, _, answer = closed_loop(dialect, "pid", sign)
    true_plant = Plant([1.5 * sign], LAGS["den"], LAGS["delay"])
    predicted = predict(true_plant, result.gains, result.block, load=5 * sign, duration=100)
    assert result.gains.td > 0
    assert np.abs(answer - np.interp(np.arange(100), predicted.time, predicted.pv)).max() < 0.04 * answer.max()
    assert np.abs(answer).sum() < np.abs(closed_loop("ideal", "pi", -1)[2]).sum()


@pytest.mark.parametrize(
    ("dialect", "mistake"),
    [
        ("ideal", {"time_unit": "min"}),
        ("rockwell-pid-dependent", {"time_unit": "s"}),
        ("rockwell-pid-independent", {"time_unit": "min"}),
        ("rockwell-pide-independent", {"time_unit": "s"}),
        ("siemens-cont-c", {"time_unit": "s"}),
        ("openplc", {"time_unit": "min"}),
        ("ideal", {"scaling": "span"}),
        ("deltav-standard", {"scaling": "units"}),
    ],
)
def test_a_wrong_unit_is_refused_before_any_gain_is_written(dialect, mistake):
    wrong = {"wrong": {"extends": dialect} | mistake}
    result, plc = tuned(dialect=dialect, dialects=wrong, tuner={"dialect": "wrong"}, **SITE)
    assert result.status == "refused"
    assert "dialect" in result.reason
    assert not [write for write in plc.writes if write.role in ("kp", "ti", "td")]


@pytest.mark.parametrize("noise", [{"sigma": 0}, {"sigma": 0.05, "resolution": 0.1}])
@pytest.mark.parametrize("start", [{"kp": 0.3, "ti": 200, "td": 0}, {"kp": 0.5, "ti": 20, "td": 2}])
def test_seconds_taken_for_minutes_are_refused_on_quiet_and_coarse_sensors_too(noise, start):
    result, _ = tuned(start=start, noise=noise, dialects={"wrong": {"time_unit": "min"}}, tuner={"dialect": "wrong"})
    assert result.status == "refused"
    assert "count in seconds, not minutes" in result.reason
