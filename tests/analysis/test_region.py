"""The figures are those of Segall (1993), chapters 2 and 3, recomputed."""

import math

import numpy as np
import pytest

from autotuner.analysis.margins import delay_limits, is_stable, margins
from autotuner.analysis.region import region
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant

UNIT, RIVERA = Plant([1], [1, 1], 1), Gains(1.153846, 1.5, 0.3333333)


@pytest.mark.parametrize(
    ("filter_ratio", "gain_limit", "more_delay"),
    [
        (0, 2.016975, [1.358705, 0.8897996, 0.5472771, 0.2686436, 0.116385]),
        (10, 1.911561, [1.348098, 0.8663041, 0.5035038, 0.1935664, 0.01401126]),
    ],
)
def test_the_continuous_region(filter_ratio, gain_limit, more_delay):
    block = Block(filter_ratio=filter_ratio)
    slices = region(UNIT, RIVERA, block, [1, 1.25, 1.5, 1.75, 1.9, 2.1])
    assert margins(UNIT, RIVERA, block).gm == pytest.approx(gain_limit, rel=1e-5)
    assert [each.delay_up for each in slices] == pytest.approx(more_delay, rel=1e-3)
    assert {each.delay_down for each in slices} == {None}


@pytest.mark.parametrize(
    ("omega", "angles", "limits"),
    [
        ([1.8, 2.1], [-2, 2.1], (1.0, 1.111111)),
        (
            [0.9498917, 4.850021, 6.625591, 11.00059, 12.33074],
            [1.052399, -1.178419, 1.286473, -1.676056, 1.834063],
            (0.1487391, 0.1523605),
        ),
    ],
)
def test_every_crossover_counts(omega, angles, limits):
    assert delay_limits(np.array(omega), np.array(angles), np.array(angles) > 0) == pytest.approx(limits, rel=1e-5)


@pytest.mark.parametrize("scan", [0.01, 0.1, 1])
def test_a_deadbeat_loop_survives_one_more_scan(scan):
    pole = math.exp(-scan)
    plant, gains = Plant([1], [1, 1]), Gains(pole / (1 - pole), scan * pole / (1 - pole))
    found = margins(plant, gains, Block(scan))
    assert (found.gm, found.pm, *found.crossovers) == pytest.approx((2, 60, math.pi / 3 / scan))
    assert region(plant, gains, Block(scan), [1])[0].delay_up == pytest.approx(scan, rel=2e-3)


def test_a_slow_scan_leaves_less_room_than_the_crossovers_say():
    plant, gains, block = Plant([1], [1, 1], 0.6), Gains(1.6), Block(1)
    found = margins(plant, gains, block)
    changes = np.arange(0, 2, 0.002)
    first = next(change for change in changes if not is_stable(Plant([1], [1, 1], 0.6 + change), gains, block))
    assert found.delay > 1.2 * first
    assert region(plant, gains, block, [1])[0].delay_up == pytest.approx(first, abs=0.003)


def test_less_dead_time_can_upset_a_resonant_loop():
    plant, gains = Plant([1], [1, 0.02, 1], 4.5), Gains(0.1)
    (found,) = region(plant, gains, Block(), [1])
    assert is_stable(Plant([1], [1, 0.02, 1], 4.5 - 0.99 * found.delay_down), gains, Block())
    assert not is_stable(Plant([1], [1, 0.02, 1], 4.5 - 1.01 * found.delay_down), gains, Block())


def test_an_unstable_loop_has_no_region():
    assert region(UNIT, Gains(5, 1), Block()) == ()
