"""segall_corrections.json holds the saturation cases of Segall (1993), chapters 4 and 5, recomputed."""

import json
import math
from pathlib import Path

import control
import numpy as np
import pytest

from autotuner.analysis.laws.simulation import simulate
from autotuner.analysis.laws.windup import law_variants
from autotuner.control.law import RunningLaw
from autotuner.control.predictive import RunningPredictive
from autotuner.control.windup import OneStepPID, ResetFeedbackPI
from autotuner.design.laws import families
from autotuner.design.laws.predictive import predictive_law, unit_steps
from autotuner.model.block import Block
from autotuner.model.coupled import Group
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant

FIGURES = json.loads(Path(__file__).with_name("segall_corrections.json").read_text())
# The continuous plant whose samples are exactly (0.189 + 0.111q)q^2/((1 - 0.5q)(1 - 0.4q)), by partial fractions.
FAST, SLOW = -math.log(0.4), -math.log(0.5)
PLANT = Plant([4.11 * SLOW - 3.11 * FAST, FAST * SLOW], [1, FAST + SLOW, FAST * SLOW], 1)
VARIANTS = {"corrected": "one-step", "applied_history": "discard", "requested_history": "none", "no_limit": "none"}


def setpoints(steps, first, scan, count):
    return np.array([[first, *(value for time, value in steps if time <= k * scan)][-1] for k in range(count)], float)


@pytest.mark.parametrize("case", FIGURES["pid"], ids=lambda case: case["id"])
def test_the_pid_variants(case):
    kind = OneStepPID if case["variant"] == "one_step" else ResetFeedbackPI
    scan, op = case["scan"], case["op"]
    pid = kind(Gains(*case["gains"]), Block(scan, filter_ratio=0, d_weight=1), scan, (-op, 100 - op))
    course = simulate(Plant(**case["plant"]), pid, scan, setpoints(case["steps"], 50, scan, len(case["u"])) - 50)
    assert course.op + op == pytest.approx(case["u"], abs=1e-3)


def dahlin(pole):
    return families.dahlin(PLANT, 1, pole and -1 / math.log(pole))


def at_scans(course):
    return np.interp(np.arange(len(course.op)), course.time, course.pv)


@pytest.mark.parametrize("case", FIGURES["one_step"], ids=lambda case: f"{case['pole']}-{case['variant']}")
def test_the_one_step_correction(case):
    limits, wanted = (-80, math.inf if case["variant"] == "no_limit" else 20), setpoints([(1, 10)], 0, 1, 40)
    course = simulate(
        PLANT, law_variants(dahlin(case["pole"]))[VARIANTS[case["variant"]]](limits), 1, wanted, 0, limits
    )
    assert course.op[:14] + 80 == pytest.approx(case["u"], abs=1e-3)
    assert ((wanted - at_scans(course)) ** 2).sum() == pytest.approx(case["sum_sq_error"], abs=1e-3)


@pytest.mark.parametrize("variant", ["corrected", "applied_history"])
def test_the_correction_against_a_wandering_disturbance(variant):
    (case,) = FIGURES["stochastic"]
    wander = np.cumsum(np.convolve(case["e"], [1, -0.4])[:-1])
    course = simulate(PLANT, law_variants(dahlin(0.4))[VARIANTS[variant]]((-90, 10)), 1, -wander)
    assert ((wander + at_scans(course)) ** 2).sum() == pytest.approx(case[variant], rel=1e-4)


@pytest.mark.parametrize("case", FIGURES["two_tanks"], ids=lambda case: str(case["q"]))
def test_the_simultaneous_correction(case):
    tanks = control.ss([[-0.0121, 0.00527], [0.0208, -0.0208]], [[0.0113, 0], [0, 0.00797]], np.eye(2), 0)
    matrix, held = control.tf(tanks), control.c2d(tanks, 20)
    group = Group([[Plant(matrix.num[i][j], matrix.den[i][j]) for j in range(2)] for i in range(2)])
    law = predictive_law(unit_steps(group, 20), 20, 1, 0.0, np.sqrt(case["q"]))
    rest, level = np.array([4.5, 5.5]), np.zeros(2)
    running = RunningPredictive(law, rest, (30, 31), (30, 31), [(0, 10)] * 2)
    for sp, expected in zip(setpoints(case["steps"], (30, 31), 20, len(case["u"])), case["u"], strict=True):
        op = running.step(sp, np.add(level, (30, 31)))
        assert op == pytest.approx(expected, abs=1e-3)
        level = held.A @ level + held.B @ (op - rest)


def test_a_start_away_from_the_setpoint_does_not_kick_op():
    plant = Plant([2], [50, 1], 10)
    law = families.imc(plant, 0.5, 10)
    kicked, eased = (simulate(plant, RunningLaw(law, sp=sp), 0.5, np.ones(600)) for sp in (0, 1))
    assert kicked.op[0] > 2
    assert eased.op[0] == 0
    assert abs(np.diff(eased.op)).max() < 0.07
    assert eased.pv[-1] == pytest.approx(1, abs=1e-3)


def test_a_missed_scan_is_made_up_for():
    law = families.deadbeat(Plant([1], [10, 1], 2), 1, 4)
    steady, stalled = RunningLaw(law), RunningLaw(law)
    both = [steady.step(1, 0) for _ in range(3)], [stalled.step(1, 0), stalled.hold(), stalled.step(1, 0)]
    # What the plant's state lacks from the scan with the old OP has decayed by one scan.
    assert both[1][2] - both[0][2] == pytest.approx(math.exp(-0.1) * (both[0][1] - both[0][0]))
