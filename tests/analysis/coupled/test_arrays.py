"""Figures of Jensen (1981), as recomputed."""

from dataclasses import replace

import numpy as np
import pytest

from autotuner.analysis.coupled import arrays, matrix
from autotuner.analysis.coupled.coupling import coupling
from autotuner.analysis.coupled.interaction import at_rest, interaction, niederlinski, relative_gains
from autotuner.analysis.coupled.loci import exact_loci
from autotuner.model.block import Block
from autotuner.model.coupled import Group
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant
from tests.analysis.coupled.systems import BOILER, CONTINUOUS, EVAPORATOR, WOOD_BERRY, lag

OMEGA = np.geomspace(1e-5, 30, 1500)
FAST_ACROSS = Group([[lag(2, 10, 1), lag(1.5, 1, 1)], [lag(1.5, 1, 1), lag(2, 10, 1)]])


def loops(system, kp, omega=OMEGA, scan=None):
    return matrix.plant_matrix(system, [Block(scan)] * system.size, omega) * np.array(kp)


def test_a_relative_gain_near_one_can_hide_interaction():
    group = Group([[lag(1, 1), lag(0.05, 10)], [lag(1, 2), lag(1, 1)]])
    assert interaction(group).rga[1][1] == pytest.approx(1.0526, rel=1e-4)
    found = arrays.transmittances(loops(group, 1), np.ones((len(OMEGA), 2)))
    assert found.closed[0].real == pytest.approx(np.array([[0.49367, 0.012658], [0.25316, 0.49367]]), rel=1e-4)
    assert found.parallel[0, 0].real == pytest.approx(0.95 / 3.95, rel=1e-4)  # det(GK)/det(I + GK)
    assert "SP of loop 1 disturbs loop 2 by up to 25%" in coupling(group, [Gains(1)] * 2, CONTINUOUS).sentences[0]


def test_static_and_dynamic_relative_gains():
    found = interaction(FAST_ACROSS, 1.0)
    assert (found.rga[0][0], found.niederlinski) == pytest.approx((2.2857, 0.4375), rel=1e-4)
    assert relative_gains(loops(FAST_ACROSS, 1, np.ones(1)))[0, 0, 0] == pytest.approx(-0.0058055 + 0.03495j, rel=1e-3)
    assert niederlinski(at_rest(FAST_ACROSS)[:, ::-1]) == pytest.approx(-0.77778, rel=1e-4)
    assert found.best_pairing == (0, 1)
    assert "other paths are the stronger" in found.sentences[-1]


def test_pairing_advice_undoes_a_shuffle():
    shuffled = Group([[row[j] for j in (2, 0, 3, 1)] for row in BOILER.rows], names="abcd")
    found = interaction(shuffled)
    assert found.best_pairing == (1, 3, 0, 2)
    assert "the PV of a with the OP of b" in " ".join(found.sentences)


def test_relative_gains_of_a_tank_are_those_of_its_slopes():
    group = Group([[Plant.integrating(0.1), Plant.integrating(-0.1)], [lag(1, 5), lag(3, 5)]])
    assert interaction(group).rga[0] == pytest.approx((0.75, 0.25))


def test_singular_gains_have_no_relative_gains():
    found = interaction(Group([[lag(1, 5), lag(2, 5)], [lag(2, 5), lag(4, 9)]]), 1.0)
    assert (found.rga, found.best_pairing) == (None, None)
    assert "singular" in found.sentences[0]


def test_dominance_by_pairs_and_by_the_perron_root():
    difference = np.eye(2) + loops(Group([[lag(3, 1), lag(6, 1)], [lag(2, 1), lag(4.1, 1)]]), 1)
    assert arrays.pair_dominance(difference).max() == pytest.approx(0.58824, rel=1e-4)
    assert arrays.perron_root(difference).max() == pytest.approx(0.76696, rel=1e-4)
    assert arrays.column_radii(difference[0]) / [4, 5.1] == pytest.approx([0.5, 1.1765], rel=1e-4)
    assert arrays.perron_root(np.array([[3.0, 6], [1, 4]])) == pytest.approx(0.70711, rel=1e-4)
    triangular = np.array([[1.0, 0, 0], [2, 1, 0], [2, 2, 1]])
    assert (arrays.pair_dominance(triangular)[0, 1], arrays.perron_root(triangular)) == (8, 0)


@pytest.mark.parametrize(
    ("system", "by_columns", "by_rows", "perron"),
    [
        (replace(EVAPORATOR, decoupler=None), (8.603, 0, 0), (0.19749, 1.3499, 1.4295), 0.44439),
        (EVAPORATOR, (3.87, 0, 0), (0.03074, 0.13193, 0.80856), 0.17533),
    ],
)
def test_dominance_of_the_evaporator(system, by_columns, by_rows, perron):
    difference, pairs = np.eye(3) + loops(system, 1, np.geomspace(0.0038, 7.73, 600)), np.triu_indices(3, 1)
    assert arrays.pair_dominance(difference).max(axis=0)[pairs] == pytest.approx(by_columns, rel=0.02)
    assert arrays.pair_dominance(difference.swapaxes(1, 2)).max(axis=0)[pairs] == pytest.approx(by_rows, rel=0.02)
    assert arrays.perron_root(difference).max() == pytest.approx(perron, rel=0.02)


@pytest.mark.parametrize(("kp", "perron"), [((11.2, 12.2, 25.1), 0.53605), ((7.2, 3.6, 15.6), 0.38129)])
def test_dominance_of_the_sampled_evaporator(kp, perron):
    assert coupling(EVAPORATOR, list(map(Gains, kp)), [Block(64 / 60)] * 3).perron == pytest.approx(perron, rel=0.02)


def test_bands_of_the_column():
    found = coupling(WOOD_BERRY, [Gains(0.49927, 16.7), Gains(-0.061141, 14.4)], CONTINUOUS)
    assert (*found.gain_limits, found.perron) == pytest.approx((0.97489, -0.22604, 0.70876), rel=5e-3)
    for kp, pair in (((0.89, -0.12), 0.33841), ((0.56, -0.085), 0.27442), ((0.53, -0.13), 0.32798)):
        assert arrays.pair_dominance(np.eye(2) + loops(WOOD_BERRY, kp)).max() == pytest.approx(pair, rel=1e-3)


@pytest.mark.parametrize("inverse", [False, True])
def test_the_exact_loci_lie_in_ostrowskis_bands(inverse):
    values = loops(BOILER, 0.4)
    exact = exact_loci(values, np.ones((len(OMEGA), 4))) ** (-1 if inverse else 1)
    values = np.linalg.inv(values).swapaxes(1, 2) if inverse else values
    wide, narrow = arrays.column_radii(values), arrays.ostrowski_radii(values, 1)
    dominant = (wide < abs(1 + arrays.diagonal(values))).all(axis=1)
    assert dominant.sum() > 100
    assert (abs(exact - arrays.diagonal(values)) <= narrow)[dominant].all()
    assert (narrow < wide)[dominant].all()


def test_characteristic_loci_keep_to_their_branches():
    first, second = lag(1, 1, 0.3).response(OMEGA), lag(3, 10).response(OMEGA)
    mixing = np.array([[1, 2], [0.5, -1]])
    values = mixing @ (np.column_stack((first, second))[:, :, None] * np.eye(2)) @ np.linalg.inv(mixing)
    found = arrays.characteristic_loci(values)
    assert found[:, np.argsort(found[0].real)] == pytest.approx(np.column_stack((first, second)))
