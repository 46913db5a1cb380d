from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from autotuner.analysis.coupled.certificate import certify_coupled
from autotuner.analysis.coupled.verdict import CoupledProblem
from autotuner.design.coupled.decoupler import propose_decoupler
from autotuner.design.coupled.surface import Layout, Surface
from autotuner.design.coupled.tuning import design_coupled, keeping_times
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.model.block import Block
from autotuner.model.coupled import Cascade, Group
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal, Intervals
from autotuner.model.plant import Plant
from tests.analysis.coupled.systems import (
    BOILER,
    CONTINUOUS,
    CROWE,
    EVAPORATOR,
    WOOD_BERRY,
    draws,
    lag,
    random_cascade,
    random_group,
)

PI = Goal(structure="pi")


def exactly(gm, pm=None):
    return Goal(structure="pi", gm=gm, pm=pm, exact=True)


def settings(gains):
    return [value for own in gains for value in (own.kp, own.ki)]


@pytest.mark.parametrize(
    ("second", "expected", "peak"),
    [
        (exactly(3, 60), [0.400255, 0.0243726, -0.0507455, -0.0140641], 2.1425),
        (exactly(3, 30), [0.0409014, 0.023088, -0.115889, -0.0158402], 3.17219),  # alternating finds nothing here
    ],
)
def test_exact_margins_on_the_column(second, expected, peak):
    found = design_coupled(WOOD_BERRY, CONTINUOUS, [exactly(5, 60), second])
    assert [*settings(found.gains), found.margins.ms] == pytest.approx([*expected, peak], rel=2e-3)


def test_exact_margins_on_the_cascade():
    found = design_coupled(CROWE, CONTINUOUS, [exactly(2, 60), exactly(3, 45)])
    assert settings(found.gains)[:2] == pytest.approx([2.82484, 2.9339], rel=1e-3)
    assert (found.margins.loops[1].gm, found.margins.loops[1].pm) == pytest.approx((3, 45), rel=1e-3)


@pytest.mark.parametrize(
    ("system", "scan", "start", "margins", "expected"),
    [
        (WOOD_BERRY, None, [Gains(0.45), Gains(-0.12)], (2, 2), (0.99389, -0.12711)),
        (WOOD_BERRY, None, [Gains(0.45), Gains(-0.12)], (3, 4), (0.67874, -0.066445)),
        (WOOD_BERRY, None, [Gains(0.45), Gains(-0.12)], (3, 2), (0.66102, -0.13353)),
        (WOOD_BERRY, None, [Gains(0.2, 16.7), Gains(-0.04, 14.4)], (4, 4), (0.49927, -0.061141)),
        (EVAPORATOR, 64 / 60, [Gains(7.2), Gains(3.6), Gains(15.6)], (2, 2, 2), (15.444, 12.122, 24.606)),
        (EVAPORATOR, 64 / 60, [Gains(7.2), Gains(3.6), Gains(15.6)], (2.5, 4, 4), (13.727, 6.0556, 12.303)),
    ],
)
def test_gain_margins_by_kp_alone(system, scan, start, margins, expected):
    found = keeping_times(CoupledProblem(system, (Block(scan),) * system.size, tuple(map(exactly, margins))), start)
    assert [own.kp for own in found.gains] == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("structure", ["pi", "pid"])
def test_loops_that_do_not_touch_get_the_single_loop_optimum(structure):
    plants, block, goal = (lag(2, 10, 2), Plant([-0.1], [4, 1, 0], 1)), Block(0.25), Goal(structure=structure)
    start = [Gains(0.2, 20, 0.3 * (structure == "pid")), Gains(-0.2, 200, 1.0 * (structure == "pid"))]
    found = design_coupled(Group([[plants[0], None], [None, plants[1]]]), [block] * 2, [goal] * 2, start=start)
    assert found.iae == pytest.approx([design(plant, block, goal).iae for plant in plants], rel=0.02)


TANK = Plant.integrating(0.05, 1)
CASES = {
    "boiler, continuous": (BOILER, [Block()] * 4, [PI] * 4),
    "bounds on margins": (WOOD_BERRY, CONTINUOUS, [Goal(gm=4, pm=55), Goal(structure="pi", gm=3, pm=70)]),
    "an exact peak": (WOOD_BERRY, CONTINUOUS, [Goal(structure="pi", ms=1.6, exact=True)] * 2),
    "a goal for each": (WOOD_BERRY, [Block(0.5), Block(1, form="series")], [Goal(ms=1.2), Goal(ms=2)]),
    "intervals": (WOOD_BERRY, CONTINUOUS, [Goal(ms=2, uncertainty=Intervals(gain=0.05, delay=0.2))] * 2),
    "evaporator": (EVAPORATOR, [Block(1)] * 3, [PI] * 3),
    "tank": (Group([[TANK, TANK.scaled(-0.5)], [lag(0.4, 9, 1), lag(1, 6, 1)]]), [Block(0.5)] * 2, [Goal()] * 2),
    "runaway": (
        Group([[Plant([1], [40, -1], 1), lag(0.2, 9)], [lag(0.2, 9), lag(1, 6, 1)]]),
        [Block(0.2)] * 2,
        [Goal(ms=1.6)] * 2,
    ),
    "reactor": (Cascade(lag(1, 2, 0.3), Plant([1], [90, -1], 2)), [Block(0.1), Block(0.5)], [PI, Goal(ms=1.6)]),
    "no dead time": (Cascade(lag(1, 2), lag(-3, 30)), CONTINUOUS, [PI, Goal()]),
    "faster outer scan": (replace(CROWE, scale=-4), [Block(0.4, p_weight=0), Block(0.1)], [PI, Goal(gm=4, pm=50)]),
    "cascade intervals": (CROWE, CONTINUOUS, [Goal(uncertainty=Intervals(gain=0.2))] * 2),
}


@pytest.mark.parametrize("name", CASES)
def test_a_design_passes_its_certificate(name):
    system, blocks, goals = CASES[name]
    found = design_coupled(system, blocks, goals)
    assert certify_coupled(system, found.gains, blocks, goals).reasons == ()
    assert np.isfinite(found.iae).all()


@pytest.mark.parametrize("seed", range(6))
def test_uncertain_noisy_designs_pass_and_use_the_room_that_they_have(seed):
    rng = np.random.default_rng(seed)
    system = random_group(rng, 2 + seed // 2) if seed % 2 else random_cascade(rng)
    blocks, goals = [Block(0.25)] * system.size, [Goal(op_noise=0.3)] * system.size
    given = {"noises": [Noise(0.05)] * system.size, "plausible": draws(rng, system, 16, 0.1)}
    gains = design_coupled(system, blocks, goals, **given).gains
    assert certify_coupled(system, gains, blocks, goals, **given).reasons == ()
    bolder = [*gains[:-1], replace(gains[-1], kp=1.25 * gains[-1].kp)]
    assert not certify_coupled(system, bolder, blocks, goals, **given).passed


def test_slopes_agree_with_differences():
    goals = (Goal(ms=1.5, gm=3, pm=50, op_noise=1), Goal(ms=2, op_noise=1))
    problem = CoupledProblem(replace(WOOD_BERRY, spans=(1, 2)), (Block(0.5),) * 2, goals, (Noise(0.1), Noise(0.2, 3)))
    layout = Layout(problem, (Gains(0.3, 8, 0.8), Gains(-0.06, 9)))
    surface = Surface(layout, x := layout.point(layout.start))

    def figures(x):
        surface.move_to(x)
        return [np.concatenate(each) for each in zip(surface.cost(), surface.slacks([0]), strict=True)]

    assert figures(x)[1] == pytest.approx(approx_fprime(x, lambda y: figures(y)[0], 1e-6), abs=1e-3)


@pytest.mark.parametrize(
    ("system", "goals", "words"),
    [
        (Group([row[::-1] for row in WOOD_BERRY.rows]), [PI] * 2, "Niederlinski.*PV of loop 1 with the OP of loop 2"),
        (Group([[lag(1, 5, 1), lag(2, 5, 1)], [lag(2, 5, 1), lag(4, 9, 1)]]), [PI] * 2, "singular"),
        (Group([[None, lag(2, 5, 1)], [lag(2, 5, 1), None]]), [PI] * 2, "no lasting effect.*Pair"),
        (Cascade(lag(1, 2, 1), Plant([1], [20, -1], 4)), [PI] * 2, "out of reach.*peak is"),
        (Cascade(lag(1, 2, 1), Plant([1, 0], [20, 1], 4)), [PI] * 2, "outer"),
        (WOOD_BERRY, [exactly(1.2, 120)] * 2, "exactly these margins"),
    ],
)
def test_a_refusal_says_why(system, goals, words):
    with pytest.raises(Unreachable, match=words):
        design_coupled(system, CONTINUOUS, goals)


def test_a_decoupler_is_proposed_only_where_it_helps():
    def proposal(group):
        problem = CoupledProblem(group, (Block(0.5),) * 2, (PI,) * 2)
        return propose_decoupler(problem, design_coupled(group, problem.blocks, problem.goals))

    alike = proposal(Group([[lag(1, 10, 2), lag(0.8, 10, 2)], [lag(0.7, 10, 2), lag(1, 10, 2)]]))
    assert np.array(alike.matrix) == pytest.approx(np.array([[1, -0.8], [-0.7, 1]]))
    assert proposal(Group([[lag(1, 10, 2), lag(0.05, 10, 2)], [lag(0.05, 10, 2), lag(1, 10, 2)]])) is None
