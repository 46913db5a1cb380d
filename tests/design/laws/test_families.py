"""segall_laws.json holds the figures of Segall (1993), chapters 2 and 3, recomputed."""

import json
import math
from pathlib import Path

import control
import numpy as np
import pytest

from autotuner.analysis.intervals import worst_case
from autotuner.analysis.laws.nyquist import recovers_from_limits
from autotuner.analysis.laws.simulation import simulate, step_response
from autotuner.analysis.margins import is_stable, margins
from autotuner.analysis.performance import op_noise
from autotuner.analysis.region import region
from autotuner.control.law import RunningLaw
from autotuner.design.laws import families
from autotuner.design.laws.tuning import tune_law
from autotuner.design.problem import Problem
from autotuner.design.result import Unreachable
from autotuner.errors import Refusal
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.goal import Goal, Intervals
from autotuner.model.plant import Plant

FIGURES = json.loads(Path(__file__).with_name("segall_laws.json").read_text())
UNIT = Plant([1], [1, 1], 1)


def rows(name):
    return pytest.mark.parametrize("row", FIGURES[name], ids=lambda row: row["law"])


def built(name, plant, scan, setting):
    """The source gives a filter by its pole."""
    if name in ("deadbeat", "dahlin"):
        setting = setting and -scan / math.log(setting)
    return getattr(families, name)(plant, scan, setting)


def step(plant, law, seconds):
    """The course, and its ISE and IAE over exactly `seconds`."""
    course = simulate(plant, RunningLaw(law), law.scan, np.ones(math.ceil(seconds / law.scan)))
    time = np.linspace(0, seconds, 40_001)
    error = 1 - np.interp(time, course.time, course.pv)
    return course, np.trapezoid(error**2, time), np.trapezoid(abs(error), time)


@rows("continuous")
def test_on_a_fast_scan_the_region_is_the_continuous_one(row):
    scan = 0.001
    law = getattr(families, row["law"])(UNIT, scan, row["setting"] / (scan**2 if row["law"] == "lq" else 1))
    assert margins(UNIT, law, Block(scan)).gm == pytest.approx(row["gain_limit"], rel=0.005)
    assert step(UNIT, law, 6)[1] == pytest.approx(row["ise"], rel=0.005)
    for gain, more, less in row["region"]:
        found = margins(UNIT.scaled(gain=gain), law, Block(scan))
        assert found.stable
        assert (found.delay, found.delay_down) == pytest.approx((more, less and -less), abs=0.005)


@rows("steps")
def test_untuned_laws_between_the_scans(row):
    plant = Plant(**row["plant"])
    course, ise, iae = step(plant, built(row["law"], plant, row["scan"], 0), 10)
    assert (ise, iae, course.pv.max()) == pytest.approx((row["ise"], row["iae"], row["y_max"]), rel=0.005, abs=0.002)
    assert course.op[: len(row["u"])] == pytest.approx(row["u"][: len(course.op)], rel=1e-4, abs=1e-3)


@rows("tuning")
def test_what_the_tuning_parameter_does(row):
    plant = Plant([1], [4, 1], 0.4)
    course = step(plant, built(row["law"], plant, 1, row["setting"]), 40)[0]
    assert course.op[:12] == pytest.approx(row["u"], abs=1e-3)
    assert course.pv.max() == pytest.approx(row["y_max"], abs=2e-3)


@rows("robustness")
def test_the_true_room_for_dead_time_is_not_that_of_the_crossovers(row):
    plant, block = Plant([1], [1, 1], row["delay"]), Block(row["Tc"])
    law = built(row["law"], plant, block.scan, 0)
    found, (room,) = margins(plant, law, block), region(plant, law, block, [1])
    quasi, true = ((row[f"{k}_dT_plus"], -(row[f"{k}_dT_minus"] or 0)) for k in ("quasi", "true"))
    assert (found.gm, *found.crossovers) == pytest.approx((row["gain_limit"], *row["crossovers"]), rel=0.002)
    assert (found.delay, found.delay_down or 0) == pytest.approx(quasi, rel=0.003)
    assert (room.delay_up, room.delay_down or 0) == pytest.approx(true, rel=0.003, abs=3e-4)


@rows("equal_robustness")
def test_laws_of_equal_delay_margin(row):
    plant = Plant([1], row["den"])
    law = built(row["law"], plant, row["Tc"], row["lam"])
    course, ise, _ = step(plant, law, 10)
    assert (ise, course.op[0], course.op.max()) == pytest.approx((row["ise"], row["first_u"], row["max_u"]), rel=0.005)
    assert not row["lam"] or margins(plant, law, Block(law.scan)).delay == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize(
    ("widths", "lag", "expected"),
    [((0.1, 0.1, 0.1), 1, 0.526), ((0.1, 0.5, 0.5), 3, 2.407), ((0.5, 0.1, 0.1), 0.5, 1.117), ((0, 0, 0.1), 10, 0.193)],
)
def test_the_smith_predictors_lambda_is_that_of_laughlins_table(widths, lag, expected):
    goal = Goal(ms=2, uncertainty=Intervals(**dict(zip(("gain", "lag", "delay"), widths, strict=True))))
    law = tune_law("smith", Problem(Plant([1], [lag, 1], 1), Block(0.01), goal))
    assert law.setting[1] == pytest.approx(expected, rel=0.01, abs=0.01)


def test_the_worst_peak_of_laughlins_example():
    plant, intervals = Plant([12.5], [10, 1], 10), Intervals(gain=0.12, lag=0.3, delay=0.1)
    law, block = families.smith(plant, 0.02, 7), Block(0.02)
    assert margins(plant, law, block).ms == pytest.approx(1.58, abs=0.005)
    assert worst_case(plant, law, block, intervals).ms == pytest.approx(2.147, abs=0.005)


def closed_loop_radius(plant, law):
    z = control.tf([1, 0], [1], law.scan)

    def system(source):
        found = (
            control.ss(source.gain * z**-source.delay)
            if source.delay
            else control.ss([], [], [], source.gain, law.scan)
        )
        for b1, b2, a1, a2, n in source.sections:
            gap = [0] * (n - 1)
            found *= control.ss(control.tf([1, *gap, b1, *gap, b2], [1, *gap, a1, *gap, a2], law.scan))
        return found

    held = control.c2d(control.ss(control.tf(plant.num, plant.den)), law.scan) * control.ss(
        z ** -round(plant.delay / law.scan)
    )
    return abs(control.feedback(system(law.inverse), held - system(law.model)).poles()).max()


@pytest.mark.parametrize("name", families.LAWS)
def test_the_stability_test_agrees_with_the_closed_loop_poles(name):
    model, random, verdicts = Plant([-2, 1], [8, 6, 1], 3), np.random.default_rng(3), []
    law = families.LAWS[name].build(model, 0.5, 3)
    for kind in range(12):
        den = [8, random.uniform(0.3, 8), [1, 1, 1, 1, 0, -0.05][kind % 6]]
        plant = Plant(np.array([-2, 1]) * random.uniform(-0.1, 2), den, 0.5 * random.integers(1, 12))
        verdicts.append(is_stable(plant, law, Block(0.5)))
        assert verdicts[-1] == (closed_loop_radius(plant, law) < 1)
    assert set(verdicts) == {True, False}


@pytest.mark.parametrize("name", families.LAWS)
@pytest.mark.parametrize(
    "plant",
    [Plant([-3], [1], 5), Plant([1], np.poly([-1] * 8), 1), Plant([6, 1], [4, 1, 1], 2), Plant([1], [2e4, 300, 1], 30)],
    ids=["pure delay", "eighth order", "lead and resonance", "fast scan"],
)
def test_every_law_removes_a_load_on_any_settling_plant(name, plant):
    law = families.LAWS[name].build(plant, 0.5, 2 * plant.delay + 4)
    course = simulate(plant, RunningLaw(law), 0.5, np.zeros(4000), load=1)
    assert course.op[-1] == pytest.approx(-1, abs=1e-3)


def test_a_slow_tail_is_counted_in_the_error():
    """A Smith predictor leaves a load to die away with the plant's own lag. Its IAE is gain*(delay + lambda)."""
    plant = Plant([2], [30_000, 1], 10)
    assert step_response(plant, families.smith(plant, 0.5, 20), Block(0.5), load=True).iae == pytest.approx(
        60, rel=0.01
    )


def test_op_noise_is_that_of_a_simulation():
    law, random = families.imc(UNIT, 0.1, 0.5), np.random.default_rng(0)
    course = simulate(UNIT, RunningLaw(law), 0.1, 0.3 * random.normal(size=20_000))
    assert op_noise(UNIT, law, Block(0.1), Noise(0.3)) == pytest.approx(course.op.std(), rel=0.03)


def test_a_correction_that_could_keep_op_swinging_between_its_limits_is_left_out():
    plant = Plant([1], np.poly([-1] * 4), 1)
    swinging = families.deadbeat(plant, 0.1, 0.6)
    safe = tune_law("deadbeat", Problem(plant, Block(0.1), Goal()), 0.6)
    assert not recovers_from_limits(plant, swinging)
    assert recovers_from_limits(UNIT, families.deadbeat(UNIT, 0.1, 0.5))
    ends = [
        simulate(plant, RunningLaw(law, op_limits=(-1.3, 1.3)), 0.1, np.ones(1500)).op[-300:]
        for law in (swinging, safe)
    ]
    assert np.ptp(ends[0]) > 2
    assert ends[1] == pytest.approx(1)


def test_robustness_alone_does_not_buy_impossible_moves():
    """Inverting five lags is robust enough, but would ask for moves of thousands. The ultimate gain is 2.9."""
    law = tune_law(
        "imc", Problem(Plant([1], np.poly([-1] * 5)), Block(0.02), Goal(ms=2, uncertainty=Intervals(gain=0.05)))
    )
    assert 10 < law.kp <= 5 * 2.89


def test_a_law_that_cannot_be_slower_than_the_open_loop_says_so():
    with pytest.raises(Unreachable, match="at its slowest"):
        tune_law("modified-lq", Problem(Plant([1], [1, 1], 10), Block(0.2), Goal(ms=1.4)))


@pytest.mark.parametrize("plant", [Plant.integrating(1, 2), Plant([1], [5, -1], 1), Plant([1], [1, 1], 1e4)])
def test_plants_that_suit_no_law_are_refused(plant):
    with pytest.raises(Refusal, match=r"settles by itself|scans"):
        tune_law("imc", Problem(plant, Block(1), Goal()))
