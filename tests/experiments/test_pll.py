"""The PLL and the sweep against the figures of Crowe (2004), recomputed."""

import json
import math
import re
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from autotuner.experiments.detector import Detector, oscillate
from autotuner.model.record import Sample
from tests.experiments.floor import tuned

SWEEPS = json.loads(Path(__file__).with_name("crowe_sweeps.json").read_text())
DELAY = {"plant": {"num": [1], "den": [1, 7, 15, 9], "delay": 1}, "start": {"kp": 2, "ti": 4}}
SIXTH = {"plant": SWEEPS["sixth-order"]["plant"], "start": {"kp": 0.3, "ti": 8}}
QUIET = {"scan": 0.02, "noise": {}}


def locked(run):
    omega, gain = re.search(r"locked on .* at (\S+) rad/s .* gain (\S+) ±", " ".join(run.result.notes)).groups()
    return float(omega), float(gain)


def test_an_integrating_plant_locks_at_half_a_turn_sooner_than_in_the_thesis():
    run = tuned("pll", plant={"num": [1], "den": [1, 2, 1, 0]}, start={"kp": 0.1, "ti": 60}, **QUIET)
    omega, gain = locked(run)
    assert omega == pytest.approx(1.0, rel=0.0025)
    assert gain == pytest.approx(0.5, rel=0.005)
    assert run.result.experiment.seconds < 208 / 2


@pytest.mark.parametrize(("degrees", "omega"), [(-30, 0.19736), (-210, 1.6408)])
def test_a_chosen_phase(degrees, omega):
    assert locked(tuned("pll", {"phase": str(degrees)}, **DELAY, **QUIET))[0] == pytest.approx(omega, rel=0.002)


def test_a_chosen_gain_on_a_plant_of_negative_sign_in_automatic():
    keys = {"plant": SIXTH["plant"] | {"num": [-1]}, "start": {"kp": -0.3, "ti": 8}, "tuner": {"inject": "setpoint"}}
    omega, _ = locked(tuned("pll", {"gain": "0.5"}, **keys, scan=0.1, noise={}))
    assert omega == pytest.approx(math.sqrt(2 ** (1 / 3) - 1), rel=0.005)


@pytest.mark.parametrize("seek", ["gain-crossover", "phase-crossover", "ms"])
def test_the_margins_of_a_candidate_are_measured_without_running_it(seek):
    run = tuned("pll", {"seek": seek, "kp": "0.6", "ti": "4"}, **SIXTH, scan=0.05, noise={"sigma": 0.01})
    s = control.tf("s")
    loop = 0.6 * (1 + 1 / (4 * s)) / (s + 1) ** 6
    gm, pm, nearest, *_ = control.stability_margins(loop)
    expected = {"gain-crossover": pm, "phase-crossover": gm, "ms": 1 / nearest}[seek]
    assert float(re.search(r"have a [a-z ]+ of ([\d.]*\d)", run.result.notes[0])[1]) == pytest.approx(
        expected, rel=0.02
    )
    assert not {write.role for write in run.plc.writes} & {"kp", "ti", "td"}


def test_a_target_that_the_plant_never_reaches_is_refused():
    run = tuned("pll", {"gain": "5"}, **SIXTH, scan=0.1)
    assert run.result.status == "refused"
    assert "does not reach a gain of 5" in run.result.reason


def test_the_on_line_design_ends_at_the_exact_gains():
    goal = {"structure": "pi", "gm": 3, "pm": 60, "exact": True}
    gains = tuned("margins", **SIXTH, **QUIET, tuner={"goal": goal, "limits": {"duration": 1500}}).result.gains
    assert (gains.kp, gains.ki) == pytest.approx((0.4250, 0.1543), rel=0.02)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_is_as_accurate_as_the_thesis_in_a_tenth_of_its_time(name):
    case, thesis = SWEEPS[name], SWEEPS[name]["thesis"]
    kp, ki = case["controller"]["kp"], case["controller"]["ki"]
    run = tuned("sweep", plant=case["plant"], start={"kp": kp, "ti": kp / ki}, tuner={"inject": "setpoint"}, **QUIET)
    omega, gain, phase = np.array([(p.omega, p.gain, p.phase) for p in run.result.response.points]).T
    assert omega[0] <= case["omega"][0] and case["omega"][-1] <= omega[-1]
    gains = np.exp(CubicSpline(omega, np.log(gain))(case["omega"])) / case["gain"] - 1
    phases = CubicSpline(omega, phase)(case["omega"]) - np.radians(case["phase_deg"])
    omegas = CubicSpline(-phase, omega)(-np.radians(case["phase_deg"])) / case["omega"] - 1
    assert 100 * np.sqrt(np.mean(gains**2)) <= thesis["magnitude_rms_pct"]
    assert abs(phases).max() <= thesis["phase_max_rad"]
    assert 100 * abs(omegas).max() <= thesis["w_max_pct"]
    assert run.result.experiment.seconds <= thesis["seconds"] / 10


def detect(omega, pv, op, time, harmonics=(1,)):
    detector = Detector([n * omega for n in harmonics], Sample(0.0, 0.0, 0.0, 0.0, 0.0))
    for t, y, u in zip(time.tolist(), pv.tolist(), op.tolist(), strict=True):
        detector.add(Sample(t, y, 0.0, u, t))
    return detector


def test_a_dead_zone_lowers_the_gain_by_its_describing_function():
    omega, scan = 3.6839, 0.002
    time, one = np.arange(0, 20, scan), np.ones(1)
    op = np.array([oscillate(omega * one, one, 0 * one, t, scan, math.inf) for t in time])
    plant = control.c2d(control.tf([10], [0.14, 1.04, 1.9, 1]), scan)
    pv = control.forced_response(plant, time, op - np.clip(op, -0.1, 0.1)).outputs
    settled = time > 20 - 4 * math.tau / omega
    (value,), _ = detect(omega, pv[settled], op[settled], time[settled] - time[settled][0] + scan).read()
    assert abs(value) == pytest.approx(0.6656, rel=0.005)
    assert abs(np.angle(-value)) < 0.005


def test_the_error_bars_match_the_scatter_despite_offset_drift_and_missed_samples():
    random, values, errors = np.random.default_rng(0), [], []
    for _ in range(150):
        time = np.arange(1, 400)[random.random(399) > 0.2] * 0.01
        pv = np.cos(math.tau * time - 1) + 5 + 0.3 * time + 0.1 * random.standard_normal(len(time))
        (value,), (error,) = detect(math.tau, pv, np.cos(math.tau * time), time).read()
        values, errors = [*values, value], [*errors, error]
    assert np.std(np.real(values)) == pytest.approx(np.mean(errors), rel=0.15)
    assert np.mean(errors) == pytest.approx(0.1 * math.sqrt(2 / 320), rel=0.1)
    assert abs(np.mean(values)) == pytest.approx(1, abs=0.005)


def test_harmonics_are_measured_against_a_unit_op():
    time = np.arange(1, 401) * 0.01
    pv = 2 * np.cos(math.tau * time) + 0.5 * np.sin(3 * math.tau * time)
    assert detect(math.tau, pv, np.cos(math.tau * time), time, (1, 2, 3)).harmonics() == pytest.approx(0.5, rel=0.01)


def test_a_valve_that_hits_its_stop_draws_a_warning_of_harmonics():
    run = tuned("pll", plant={"num": [0.4], "den": [2, 1], "delay": 10}, scan=0.5, valve={"limits": [48.5, 100]})
    assert "harmonics" in " ".join([*run.result.warnings, run.result.reason or ""])
