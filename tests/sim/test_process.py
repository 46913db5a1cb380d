import math

import numpy as np
import pytest
from scipy.special import gammainc

from sim import ScenarioError
from tests.sim.rigs import plc_of, plc_with, put


def lag(t, tau):
    return 1 - np.exp(-np.maximum(t, 0) / tau)


@pytest.mark.parametrize("delay", [0, 0.13, 0.5, 2.0, 2.37])
@pytest.mark.parametrize(
    ("num", "den", "step_response"),
    [
        ([2], [10, 1], lambda t: 2 * lag(t, 10)),
        ([0.1], [1, 0], lambda t: 0.1 * t),
        ([1], [8, -1], lambda t: np.exp(t / 8) - 1),
        ([-2, 1], [1, 2, 1], lambda t: 1 - np.exp(-t) * (1 + 3 * t)),
        ([1], [1, 0, 1], lambda t: 1 - np.cos(t)),
        ([3], [1], lambda t: 3.0 * (t > 0)),
        ([4, 1], [2, 1], lambda t: 1 + np.exp(-t / 2)),
        ([1], [1e-4, 1], lambda t: lag(t, 1e-4)),
    ],
    ids=["lag", "integrating", "unstable", "inverse", "undamped", "pure delay", "lead", "stiff"],
)
def test_step_response_is_exact_at_any_delay(num, den, step_response, delay):
    plc = plc_with(plant={"num": num, "den": den, "delay": delay}, mode="manual", loads=[[1, 1]])
    plc.run_for(20)
    trend = plc["A"].trend()
    since = trend.time - 1 - delay
    # A jump that arrives exactly on a scan is seen by it, unless that same scan caused it.
    arrived = since >= 0 if delay else since > 0
    assert trend.pv - 50 == pytest.approx(np.where(arrived, step_response(np.maximum(since, 1e-14)), 0), abs=1e-9)


@pytest.mark.parametrize("tau", [1e-2, 1, 1e4])
def test_high_order_is_exact_on_any_time_scale(tau):
    den = [math.comb(8, k) * tau ** (8 - k) for k in range(9)]
    plc = plc_with(plant={"num": [1], "den": den}, scan=tau / 50, mode="manual", loads=[[0, 1]])
    plc.run_for(30 * tau)
    trend = plc["A"].trend()
    assert trend.pv - 50 == pytest.approx(gammainc(8, trend.time / tau), abs=1e-9)


def test_a_runaway_plant_saturates_its_sensor():
    plc = plc_with(plant={"num": [1], "den": [1, -1]}, mode="manual", loads=[[0, 1]])
    plc.run_for(2000)
    assert plc["A"].values["pv"] == 105


def test_coupled_loops_on_different_scans_add_up():
    cross = {"num": [-3], "den": [4, 1], "delay": 0.77}
    plc = plc_of(A={"mode": "manual", "couplings": {"B": cross}}, B={"mode": "manual", "scan": 0.2})
    put(plc, "A", op=51)
    put(plc, "B", op=52)
    plc.run_for(20)
    a, b = plc["A"].trend(), plc["B"].trend()
    assert a.pv - 50 == pytest.approx(2 * lag(a.time - 2.5, 10) - 6 * lag(a.time - 0.97, 4), abs=1e-9)
    assert b.pv - 50 == pytest.approx(4 * lag(b.time - 2.2, 10), abs=1e-9)


def cascade(**outer):
    inner = {"plant": {"num": [2], "den": [1, 1], "delay": 0.1}, "scan": 0.1, "start": {"kp": 0.5, "ti": 1}}
    return plc_of(I=inner | {"pv_range": [0, 200], "pv": 80}, O={"inner": "I", "start": {"kp": 0.3, "ti": 10}} | outer)


def test_the_outer_plant_is_driven_by_the_inner_pv():
    plc = cascade(mode="manual")
    put(plc, "I", mode=0, op=51)
    plc.run_for(30)
    trend = plc["O"].trend()
    since = trend.time - 2.2
    assert trend.pv - 50 == pytest.approx(4 * (10 * lag(since, 10) - lag(since, 1)) / 9, abs=1e-9)


def test_a_cascade_scales_outer_op_to_inner_sp():
    plc = cascade()
    assert (plc["I"].mode, plc["O"].op) == ("cascade", 40)
    put(plc, "O", sp=58)
    plc.run_for(300)
    assert [plc["O"].true_pv, plc["I"].values["sp"], plc["O"].op, plc["I"].op] == pytest.approx([58, 84, 42, 52])


def test_the_outer_loop_tracks_while_the_inner_is_out_of_cascade():
    plc = cascade()
    put(plc, "I", mode=1, sp=90)
    plc.run_for(200)
    assert plc["O"].op == 45


def test_a_cascade_holds_an_unstable_outer_plant_against_its_load():
    plc = cascade(plant={"num": [1], "den": [20, -1]}, start={"kp": 2, "ti": 30}, loads=[[0, 2]])
    plc.run_for(3000)
    assert [plc["O"].true_pv, plc["I"].true_pv] == pytest.approx([50, 78])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plant": {"num": [1], "delay": 1e9}}, "loops.A.plant brings the delays"),
        ({"loads": [[-1e9, 1]]}, "loops.A.loads"),
        ({"plant": {"num": [1], "den": [1e-9, -1]}}, "loops.A.plant overflows"),
        ({"plant": {"num": [1], "den": [10, 1e300, 1]}}, "loops.A.plant overflows"),
        ({"couplings": {"B": {"num": [1]}}, "scan": math.pi}, "shares no time step"),
        ({"tags": {"kp": "hr:1:f32"}}, "loops.A.tags.kp overlaps A's pv"),
        ({"tags": {"kp": "40001"}}, "loops.A.tags.kp"),
        ({"tags": {"gain": "hr:40:f32"}}, "no such tag"),
        ({"tags": {"ti": "hr:8:u16*0.1"}, "start": {"kp": 1, "ti": 7000}}, "loops.A.start: 7000 does not fit"),
        ({"dialect": "series", "start": {"kp": 1, "ti": 3, "td": 1}}, "loops.A.start: a series block"),
    ],
)
def test_a_scenario_that_cannot_run_names_the_key(keys, words):
    with pytest.raises(ScenarioError, match=words):
        plc_of(A=keys, B={})


def test_an_early_load_on_a_slow_loop_does_not_start_a_fast_one_long_before():
    plc = plc_of(A={"scan": 1000, "loads": [[-1, 1]], "couplings": {"B": {"num": [1]}}}, B={})
    assert plc["B"].trend().time[0] == -1
