import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from autotuner.identify.health.diagnosis import NEEDS_ATTENTION, History, assess_health
from tests.identify.records import noise
from tests.identify.routine import PLANTS, routine, simulate

TIME = np.arange(2000.0)
CALM = History(TIME, 50 + noise(2000, 0.2), np.full(2000, 50.0), 40 + noise(2000, 0.1, seed=1))


@pytest.mark.parametrize("kind", PLANTS)
@pytest.mark.parametrize(
    ("case", "verdict"),
    [
        ("stick-slip", "repair the valve"),
        ("gain too high", "retune"),
        ("wandering load", "healthy"),
        ("SP moves and loads", "healthy"),
    ],
)
def test_verdicts_on_simulated_loops(case, verdict, kind):
    health = assess_health(*routine(case, kind, seed=0))
    assert health.verdict == verdict
    assert (health.severity >= NEEDS_ATTENTION) == (verdict != "healthy")


def test_the_size_of_stiction():
    plant = {"num": [1], "den": [3, 1], "delay": 1}
    trend = simulate(1500, plant=plant, start={"kp": 0.3, "ti": 3}, valve={"stiction": 3}, loads=[[0, 1]])
    health = assess_health(History(trend.time, trend.measured, trend.sp, trend.op))
    assert health.stiction.band == pytest.approx(3, rel=0.2)


def test_a_valve_that_sticks_without_a_cycle():
    loop = {"plant": {"num": [8], "den": [2, 1]}, "start": {"kp": 0.02, "ti": 1.5}, "noise": {"sigma": 0.1}}
    moves = [(100, "sp", 50.5), (350, "sp", 54), (500, "sp", 53.5)]
    trend = simulate(750, moves, valve={"deadband": 2.5}, **loop)
    health = assess_health(History(trend.time, trend.measured, trend.sp, trend.op))
    assert (health.verdict, health.oscillation) == ("repair the valve", None)
    assert health.stiction.band == pytest.approx(2.5, rel=0.2)


def test_period_amplitude_and_noise_under_a_drift():
    wave = 1.5 * np.sin(2 * np.pi * TIME / 73)
    health = assess_health(replace(CALM, time=2 * TIME, pv=CALM.pv + wave + TIME / 500, op=CALM.op - wave))
    found = (health.oscillation.period, health.oscillation.amplitude, health.noise)
    assert found == pytest.approx((146, 1.5, 0.2), rel=0.06)
    assert health.stiction is None


def test_a_swing_in_sp_is_not_the_loop_s_fault():
    wave = np.sin(TIME / 10)
    swung = replace(CALM, sp=50 + wave, pv=CALM.pv + 0.3 * np.roll(wave, 9), op=CALM.op + wave)
    assert assess_health(swung).verdict == "find the disturbance"


@pytest.mark.parametrize(("memory", "dead_time"), [(0.0, 0), (0.9, 0), (0.9, 4)])
def test_the_variance_index_of_an_autoregression(memory, dead_time):
    error = np.convolve(noise(20_000), memory ** np.arange(200))[:20_000]
    health = assess_health(History(np.arange(20_000.0), error, 0 * error, 50 - error), dead_time=dead_time)
    assert health.variance_index == pytest.approx(1 - memory ** (2 * dead_time + 2), abs=0.03)


@pytest.mark.parametrize(
    ("changes", "figure", "share", "verdict"),
    [
        ({"op": np.where(TIME < 800, 100.0, CALM.op)}, "saturated", 0.4, "check the valve's size"),
        ({"automatic": TIME > 1600}, "manual", 0.8, "return to automatic"),
        ({"pv": np.where(TIME < 600, np.nan, CALM.pv)}, "bad", 0.3, "check the sensor"),
        ({"pv": np.where(TIME > 1000, 49, CALM.pv), "op": 40 + TIME / 100}, "frozen", 0.5, "check the sensor"),
    ],
)
def test_shares_of_time(changes, figure, share, verdict):
    health = assess_health(replace(CALM, **changes))
    assert (getattr(health, figure), health.verdict) == (pytest.approx(share, abs=0.01), verdict)


def test_gains_changed_by_somebody_else():
    gains = np.column_stack([np.where(TIME < 700, 1.5, 3.0), np.where(TIME % 10, np.nan, 8.0)])
    health = assess_health(replace(CALM, gains=gains))
    assert (health.gain_changes, health.verdict) == ((700.0,), "check the gains")
    steady = replace(CALM, gains=np.ones((2000, 2)))
    assert assess_health(steady, expected_gains=(1, 1)).verdict == "healthy"
    assert assess_health(steady, expected_gains=(1, 2)).verdict == "check the gains"


@settings(max_examples=100)
@given(
    st.sampled_from([0, 1, 5, 70, 200]).flatmap(lambda count: arrays(float, (3, count), elements=st.floats(width=32)))
)
def test_any_numbers_give_a_verdict(columns):
    health = assess_health(History(np.arange(float(columns.shape[1])), *columns))
    assert 0 <= health.severity <= 1
    json.dumps(health.summary(), allow_nan=False)


def test_a_triangle_that_somebody_asked_for_is_not_stiction():
    triangle = 4 * np.abs(TIME / 250 % 2 - 1)
    by_hand = replace(CALM, op=40 + triangle, pv=CALM.pv + np.roll(triangle, 9) - 2)
    moves = [(at, "sp", 50 + triangle[at]) for at in range(0, 2000, 5)]
    loop = {"plant": {"num": [1], "den": [3, 1]}, "start": {"kp": 0.3, "ti": 3}, "noise": {"sigma": 0.05}}
    trend = simulate(2000, moves, **loop)
    assert assess_health(by_hand).stiction is None
    assert assess_health(History(trend.time, trend.measured, trend.sp, trend.op)).stiction is None
