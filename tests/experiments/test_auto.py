"""The default method, on the kinds of plant and fault that trouble other tuners.

The best IAE of each plant, for both peaks at most 1.4, was found by a separate search.
"""

import pytest

from autotuner.runs.station import Station
from tests.experiments.floor import PLANT, tuned
from tests.runs.rig import Slow

BEST, BEST_PI, TU = 25.47, 43.44, 76.16
LEVEL, BEST_LEVEL = {"num": [0.01], "den": [1, 0], "delay": 10}, 14.76
UNSTABLE = {"plant": {"num": [1], "den": [10, -1], "delay": 0.5}, "scan": 0.05, "start": {"kp": 4, "ti": 20}}
SETPOINT = {"inject": "setpoint"}


def test_a_quiet_plant_takes_under_four_periods_and_uses_relay_and_pll():
    run = tuned()
    run.assert_good(BEST)
    assert run.result.experiment.seconds < 4 * TU
    assert run.result.response.points
    point = run.result.summary()["ultimate"]
    assert (point["ku"], point["tu"]) == pytest.approx((8.31, TU), rel=0.05)


def test_pi():
    run = tuned(tuner={"goal": {"structure": "pi"}})
    run.assert_good(BEST_PI)
    assert run.result.gains.td == 0


@pytest.mark.parametrize(
    "keys",
    [
        {"noise": {"sigma": 0.05, "spike_rate": 0.03, "spike_size": 15}},
        {"noise": {"sigma": 0.15, "lag": 3}},
        {"noise": {"resolution": 0.25}},
        {"noise": {}},
        {"loads": [[-60, 1.5], [130, -3]]},
        {"drift": 0.005},
        {"op": 96},
        {"mode": "manual"},
        {"start": {"kp": 0}},
        {"start": {"kp": 7, "ti": 80}},
        {"tuner": SETPOINT},
    ],
    ids=str,
)
def test_good_gains_despite(keys):
    tuned(**keys).assert_good(BEST)


def test_a_slow_link_adds_no_dead_time_to_the_model():
    run = tuned(latency=2.3)
    run.assert_good(BEST)
    assert run.result.summary()["ultimate"]["tu"] == pytest.approx(TU, rel=0.03)  # one round trip would add 10%


def test_the_plant_is_kept_in_hand_while_slow_fits_run():
    station = Station.in_memory()
    station.executor = Slow(1.5 * 42)
    tuned(plant=LEVEL, start={"kp": 1, "ti": 400}, station=station).assert_good(BEST_LEVEL)


@pytest.mark.parametrize("duration", [500, 600, 700])
def test_slow_fits_do_not_run_a_test_into_its_time_limit(duration):
    station = Station.in_memory()
    station.executor = Slow(150)
    result = tuned(station=station, tuner={"limits": {"duration": duration}}).result
    assert result.status == "proposed", result.reason
    assert result.experiment.seconds < duration


def test_a_fit_that_outlasts_the_time_allowed_is_named_as_the_cause():
    station = Station.in_memory()
    station.executor = Slow(1000)
    result = tuned(station=station, tuner={"limits": {"duration": 600}}).result
    assert result.status == "refused"
    assert "still being fitted" in result.reason


def test_a_load_that_stops_the_relay_crossing_is_met_by_moving_its_centre():
    limits = {"limits": {"pv_deviation": 12, "op_step": 25}}
    run = tuned("relay", loads=[[110, -15]], tuner=limits)
    run.assert_good(BEST)
    assert run.op_peak > 15


def test_a_load_beyond_the_step_allowed_ends_at_the_limit():
    run = tuned(loads=[[130, -15]])
    assert run.result.status == "aborted"
    assert "beyond the limit" in run.result.reason
    assert run.plc["L"].mode == "auto"


@pytest.mark.parametrize("start", [{"kp": 0.05, "ti": 200}, {"kp": 0.3, "ti": 100}, {"kp": 1, "ti": 100}], ids=str)
def test_the_limit_holds_on_a_high_gain_with_a_long_dead_time(start):
    plant = {"num": [8], "den": [100, 1], "delay": 40}
    tuned(plant=plant, start=start, tuner={"limits": {"pv_deviation": 5}}).assert_good(515.8)


@pytest.mark.parametrize(("time", "op"), [(0.01, 1), (100, 1), (1, 276.48)])
def test_the_answer_scales_with_time_and_with_op(time, op):
    plain = tuned().result
    scaled = tuned(
        plant={"num": [1 / op], "den": [100 * time, 1], "delay": 20 * time},
        scan=time,
        start={"kp": 0.8 * op, "ti": 200 * time},
        op_range=[0, 100 * op],
    ).result
    found = (scaled.gains.kp / op, scaled.gains.ti / time, scaled.gains.td / time)
    assert found == pytest.approx((plain.gains.kp, plain.gains.ti, plain.gains.td), rel=0.03)


@pytest.mark.parametrize("load", [{"wander": {"sigma": 1.5, "lag": 200}}, {"sine": {"amplitude": 3, "period": 600}}])
def test_a_level_under_a_wandering_load(load):
    tuned(plant=LEVEL, start={"kp": 2, "ti": 400}, **load).assert_good(BEST_LEVEL)


def test_a_plant_that_coasts_is_at_rest_when_it_is_handed_back():
    run = tuned(plant={"num": [0.02], "den": [50, 1, 0], "delay": 1}, scan=0.5, start={"kp": 0.2, "ti": 900})
    run.plc.run_for(1500)
    assert run.peak <= 1.5
    assert run.plc["L"].pv_peak <= 3


def test_a_pure_lag_gets_a_bounded_gain_and_a_note_on_the_scan():
    run = tuned(plant=PLANT | {"delay": 0})
    assert run.peak <= 1.5
    assert any("scan" in line and "sets the limit" in line for line in run.result.warnings + run.result.notes)


def test_good_gains_are_kept():
    result = tuned(start={"kp": 2.25, "ti": 45, "td": 8.2}).result
    assert (result.status, result.gains) == ("kept", result.previous)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": {"kp": -0.8, "ti": 200}}, "process sign is opposite"),
        ({"plant": PLANT | {"num": [-0.06]}}, "process sign is opposite"),
        ({"plant": PLANT | {"num": [0]}}, "OP has no effect"),
        ({"valve": {"stiction": 3, "slip": 3}}, "valve sticks"),
        ({"valve": {"stiction": 5, "slip": 1}}, "valve sticks"),
    ],
    ids=str,
)
def test_a_refusal_names_the_cause(keys, words):
    run = tuned(**keys)
    assert (run.result.status, run.result.gains) == ("refused", None)
    assert words in run.result.reason
    assert run.pv_peak <= 3


@pytest.mark.parametrize("method", ["auto", "relay", "pll", "multisine"])
def test_an_unstable_plant_is_tuned_without_leaving_automatic(method):
    run = tuned(method, tuner=SETPOINT, **UNSTABLE)
    assert run.peak <= 1.5
    assert run.pv_peak <= 3
    assert {write.role for write in run.plc.writes} == {"sp"}


def test_setpoint_injection_finds_the_plant_behind_a_controller_that_is_not_as_configured():
    # The PLC's block is parallel, so the tuner reads its ki of 0.004 as an integral time.
    run = tuned(dialect="parallel", tuner=SETPOINT | {"dialect": "ideal"})
    point = run.result.summary()["ultimate"]
    assert (point["ku"], point["tu"]) == pytest.approx((8.31, TU), rel=0.08)
    assert run.pv_peak <= 3
    assert run.op_peak <= 10
