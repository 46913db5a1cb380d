"""The figures are those of Crowe (2004), chapters 2 and 3, recomputed."""

import cmath

import numpy as np
import pytest

from autotuner.analysis.margins import margins
from autotuner.design.iterative import next_candidate
from autotuner.design.problem import Problem
from autotuner.design.reach import reachable
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.errors import InputError
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.response import Point

IDEAL = Block(filter_ratio=0)
INVERSE, SIXTH, DELAYED = Plant([-0.2, 1], [1, 3, 3, 1]), Plant([1], np.poly([-1] * 6)), Plant([1], [1, 7, 15, 9], 1)


@pytest.mark.parametrize(
    ("plant", "goal", "solutions"),
    [
        (INVERSE, {"structure": "pi", "gm": 3, "pm": 45}, [(0.79137, 0.51213, 0), (0.075485, 0.3026, 0)]),
        (SIXTH, {"structure": "pi", "gm": 3, "pm": 60}, [(0.425, 0.1543, 0)]),
        (SIXTH.scaled(gain=-1), {"structure": "pi", "ms": 1.7, "pm": 60}, [(-0.46506, -0.15894, 0)]),
        (DELAYED, {"structure": "pi", "ms": 1.7, "pm": 60}, [(4.1468, 3.2369, 0)]),
        (DELAYED, {"gm": 3, "pm": 60, "crossover": 0.45}, [(6.0833, 4.5453, 4.5536), (6.0833, 4.0694, 2.2031)]),
    ],
)
def test_every_exact_solution_is_found(plant, goal, solutions):
    found = design(plant, IDEAL, Goal(exact=True, **goal))
    gains = [(each.kp, each.ki, each.kd) for each in (found.gains, *found.alternatives)]
    assert np.array(gains) == pytest.approx(np.array(solutions), rel=2e-4)


@pytest.mark.parametrize(
    ("plant", "rows"),
    [
        (INVERSE, "2110000 0221110 0002111 0000211 0000021 0000022 0000002"),
        (SIXTH, "0011111 0000111 0000011 0000001 0000000 0000000 0000000"),
    ],
)
def test_the_map_of_reachable_pairs(plant, rows):
    found = reachable(Problem(plant, IDEAL, Goal(structure="pi", gm=3, pm=45, exact=True)))
    assert ["".join(map(str, row)) for row in found.met] == rows.split()


def test_an_unreachable_pair_names_reachable_ones_and_is_met_as_bounds():
    with pytest.raises(Unreachable, match="gm 3 with pm 55") as caught:
        design(SIXTH, IDEAL, Goal(structure="pi", gm=3, pm=45, exact=True))
    assert caught.value.reachable.exact
    found = design(SIXTH, IDEAL, Goal(structure="pi", gm=3, pm=45))
    assert found.margins.gm >= 3
    assert found.margins.pm >= 45
    assert found.gains.ki > 0.1543  # that of the exact design for pm 60, which is within these bounds


@pytest.mark.parametrize(
    "block", [Block(), Block(0.2), Block(0.1, "series"), Block(0.1, filter_ratio=0, derivative="four_sample")]
)
@pytest.mark.parametrize(
    "goal", [{"gm": 3, "pm": 60}, {"ms": 1.65, "pm": 60}, {"gm": 4}, {"pm": 50}, {"ms": 1.6, "gm": 3}]
)
def test_an_exact_pid_holds_in_the_blocks_own_equation(block, goal):
    found = design(DELAYED, block, Goal(exact=True, **goal))
    assert found.gains.td > 0
    for gains in (found.gains, *found.alternatives):
        assert {key: margins(DELAYED, gains, block).as_dict()[key] for key in goal} == pytest.approx(goal, rel=1e-3)


def test_an_exact_design_still_answers_for_the_uncertainty():
    with pytest.raises(Unreachable, match="stated uncertainty"):
        design(SIXTH, IDEAL, Goal(structure="pi", gm=3, pm=60, exact=True, uncertainty={"gain": 0.8}))


def iterate(plant, gains, goal, steps, block=IDEAL):
    history = []
    for _ in range(steps):
        found = margins(plant, gains, block)
        omega = np.array([found.crossovers[0], found.phase_crossovers[0] if goal.gm else found.ms_omega])
        points = [Point(w, *cmath.polar(value)) for w, value in zip(omega, plant.response(omega), strict=True)]
        gains = next_candidate(gains, block, goal, *points).gains
        history.append((gains.kp, gains.ki))
    return np.array(history)


def test_the_on_line_form_takes_the_steps_of_the_source():
    history = iterate(SIXTH, Gains(0.9372, 0.9372 / 0.1077), Goal(gm=3, pm=60), 80)
    assert history[:3] == pytest.approx(
        np.array([(0.61427, 0.16841), (0.57067, 0.16947), (0.54863, 0.16808)]), rel=1e-3
    )
    assert history[-1] == pytest.approx((0.425, 0.1543), rel=1e-3)


def test_the_on_line_form_for_ms_and_pm():
    history = iterate(DELAYED, Gains(7.064, 7.064 / 1.938), Goal(ms=1.7, pm=60), 80)
    assert history[-1] == pytest.approx((4.1468, 3.2369), rel=2e-3)


def test_the_on_line_form_allows_for_the_scan():
    kp, ki = iterate(SIXTH, Gains(0.9, 9), Goal(gm=3, pm=60), 80, Block(0.5))[-1]
    found = margins(SIXTH, Gains(kp, kp / ki), Block(0.5))
    assert (found.gm, found.pm) == pytest.approx((3, 60), rel=2e-3)


def test_the_on_line_form_needs_two_margins():
    with pytest.raises(InputError, match="pm"):
        next_candidate(Gains(1, 1), IDEAL, Goal(), Point(1, 1, -1), Point(2, 1, -2))


def test_an_exact_pid_is_found_where_few_exist():
    plant = Plant([4.1052616], [965083.21, 1964.773, 1.0], 98.2386)
    found = design(plant, Block(16), Goal(gm=3, pm=60, exact=True)).margins
    assert (found.gm, found.pm) == pytest.approx((3, 60))
