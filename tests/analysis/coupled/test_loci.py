"""Figures of Crowe (2004) and Jensen (1981), as recomputed."""

from dataclasses import replace

import numpy as np
import pytest

from autotuner.analysis.coupled import matrix
from autotuner.analysis.coupled.loci import coupled_margins, outer_locus
from autotuner.analysis.coupled.verdict import CoupledProblem, op_noise
from autotuner.analysis.margins import margins
from autotuner.model.block import Block
from autotuner.model.coupled import Group
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from tests.analysis.coupled.roots import closed_loop_roots
from tests.analysis.coupled.systems import CONTINUOUS, CROWE, EVAPORATOR, WOOD_BERRY, lag, pi


@pytest.mark.parametrize(
    ("inner", "omega", "size", "degrees"),
    [
        (pi(2.818, 1.401), 0.208053, 2.91925, -180),
        (pi(2.8248, 2.9339), 0.022637, 19.003, -30),
        (pi(2.8248, 2.9339), 0.0765744, 12.4431, -90),
        (pi(2.8248, 2.9339), 0.146701, 6.05571, -140),
        (pi(2.8248, 2.9339), 0.239558, 2.64214, -180),
    ],
)
def test_the_plant_that_the_outer_loop_sees(inner, omega, size, degrees):
    found = matrix.composite(CROWE, inner, CONTINUOUS, np.array([omega]))[0]
    assert found == pytest.approx(size * np.exp(1j * np.radians(degrees)), rel=1e-4)


@pytest.mark.parametrize(
    ("inner", "outer", "omega", "size", "inner_gm", "stable"),
    [
        (pi(2.8248, 2.9339), pi(0.1323, 0.0054), 0.20939, 0.45709, 2.00002, True),
        (pi(8, 2.9339), pi(0.1323, 0.0054), 0.219713, 0.389086, 0.86696, False),
        (pi(0.5, 0.3), pi(0.2, 0.008), 0.105808, 1.14037, 13.0923, False),
    ],
)
def test_the_one_point_test_and_the_full_one(inner, outer, omega, size, inner_gm, stable):
    found = coupled_margins(CROWE, (inner, outer), CONTINUOUS)
    assert outer_locus(CROWE, (inner, outer), CONTINUOUS, np.array([omega]))[0] == pytest.approx(-size, rel=1e-4)
    assert found.loops[1].phase_crossovers[0] == pytest.approx(omega, rel=1e-3)
    assert (found.loops[0].gm, found.stable) == (pytest.approx(inner_gm, rel=1e-3), stable)


def test_the_column_at_the_crossover_of_its_first_loop():
    sizes, phases = [[0.476506, 0.559665], [0.376086, 0.837356]], [[-3.14096, 3.0614], [-0.199212, 3.07496]]
    found = matrix.plant_matrix(WOOD_BERRY, CONTINUOUS, np.array([1.6074]))[0]
    assert found == pytest.approx(np.array(sizes) * np.exp(1j * np.array(phases)), rel=1e-4)


@pytest.mark.parametrize(
    ("gains", "loops", "peak"),
    [  # gm, its frequency, pm, its frequency, ms
        (
            [pi(0.2295, 0.0123), pi(-0.0779, -0.005)],
            [(8.66458, 1.57414, 79.3064, 0.226432, 1.18307), (4.05168, 0.462928, 104.208, 0.0823529, 1.46146)],
            1.7828,
        ),
        (
            [pi(0.3912, 0.0326), pi(-0.0786, -0.0123)],
            [(5.02347, 1.55797, 53.0576, 0.327613, 1.35185), (2.64903, 0.406918, 75.4149, 0.136152, 1.77017)],
            2.34642,
        ),
        (
            [pi(0.0409014, 0.023088), pi(-0.115889, -0.0158402)],
            [(5.0, 0.344312, 60.0, 0.148396, 1.81624), (3.0, 0.462293, 30.0, 0.219255, 2.24526)],
            3.17219,
        ),
    ],
)
def test_exact_loci_of_the_column(gains, loops, peak):
    found = coupled_margins(WOOD_BERRY, gains, CONTINUOUS)
    for each, (gm, phase_crossover, pm, crossover, ms) in zip(found.loops, loops, strict=True):
        assert (each.gm, each.pm, each.ms) == pytest.approx((gm, pm, ms), rel=1e-3)
        assert pytest.approx(phase_crossover, rel=1e-3) in each.phase_crossovers
        assert pytest.approx(crossover, rel=1e-3) in each.crossovers
    assert found.ms == pytest.approx(peak, rel=1e-3)


@pytest.mark.parametrize(
    ("system", "scan", "kp", "expected"),
    [
        (WOOD_BERRY, None, (0.89, -0.12), (2.2394, 2.1364)),
        (WOOD_BERRY, None, (0.56, -0.085), (3.6082, 3.2547)),
        (WOOD_BERRY, None, (0.53, -0.13), (3.7465, 2.1574)),
        (EVAPORATOR, 64 / 60, (11.2, 12.2, 25.1), (2.7592, 1.9828, 1.9607)),
        (EVAPORATOR, 64 / 60, (11.1, 3.6, 12.4), (3.7691, 6.7192, 3.9688)),
        (EVAPORATOR, 64 / 60, (7.5, 4.1, 12.4), (5.3269, 5.8888, 3.9688)),
        (EVAPORATOR, 64 / 60, (7.2, 3.6, 15.6), (5.8107, 6.7056, 3.1547)),
    ],
)
def test_gain_margins_under_proportional_control(system, scan, kp, expected):
    found = coupled_margins(system, [Gains(each) for each in kp], [Block(scan)] * system.size)
    assert found.stable
    assert [each.gm for each in found.loops] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("system", "gains", "blocks", "loop"),
    [
        (WOOD_BERRY, [Gains(0.3, 12), Gains(-0.05, 9)], [Block(1), Block(3)], 0),
        (WOOD_BERRY, [Gains(0.3, 12), Gains(-0.05, 9)], [Block(1), Block(3)], 1),
        (WOOD_BERRY, [Gains(0.2, 12, 1), Gains(-0.05, 9)], [Block(4), Block(1)], 1),
        (
            replace(CROWE, inner=lag(2, 3, 1), outer=lag(1, 8, 1), scale=0.5),
            [Gains(0.4, 3), Gains(0.8, 9)],
            [Block(1, p_weight=0.3), Block(5)],
            1,
        ),
    ],
)
def test_with_different_scans_the_roots_leave_the_circle_at_the_gain_margin(system, gains, blocks, loop):
    gm = coupled_margins(system, gains, blocks).loops[loop].gm
    for factor, stable in ((0.97, True), (1.03, False)):
        raised = [replace(own, kp=own.kp * gm * factor) if i == loop else own for i, own in enumerate(gains)]
        assert (abs(closed_loop_roots(system, raised, blocks, 1.0)).max() < 1) == stable


def test_loops_that_do_not_touch_have_their_own_margins_and_noise():
    plants, gains, blocks = (lag(2, 10, 2), lag(1, 1, 5)), (Gains(1, 8, 0.5), Gains(0.2, 2)), (Block(0.5), Block(2))
    group = Group([[plants[0], None], [None, plants[1]]])
    for found, alone in zip(
        coupled_margins(group, gains, blocks).loops, map(margins, plants, gains, blocks), strict=True
    ):
        assert found.as_dict() == pytest.approx(alone.as_dict(), rel=2e-3)
    # With next to no gain in the loop, white noise reaches OP through kp alone.
    problem = CoupledProblem(group, blocks, (Goal(),) * 2, (Noise(0.5), Noise(2.0)))
    assert op_noise(problem, [Gains(1e-4), Gains(1e-3)]) == pytest.approx((5e-5, 2e-3), rel=1e-2)


def test_spans_make_the_multivariable_peak_free_of_units():
    gains, (top, bottom) = [pi(0.2295, 0.0123), pi(-0.0779e-3, -0.005e-3)], WOOD_BERRY.rows
    in_other_units = Group([top, [plant.scaled(gain=1000) for plant in bottom]], spans=(1, 1000))
    assert coupled_margins(in_other_units, gains, CONTINUOUS).ms == pytest.approx(1.7828, rel=1e-3)
