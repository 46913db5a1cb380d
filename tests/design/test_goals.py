"""laughlin_lambda.json is table 4 of Laughlin (1988), chapter IV, recomputed for the PID."""

import json
import math
from dataclasses import astuple
from pathlib import Path

import pytest

from autotuner.analysis.prediction import predict
from autotuner.design import imc, rules
from autotuner.design.advice import scan_advice, trade_off
from autotuner.design.problem import Problem
from autotuner.design.reduction import enclose, first_order
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.errors import Refusal
from autotuner.model.block import Block
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

TABLE = json.loads(Path(__file__).with_name("laughlin_lambda.json").read_text())
LAG, LEVEL, BLOCK = Plant([2], [100, 1], 20), Plant.integrating(0.01, 10), Block(1)


@pytest.mark.parametrize("row", TABLE, ids=lambda row: "-".join(map(str, row["uncertainty"].values())))
def test_lambda_for_robust_performance(row):
    goal = Goal(closed_loop="robust", filter=True, ms=2, uncertainty=row["uncertainty"])
    found = [imc.fastest(Problem(Plant([1], [lag, 1], 1), Block(form="series"), goal)) for lag in row["lags"]]
    assert [each.closed_loop for each in found] == pytest.approx(row["lambdas"], rel=0.005)


@pytest.mark.parametrize("form", ["series", "ideal"])
def test_imc_pid_sets_the_filter_and_says_so(form):
    found = design(Plant([12.5], [10, 1], 10), Block(form=form), Goal(closed_loop=7, filter=True))
    assert (found.filter_time, found.margins.ms) == pytest.approx((2.0588, 1.6886), rel=1e-3)
    assert "filter to 2.06 s" in found.notes[-1]


def test_a_lambda_is_the_closed_loops_time_constant():
    plant = Plant([2], [100, 1])
    found = design(plant, Block(0.1), Goal(structure="pi", closed_loop=30))
    assert predict(plant, found.gains, Block(0.1), setpoint=1).pv[300] == pytest.approx(1 - 1 / math.e, rel=0.01)


def test_too_short_a_lambda_names_one_that_works():
    with pytest.raises(Unreachable, match="Set lambda to") as caught:
        design(LAG, BLOCK, Goal(closed_loop=1))
    named = float(str(caught.value).split("Set lambda to ")[1].split()[0])
    assert 1.98 < design(LAG, BLOCK, Goal(closed_loop=named)).margins.peak <= 2


def test_lambda_is_refused_on_an_unstable_plant():
    with pytest.raises(Refusal, match="stable or integrating"):
        design(Plant([1], [10, -1], 0.1), BLOCK, Goal(closed_loop=5))


@pytest.mark.parametrize("plant", [LAG, LEVEL.scaled(gain=-1)])
def test_setpoint_tracking_keeps_the_overshoot_bound(plant):
    usual, tracking = (
        predict(plant, design(plant, BLOCK, goal).gains, BLOCK, setpoint=1, duration=5000)
        for goal in (Goal(), Goal(aim="setpoint", overshoot=3))
    )
    assert tracking.overshoot <= 3 < usual.overshoot
    assert tracking.iae < (1.1 if plant.integrators else 0.85) * usual.iae  # an integrator pays in a long tail


@pytest.mark.parametrize("plant", [LAG, LEVEL])
def test_a_setpoint_weight_spares_the_load_response(plant):
    found = design(plant, BLOCK, Goal(overshoot=5, weights=True))
    assert f"weight on P to {found.p_weight:g}" in found.notes[-1]
    assert 4 < predict(plant, found.gains, found.applied_to(BLOCK), setpoint=1).overshoot <= 5
    assert found.iae < 0.7 * design(plant, BLOCK, Goal(overshoot=5)).iae


def test_averaging_level_control_uses_the_swing_and_no_more():
    found = design(Plant.integrating(-0.01, 1), BLOCK, Goal(aim="level", level_swing=20, load_step=10))
    kp = 2 / math.e * 10 / 20
    assert astuple(found.gains) == pytest.approx((-kp, 4 / (0.01 * kp), 0), rel=0.01)


def test_a_swing_that_cannot_be_held_is_refused():
    with pytest.raises(Unreachable, match="Raise level_swing"):
        design(LEVEL, BLOCK, Goal(aim="level", level_swing=0.5, load_step=10))


def test_the_styles_are_in_order():
    peaks = [design(LAG, BLOCK, Goal(style=style)).margins.peak for style in ("robust", "normal", "fast")]
    assert peaks == pytest.approx([1.25, 1.4, 1.7], abs=1e-3)


def test_the_trade_off_costs_iae_for_robustness_and_for_quiet():
    found = trade_off(LAG, BLOCK)
    by_peak, by_noise = ([option.iae for option in options] for options in (found.by_peak, found.by_noise))
    assert (len(by_peak), len(by_noise)) == (6, 4)
    assert by_peak == sorted(by_peak, reverse=True)
    assert [by_peak[2], *by_noise] == sorted([by_peak[2], *by_noise])


@pytest.mark.parametrize(
    ("plant", "scan", "words"),
    [(LAG, 0.5, "fast enough"), (LAG, 20, "more IAE"), (Plant([1], [9, 1]), 1, "sets the limit")],
)
def test_scan_advice(plant, scan, words):
    assert words in scan_advice(plant, Block(scan)).sentence


def test_the_stand_in_of_a_first_order_plant_is_itself():
    found = first_order(Plant([2 * 7, 2], [700, 107, 1], 20))
    assert (*found.num, *found.den, found.delay) == pytest.approx((2, 100, 1, 20))


def test_intervals_that_hold_several_plants():
    middle, intervals = enclose([Plant([11], [13, 1], 9), Plant([14], [7, 1], 11)])
    assert middle == Plant([12.5], [10, 1], 10)
    assert intervals.model_dump() == pytest.approx({"gain": 0.12, "lag": 0.3, "delay": 0.1})


@pytest.mark.parametrize(
    ("gains", "expected"),
    [
        (rules.ziegler_nichols(10, 24, "pi"), (4.5, 20, 0)),
        (rules.ziegler_nichols(10, 24, "pid"), (6, 12, 3)),
        (rules.tyreus_luyben(3.2, 10, "pi"), (1, 22, 0)),
        (rules.tyreus_luyben(2.2, 6.3, "pid"), (1, 13.86, 1)),
        (rules.simc(LAG, "pi"), (1.25, 100, 0)),
        (rules.simc(LEVEL, "pi"), (5, 80, 0)),
        (rules.simc(LEVEL, "pid"), (7.037, 63.33, 3.158)),
        (rules.amigo(Plant([1], [1, 1], 1), "pi"), (0.25, 1, 0)),
        (rules.amigo(Plant([1], [1, 1], 1), "pid"), (0.65, 1.091, 0.3846)),
        (rules.amigo(LEVEL, "pid"), (4.5, 80, 5)),
        (rules.lambda_rule(LAG, "pi", 30), (1, 100, 0)),
        (rules.lambda_rule(LEVEL, "pi", 40), (3.6, 90, 0)),
        (rules.lambda_rule(Plant([12.5], [10, 1], 10), "pid", 7), (0.0706, 15, 3.3333)),
    ],
)
def test_the_baseline_rules(gains, expected):
    assert astuple(gains) == pytest.approx(expected, rel=1e-3)
