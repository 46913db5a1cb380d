from functools import cache

import numpy as np
import pytest

from autotuner.control.predictive import RunningPredictive
from autotuner.design.laws.predictive import unit_steps
from autotuner.design.laws.soft import design_soft_group
from autotuner.errors import Refusal
from autotuner.model.coupled import Group
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

COLUMN = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]
"""Wood and Berry (1973)."""


def group(rows, factors=None, more_delay=0.0):
    factors = np.ones((2, 2, 3)) if factors is None else factors
    return Group(
        [[Plant.first_order(*np.add(each, (0, 0, more_delay))) for each in row] for row in np.multiply(rows, factors)]
    )


@cache
def column_law():
    return design_soft_group(group(COLUMN), Goal(ms=1.6), 0.5).controller


def closed_loop(plant, sp, scans=700):
    steps, running = unit_steps(plant, 0.5), RunningPredictive(column_law(), (0, 0), (0, 0), (0, 0), [(-9, 9)] * 2)
    steps = np.concatenate((steps, np.repeat(steps[-1:], scans, axis=0)))[:scans]
    pv, last = np.zeros((scans, 2)), np.zeros(2)
    for k in range(scans):
        op = np.array(running.step(sp, pv[k]))
        pv[k:] += steps[: scans - k] @ (op - last)
        last = op
    return pv


def test_a_step_of_one_sp_hardly_moves_the_other_pv():
    pv = closed_loop(group(COLUMN, more_delay=0.5), (1, 0))
    assert pv[-1] == pytest.approx((1, 0), abs=1e-3)
    assert abs(pv[:, 1]).max() < 0.15
    assert pv[:, 0].max() < 1.05


@pytest.mark.parametrize("seed", range(6))
def test_it_settles_on_plants_at_the_corners_of_the_uncertainty(seed):
    random = np.random.default_rng(seed)
    plant = group(COLUMN, random.choice([0.9, 1.1], (2, 2, 3)), random.choice([0, 1]))
    assert closed_loop(plant, (1, -1))[-50:] == pytest.approx(np.tile((1, -1), (50, 1)), abs=0.01)


def test_ops_that_act_almost_alike_are_refused():
    """A gain that is 5% off turns the sign of the determinant, and no integral action survives that."""
    with pytest.raises(Refusal, match="too much alike"):
        design_soft_group(group([[(1, 5, 1), (1, 5, 1)], [(1, 5, 1), (1.05, 5, 1)]]), Goal(), 0.5)


def test_a_plausible_model_of_the_other_sign_is_refused():
    flipped = group(COLUMN, np.array([[(1, 1, 1), (1.5, 1, 1)], [(1.5, 1, 1), (1, 1, 1)]]))
    with pytest.raises(Refusal, match="too rough"):
        design_soft_group(group(COLUMN), Goal(ms=1.6), 1.0, None, [flipped])
