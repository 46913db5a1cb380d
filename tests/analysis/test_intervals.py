"""The tabulated figures are those of Laughlin (1988), recomputed."""

import itertools
import math

import numpy as np
import pytest

from autotuner.analysis.frequency import controller_response
from autotuner.analysis.intervals import corners, disc_test, multiplicative_bound, outline, worst_case
from autotuner.analysis.margins import margins
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Intervals
from autotuner.model.plant import Plant


@pytest.mark.parametrize(
    ("intervals", "closed_loop", "nominal", "worst", "by_disc"),
    [
        (Intervals(gain=0.12, lag=0.3, delay=0.1), 7, 1.6886, 2.3746, 2.9254),
        (Intervals(gain=0.02, lag=0.02, delay=0.01), 4, 1.9492, 2.0238, 2.0403),
    ],
)
def test_worst_peak_of_the_imc_pid(intervals, closed_loop, nominal, worst, by_disc):
    plant, gains = Plant([12.5], [10, 1], 10), Gains(15 / 12.5 / (closed_loop + 10), 15, 10 / 3)
    block = Block(form="series", filter_ratio=0, filter_time=5 * closed_loop / (closed_loop + 10))
    assert margins(plant, gains, block).ms == pytest.approx(nominal, rel=1e-3)
    assert worst_case(plant, gains, block, intervals).ms == pytest.approx(worst, rel=1e-3)
    assert disc_test(plant, gains, block, intervals).ms == pytest.approx(by_disc, rel=1e-3)


@pytest.mark.parametrize(
    ("width", "bounds", "reaches_one"),
    [(0.1, [0.1032, 0.2265, 0.4195, 1.0926, 2.2221], 9.0228), (0.5, [0.5202, 1.4199, 2.9908, 3.9564, 3.9972], 0.623)],
)
def test_the_multiplicative_bound(width, bounds, reaches_one):
    intervals, omega = Intervals(gain=width, lag=width, delay=width), np.array([0.1, 1, 3, 10, 40, reaches_one])
    assert multiplicative_bound(Plant([1], [1, 1], 1), intervals, omega) == pytest.approx([*bounds, 1], rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "gains", "block"),
    [
        (Plant([-1], [2, 1, 0], 0.5), Gains(-0.3, 12, 1.5), Block(0.1)),
        (Plant([1], [1, 0.3, 1], 4), Gains(0.05, 0.6), Block()),
        (Plant([1], [1, 1], 1.3), Gains(0.4, 1.5, 0.2), Block(1)),
    ],
)
def test_no_plant_in_the_intervals_is_worse(plant, gains, block):
    found = worst_case(plant, gains, block, Intervals(gain=0.3, lag=0.3, delay=0.3))
    factors = np.linspace(0.7, 1.3, 7)
    tried = [margins(plant.scaled(*each), gains, block) for each in itertools.product(factors[::3], factors, factors)]
    assert 0.999 < found.ms / max(each.ms for each in tried) < 1.02
    assert 0.999 < found.mt / max(each.mt for each in tried) < 1.02


def test_instability_between_stable_corners_is_found():
    plant, gains, intervals = Plant([1], [1, 0.02, 1], 7.85), Gains(0.1), Intervals(delay=0.38)
    assert all(margins(corner, gains, Block()).stable for corner in corners(plant, intervals))
    assert worst_case(plant, gains, Block(), intervals).ms == math.inf


def test_the_outline_is_as_wide_as_the_plants_spread():
    plant, gains, intervals, at = (
        Plant([1], [3, 1], 1),
        Gains(1, 3),
        Intervals(gain=0.2, lag=0.3, delay=0.2),
        np.array([0.8]),
    )
    values = np.array([each.response(at)[0] for each in corners(plant, intervals)]) * controller_response(
        gains, Block(), at
    )
    rim = outline(plant, gains, Block(), intervals, 0.8)
    for part in (np.abs, np.angle):
        assert (part(rim).min(), part(rim).max()) == pytest.approx((part(values).min(), part(values).max()))
