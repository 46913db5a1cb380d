"""Figures of Owens and Chotai (1984), as recomputed, and proofs held against the real plants."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import step

from autotuner.analysis.coupled.variation import (
    ErrorBounds,
    error_bounds,
    proof_index,
    spectral_radius,
    total_variation,
)
from autotuner.analysis.coupled.winding import is_stable
from autotuner.design.coupled.from_steps import approximate, design_from_steps, precompensators
from autotuner.design.coupled.regulator import integral_limit, tuning_regulator
from autotuner.errors import Refusal
from autotuner.identify.steps import step_responses
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.steps import StepResponses
from tests.analysis.coupled.systems import BOILER, BOILER_GAINS, WOOD_BERRY, lag, pi, random_group

TIME = np.arange(0, 120, 0.05)
BUMP = np.exp(-TIME / 5) - np.exp(-TIME / 4)


def response(plant, time):
    return np.interp(time - plant.delay, time, step((plant.num, plant.den), T=time)[1], left=0)


def steps_of(group, time=TIME, sigma=0.0, seed=0):
    clean = np.array([[response(plant, time) for plant in row] for row in group.rows])
    return StepResponses(
        time, clean + np.random.default_rng(seed).normal(0, sigma, clean.shape), np.full(clean.shape[:2], sigma)
    )


@pytest.fixture(scope="module")
def boiler():
    return steps_of(BOILER)


def test_the_three_bounds_on_an_error():
    bounds, omega = (
        error_bounds(StepResponses(TIME, BUMP[None, None], np.zeros((1, 1))), 0.0),
        np.geomspace(1e-3, 100, 2000),
    )
    found = [each.item() for each in (bounds.variation, bounds.area, bounds.slope_variation)]
    assert found == pytest.approx([0.16384, 1.0, 0.11342], rel=0.01)
    excess = bounds.at(omega)[:, 0, 0] / abs(Plant([1, 0], [20, 9, 1]).response(omega))
    assert (excess.max(), omega[excess.argmax()]) == pytest.approx((2.5102, 0.69227), rel=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_total_variation_survives_noise(seed):
    noise = np.random.default_rng(seed).normal(0, 0.005, 600)
    assert total_variation(BUMP[::4] + noise) > 3
    assert 0.16 < total_variation(BUMP[::4] + noise, 0.005) < 0.2
    ringing = np.exp(-TIME[::4] / 20) * np.sin(2 * TIME[::4])
    assert total_variation(ringing + noise, 0.005) == pytest.approx(total_variation(ringing), rel=0.05)


def test_the_boiler_without_a_precompensator(boiler):
    model, bounds = approximate(boiler)
    assert bounds.variation == pytest.approx(BOILER_GAINS - np.eye(4), abs=2e-3)
    assert spectral_radius(bounds.variation) == pytest.approx(1.2798, rel=2e-3)
    first = replace(bounds, area=bounds.area + 1e12, slope_variation=bounds.area + np.inf)
    assert proof_index(model, first, [Gains(0.78137)] * 4, [Block()] * 4) == pytest.approx(1, rel=3e-3)


def test_the_boiler_behind_the_inverse_of_its_gains(boiler):
    model = [Plant([lead, 1], [20, 9, 1]) for lead in (5.74838, 5.87455, 5.87455, 5.74838)]
    modelled = np.eye(4)[:, :, None] * np.array([response(plant, TIME) for plant in model])
    bounds = error_bounds(boiler.behind(precompensators(boiler)[0]), modelled)
    assert bounds.variation.sum(axis=0) == pytest.approx([0.24098, 0.26224, 0.26224, 0.24098], rel=1e-3)
    # The source sums columns, which is the same test on a diagonal matrix of those sums.
    sums = ErrorBounds(*(np.diag(each.sum(axis=0)) for each in vars(bounds).values()))
    assert proof_index(model, sums, [pi(3, 0.5)] * 4, [Block()] * 4) == pytest.approx(0.47933, rel=0.01)
    assert proof_index(model, bounds, [pi(3, 0.5)] * 4, [Block()] * 4) < 0.47933


def test_the_precompensator_with_the_least_cross_movement(boiler):
    columns = precompensators(steps_of(BOILER, np.arange(0, 70, 0.5)))[1]
    assert (
        pytest.approx(
            np.array([[1.6223, -0.79928, -0.2679, 0.087665], [-1.0007, 1.7448, -0.23617, -0.14247]]), rel=0.01
        )
        == columns[:, :2].T
    )
    across = error_bounds(boiler.behind(columns), 0.0).variation * (1 - np.eye(4))
    assert across.sum(axis=0) == pytest.approx([0.19752, 0.23206, 0.23206, 0.19752], rel=0.01)


def test_the_level_rig():
    variation = np.array([[0.219, 0.888], [0.332, 0.085]])
    bounds = ErrorBounds(variation, variation, variation, variation + np.inf)
    assert spectral_radius(variation) == pytest.approx(0.69909, rel=1e-4)
    found = proof_index([lag(1, 3.8, 0.3), lag(1.04, 1)], bounds, [pi(1.2, 0.3)] * 2, [Block()] * 2)
    assert found == pytest.approx(0.84875, rel=2e-3)


@pytest.mark.parametrize(
    ("delay", "limits"),
    [
        (0, [3.5241, 1.5347, 0.861, 0.6149]),
        (0.25, [1.7785, 1.034, 0.65856, 0.49613]),
        (0.5, [1.205, 0.78235, 0.53242, 0.41444]),
        (1, [0.74861, 0.53159, 0.3856, 0.31092]),
        (2, [0.4391, 0.32969, 0.25003, 0.20708]),
    ],
)
def test_the_table_of_integral_gains(delay, limits):
    assert [integral_limit(delay, gamma) for gamma in (0.25, 0.5, 0.75, 0.9)] == pytest.approx(limits, rel=1e-3)


def test_the_boilers_tuning_regulator(boiler):
    found = tuning_regulator(boiler, [lag(1, 4)] * 4)
    assert (found.gamma, *found.ki_limits) == pytest.approx((0.70223, *[0.23876] * 4), rel=2e-3)
    assert integral_limit(0, 0.75349) / 4 == pytest.approx(0.21363, rel=1e-3)


def test_a_regulator_is_found_for_an_error_of_any_size():
    ringing = Plant([1], [1, 0.4, 1], 0.5)
    group = replace(WOOD_BERRY, rows=[[ringing, lag(0.3, 2)], [lag(0.2, 3), ringing]])
    found = tuning_regulator(steps_of(group), [lag(1, 1)] * 2)
    assert found.gamma > 1
    at_the_limit = [pi(1e-6, ki) for ki in found.ki_limits]
    assert is_stable(replace(group, decoupler=found.matrix), at_the_limit, [Block()] * 2)


@pytest.mark.parametrize("seed", range(8))
def test_what_noisy_steps_prove_is_true(seed):
    group = random_group(np.random.default_rng(seed), 2 + seed % 2, 1.0)
    blocks = [Block(0.5)] * group.size
    found = design_from_steps(steps_of(group, np.arange(0, 250, 0.5), 0.01, seed), blocks, [Goal()] * group.size)
    assert found.gains
    for manual in itertools.product((0, 1), repeat=group.size):
        assert is_stable(
            group, [Gains(0) if off else own for off, own in zip(manual, found.gains, strict=True)], blocks
        )
    assert is_stable(group, [pi(2e-6 * ki, 2 * ki) for ki in found.first_ki], blocks)


def test_the_boiler_can_only_be_proved_behind_a_decoupler():
    blocks = [Block(0.2)] * 4
    found = design_from_steps(steps_of(BOILER, np.arange(0, 50, 0.2), 0.003), blocks, [Goal()] * 4)
    assert (found.gains, found.first_ki) == (None, None)
    assert is_stable(replace(BOILER, decoupler=found.decoupled.decoupler), found.decoupled.gains, blocks)


def record(moves, length=700.0):
    time = np.arange(0, length)
    ops = 40 + np.array([sum((size * (time >= at) for at, op, size in moves if op == j), 0 * time) for j in range(2)])
    pvs = [
        sum(size * response(replace(row[op], delay=row[op].delay + at), time) for at, op, size in moves)
        for row in WOOD_BERRY.rows
    ]
    return time, ops, 7 + np.array(pvs) + np.random.default_rng(0).normal(0, 0.05, (2, len(time)))


def test_steps_are_cut_from_a_record_and_averaged():
    found = step_responses(*record([(30, 0, 2), (200, 0, -1), (400, 1, -0.5)]))
    assert found.responses == pytest.approx(steps_of(WOOD_BERRY, found.time).responses, abs=0.45)
    assert found.gains == pytest.approx(np.array([[12.8, -18.9], [6.6, -19.4]]), rel=0.01)
    assert found.noise[:, 1] == pytest.approx([0.1, 0.1], rel=0.3)


@pytest.mark.parametrize(
    ("moves", "words"),
    [
        ([(30, 0, 1)], "OP 2 was never stepped"),
        ([(30, 0, 1), (33, 1, 1)], "one OP at a time"),
        ([(30, 0, 1), (65, 1, 1)], "still moving"),
    ],
)
def test_a_record_that_holds_no_clean_steps_is_refused(moves, words):
    with pytest.raises(Refusal, match=words):
        step_responses(*record(moves))
