"""The saturation cases are those of Segall (1993), chapter 5, recomputed."""

import json
from pathlib import Path

import numpy as np
import pytest

from autotuner.analysis.frequency import controller_response
from autotuner.control.pid import PID
from autotuner.errors import InputError
from autotuner.model.block import Block
from autotuner.model.gains import Gains

CASES = json.loads(Path(__file__).with_name("segall_saturation.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_saturation_follows_the_source(case):
    scan, (gain,), (lag, _), delay = case["scan"], *case["plant"].values()
    block = Block(scan, filter_ratio=0, d_weight=1, anti_windup=case["anti_windup"])
    pid = PID(Gains(*case["gains"]), block, op=case["op"], sp=50, pv=50, op_limits=(0, 100))
    whole, part = divmod(delay / scan, 1)
    pole, late = np.exp(-scan / lag), np.exp(-scan * (1 - part) / lag)
    ops, pvs = [case["op"]] * (int(whole) + 1), [50.0]
    for k in range(len(case["u"])):
        sp = ([50] + [value for time, value in case["steps"] if time <= k * scan])[-1]
        ops.append(pid.step(sp, pvs[-1]))
        drive = (1 - late) * (ops[k + 1] - case["op"]) + (late - pole) * (ops[k] - case["op"])
        pvs.append(50 + pole * (pvs[-1] - 50) + gain * drive)
    assert ops[int(whole) + 1 :] == pytest.approx(case["u"], abs=1e-3)
    assert pvs[:-1] == pytest.approx(case["y"], abs=1e-3)


def test_the_default_block_is_the_reference_equation():
    kp, ti, td, scan = -1.5, 8.0, 2.0, 0.5
    pid = PID(Gains(kp, ti, td), Block(scan))
    integral = derivative = last = 0.0
    for sp, pv in np.random.default_rng(0).normal(size=(50, 2)):
        integral += kp * scan / ti * (sp - pv)
        derivative = (td / 10 * derivative - kp * td * (pv - last)) / (td / 10 + scan)
        last = pv
        assert pid.step(sp, pv) == pytest.approx(kp * (sp - pv) + integral + derivative)


@pytest.mark.parametrize(
    "block",
    [
        Block(0.1),
        Block(0.1, "series", 8),
        Block(0.1, filter_ratio=0, filter_time=0.3),
        Block(0.1, filter_ratio=0, derivative="four_sample"),
    ],
)
def test_time_and_frequency_tell_of_the_same_block(block):
    gains, omega, time = Gains(2, 5, 1), 2 * np.pi / 4, 0.1 * np.arange(400)
    pid = PID(gains, block)
    op = np.array([pid.step(0, -np.cos(omega * t)) for t in time])
    measured = 2 * np.mean((op * np.exp(-1j * omega * time))[-200:])
    assert measured == pytest.approx(controller_response(gains, block, np.array([omega]))[0])


def test_a_start_away_from_the_setpoint_moves_op_by_the_integral_alone():
    pid = PID(Gains(2, 10, 3), Block(1, p_weight=0.5, d_weight=1), op=40, sp=55, pv=50)
    assert pid.step(55, 50) == pytest.approx(41)


def test_the_setpoint_weight_scales_the_kick():
    assert PID(Gains(2), Block(1, p_weight=0.25)).step(10, 0) == 5


def test_a_rate_limit_delays_proportional_action_without_losing_it():
    pid = PID(Gains(2), Block(0.5), op_rate=6)
    assert [pid.step(5, 0) for _ in range(5)] == [3, 6, 9, 10, 10]


@pytest.mark.parametrize(
    ("gains", "block", "words"),
    [
        (Gains(1), Block(), "scan"),
        (Gains(1, 2, 1), Block(1, "series"), "4\\*td"),
        (Gains(1, -2), Block(1), "0 or more"),
    ],
)
def test_what_a_block_cannot_run_is_refused(gains, block, words):
    with pytest.raises(InputError, match=words):
        PID(gains, block)
