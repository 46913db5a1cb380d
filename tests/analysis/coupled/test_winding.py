from dataclasses import replace

import control
import numpy as np
import pytest

from autotuner.analysis.coupled.certificate import MANUAL
from autotuner.analysis.coupled.winding import is_stable, unstable_poles
from autotuner.errors import InputError
from autotuner.model.block import Block
from autotuner.model.coupled import Cascade, Group
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant
from tests.analysis.coupled.roots import closed_loop_roots
from tests.analysis.coupled.systems import BOILER, BOILER_GAINS, CONTINUOUS, CROWE, EVAPORATOR, WOOD_BERRY, lag, pi

TICK = 0.5


@pytest.mark.parametrize(
    ("system", "gains", "count"),
    [
        (CROWE, [pi(2.8248, 2.9339), pi(0.1323, 0.0054)], 0),
        (CROWE, [pi(8, 2.9339), pi(0.1323, 0.0054)], 2),  # the one-point test passes this
        (CROWE, [pi(2.818, 1.401), pi(0.2, 0.008)], 0),
        (CROWE, [pi(0.5, 0.3), pi(0.2, 0.008)], 2),
        (WOOD_BERRY, [pi(0.3912, 0.0326), pi(-0.0786, -0.0123)], 0),
        (WOOD_BERRY, [Gains(0.89), Gains(-0.25)], 0),
        (WOOD_BERRY, [Gains(1), Gains(-1)], 2),
        (BOILER, [Gains(100)] * 4, 0),
        (replace(BOILER, decoupler=np.linalg.inv(BOILER_GAINS)), [pi(3, 0.5)] * 4, 0),
        (EVAPORATOR, [Gains(7.2), Gains(3.6), Gains(15.6)], 0),
    ],
)
def test_the_sources_counts(system, gains, count):
    assert unstable_poles(system, gains, [Block()] * system.size) == count


def _path(rng, kind, size=1.0, delays=8):
    first = {"lag": [rng.uniform(1, 20), 1], "integrator": [10, 0], "runaway": [rng.uniform(8, 30), -1]}
    den = first.get(kind) or [rng.uniform(1, 20), rng.uniform(0.02, 1), 1]
    num = [rng.choice([0, rng.uniform(-3, 3)]), 1]
    gain = size * rng.uniform(0.5, 2) * rng.choice([-1, 1])
    return Plant(gain * np.array(num), np.convolve(den, [rng.uniform(0.2, 3), 1]), TICK * rng.integers(delays + 1))


def random_loops(rng, delays=8):
    """Half of them are unstable. Only paired paths integrate or run away, so the realisation is minimal."""
    kinds = ["lag"] * 5 + ["integrator", "runaway", "resonance"]
    if rng.random() < 0.4:
        own = [_path(rng, rng.choice(kinds), delays=min(delays, 3)), _path(rng, rng.choice(kinds), delays=delays)]
        system = Cascade(*own, rng.uniform(0.5, 2))
    else:
        size = rng.integers(2, 5)
        own = [_path(rng, rng.choice(kinds), delays=delays) for _ in range(size)]
        rows = [[own[i] if i == j else _path(rng, "lag", 1 / size, delays) for j in range(size)] for i in range(size)]
        system = Group(rows)
    times = ((rng.choice([0, 1, 1]) * rng.uniform(8, 80), rng.choice([0, rng.uniform(0, 2)])) for _ in own)
    return system, [Gains(plant.sign * 10 ** rng.uniform(-1.2, 0.4), *next(times)) for plant in own]


def sampled_disagreements(seed, count):
    """Verdicts against the roots, and how many of the systems were stable."""
    rng, wrong, stable = np.random.default_rng(seed), [], 0
    for _ in range(count):
        system, gains = random_loops(rng)
        scans = TICK * rng.choice([1, 1, 2, 3, 4], system.size if rng.random() < 0.6 else 1)
        blocks = [Block(float(scan), p_weight=rng.choice([1, 0.5])) for scan in np.resize(scans, system.size)]
        outside = int((abs(closed_loop_roots(system, gains, blocks, TICK)) > 1).sum())
        stable += not outside
        if unstable_poles(system, gains, blocks) != outside:
            wrong.append((system, gains, blocks, outside))
    return wrong, stable


def test_the_count_agrees_with_closed_loop_roots_at_any_mix_of_scans():
    wrong, stable = sampled_disagreements(0, 150)
    assert not wrong
    assert 30 < stable < 120


def test_the_count_agrees_with_python_control_in_continuous_time():
    rng, counts = np.random.default_rng(1), []
    for system, gains in (random_loops(rng, delays=0) for _ in range(60)):
        if isinstance(system, Group):
            s, size = control.tf("s"), system.size
            paths = control.append(*(control.ss(control.tf(p.num, p.den)) for row in system.rows for p in row))
            plant = np.kron(np.eye(size), np.ones(size)) * paths * np.tile(np.eye(size), (size, 1))
            laws = (g.kp + (g.ki / s if g.ki else 0 * s) + g.kd * s / (1 + g.td / 10 * s) for g in gains)
            closed = control.feedback(plant, control.append(*map(control.ss, laws)))
            counts.append(int((closed.poles().real > 0).sum()))
            assert unstable_poles(system, gains, [Block()] * size) == counts[-1]
    assert 0 < np.count_nonzero(counts) < len(counts)


TANK, RUNAWAY = Plant.integrating(0.1, 1), Plant([1], [10, -1], 0.5)


@pytest.mark.parametrize(
    ("rows", "gains", "stable"),
    [
        # Two valves on one tank, or on one runaway, share its pole.
        ([[TANK, TANK.scaled(0.3)], [None, lag(1, 5, 1)]], [Gains(2, 30), Gains(1, 5)], True),
        ([[RUNAWAY, RUNAWAY.scaled(0.3)], [None, lag(1, 5, 1)]], [Gains(4, 10), Gains(1, 5)], True),
        ([[RUNAWAY, None], [None, lag(1, 5, 1)]], [MANUAL, Gains(1, 5)], False),
        ([[TANK, None], [None, lag(1, 5, 1)]], [MANUAL, Gains(1, 5)], True),
        # No loop can see a runaway in a one-way path.
        ([[lag(1, 5, 1), RUNAWAY], [None, lag(1, 5, 1)]], [Gains(1, 5), Gains(1, 5)], False),
        # Singular gains leave an integrator that no feedback reaches.
        ([[lag(1, 5, 1), lag(2, 9, 1)], [lag(0.5, 9, 1), lag(1, 5, 1)]], [Gains(0.1, 5)] * 2, False),
        # A negative Niederlinski index, at however small a gain.
        ([[lag(1, 5, 1), lag(2, 9, 1)], [lag(0.6, 9, 1), lag(1, 5, 1)]], [Gains(1e-5, 5)] * 2, False),
        # A pure dead time is stable below a gain of 1.
        ([[Plant([1], [1], 1000), None], [None, lag(1, 5)]], [Gains(0.9), Gains(2, 5)], True),
        ([[Plant([1], [1], 1000), None], [None, lag(1, 5)]], [Gains(1.01), Gains(2, 5)], False),
        # One loop is ten million times as fast as the other.
        ([[lag(1, 500, 1000), lag(0.1, 9)], [lag(0.1, 9), lag(1, 0.01)]], [Gains(0.2, 500), Gains(50, 0.01)], True),
        # Twin loops on either side of their ultimate gain of 8, whose poles cross the axis together.
        ([[Plant([1], [1, 3, 3, 1]), None], [None, Plant([1], [1, 3, 3, 1])]], [Gains(7.999)] * 2, True),
        ([[Plant([1], [1, 3, 3, 1]), None], [None, Plant([1], [1, 3, 3, 1])]], [Gains(8.001)] * 2, False),
        ([[Plant([1], [1, 0, 1]), None], [None, lag(1, 5, 1)]], [Gains(1, 0, 1), Gains(1, 5)], True),
        ([[Plant([1], [1, 0, 1]), None], [None, lag(1, 5, 1)]], [Gains(1), Gains(1, 5)], False),
    ],
)
def test_cases_with_a_known_answer(rows, gains, stable):
    assert is_stable(Group(rows), gains, CONTINUOUS) is stable


@pytest.mark.parametrize("scans", [(0.01, 1.0), (0.1, 0.377)])
def test_scans_with_no_short_common_period(scans):
    blocks = [Block(scan) for scan in scans]
    assert is_stable(CROWE, [pi(2.818, 1.401), pi(0.1323, 0.0054)], blocks)
    assert not is_stable(CROWE, [pi(0.5, 0.3), pi(0.2, 0.008)], blocks)


def test_a_scan_is_for_all_loops_or_none():
    with pytest.raises(InputError, match="every loop"):
        is_stable(WOOD_BERRY, [Gains(1)] * 2, [Block(1), Block()])
