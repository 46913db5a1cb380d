import math

import control
import numpy as np
import pytest

from autotuner.analysis.frequency import plant_response
from autotuner.analysis.margins import is_stable, margins, peaks, ultimate
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant
from benchmarks.verdicts import compare

UNFILTERED = Block(filter_ratio=0)
SIXTH = Plant([1], np.poly([-1] * 6))
DELAYED = Plant([1], [1, 7, 15, 9], 1)


@pytest.mark.parametrize(
    ("plant", "gains", "gm", "pm", "ms", "crossover", "phase_crossover"),
    [  # Crowe (2004), recomputed
        (SIXTH, Gains(0.9372, 0.9372 / 0.1077), 2.1966, 85.464, 1.9698, 0.18397, 0.53091),
        (SIXTH, Gains(0.4265, 0.4265 / 0.1545), 2.9949, 59.994, 1.669, 0.15652, 0.43125),
        (DELAYED, Gains(6.0833, 6.0833 / 4.0694, 2.2031 / 6.0833), 3.0, 60.0, 1.6245, 0.45, 1.3551),
    ],
)
def test_margins_of_the_source(plant, gains, gm, pm, ms, crossover, phase_crossover):
    found = margins(plant, gains, UNFILTERED)
    figures = found.gm, found.pm, found.ms, *found.crossovers, found.phase_crossovers[0]
    assert found.stable
    assert figures == pytest.approx((gm, pm, ms, crossover, phase_crossover), rel=2e-4)


def test_the_verdict_agrees_with_closed_loop_roots():
    tally, wrong = compare(800, seed=1)
    assert wrong == []
    assert (
        min(tally[kind] for kind in ("conditionally stable", "several crossovers", "stable, open loop unstable")) > 20
    )


@pytest.mark.parametrize(
    ("delay", "expected"), [(0, -0.4621172), (0.2, -0.3430284), (0.6, -0.01991356), (1, 0.4621172)]
)
def test_part_of_a_scan_of_dead_time_changes_the_gain(delay, expected):  # Segall (1993), figure 3.20
    assert plant_response(Plant([1], [1, 1], delay), 1, np.array([np.pi]))[0] == pytest.approx(expected, abs=1e-6)


def test_sampling_agrees_with_python_control():
    num, den, omega = [-2, 1], [3, 2.5, 4, 1, 0], np.geomspace(0.01, 10, 30)
    expected = control.c2d(control.ss(control.tf(num, den)), 0.3)(np.exp(0.3j * omega)) * np.exp(-0.9j * omega)
    assert plant_response(Plant(num, den, 0.9), 0.3, omega) == pytest.approx(expected, rel=1e-7)


def test_slow_poles_survive_a_fast_scan():
    plant, omega = Plant([1], np.poly([-1e-4] * 6), 3e3), np.geomspace(1e-6, 1e-3, 20)
    expected = plant.response(omega) * np.exp(-0.005j * omega)
    assert plant_response(plant, 0.01, omega) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("scans", [3, 5000, 2_000_000])
def test_the_stability_limit_of_a_delayed_integrator(scans):
    limit = 2 * math.sin(math.pi / (4 * scans + 2))
    plant = Plant.integrating(1, scans)
    assert is_stable(plant, Gains(0.9999 * limit), Block(1))
    assert not is_stable(plant, Gains(1.0001 * limit), Block(1))
    assert ultimate(plant, 1).ku == pytest.approx(limit)


@pytest.mark.parametrize(
    ("plant", "gains", "block"),
    [
        (Plant([1], [1, 0, 1]), Gains(1), Block()),
        (Plant([1], [1, 3, 3, 1]), Gains(8), Block()),
        (Plant([1], [1, 0], 1), Gains(math.pi / 2), Block()),
        (Plant([1], [1, 0]), Gains(2), Block(1)),
        (Plant([1, 0], [1, 2, 1], 0.1), Gains(1, 1), Block(0.1)),
        (Plant([1, -1], [1, 0, -1], 0.1), Gains(1, 1), Block()),
        (Plant([1], [1, 1], 1e-3), Gains(2, 1, 0.6), UNFILTERED),
        (Plant([1], [1, 0], 1), Gains(0), Block(0.1)),
    ],
    ids=[
        "undamped",
        "at ku",
        "at ku with delay",
        "at Nyquist",
        "hidden integrator",
        "hidden pole",
        "neutral",
        "no gain",
    ],
)
def test_marginal_and_hidden_modes_are_not_stable(plant, gains, block):
    assert not margins(plant, gains, block).stable


def test_unbounded_margins_are_none():
    found = margins(Plant([1], [1, 1]), Gains(0.5), Block())
    assert found.as_dict() == {"ms": 1, "mt": pytest.approx(1 / 3), "gm": None, "pm": None, "delay": None}


def test_a_conditionally_stable_loop_has_a_lower_gain_limit():
    found = margins(Plant([1], [1, -1], 0.2), Gains(2), Block())
    assert found.gm_down == pytest.approx(0.5)
    assert found.pm == pytest.approx(60 - math.degrees(0.2 * math.sqrt(3)))


def test_a_narrow_resonance_is_not_stepped_over():
    plant, gains = Plant([1], np.polymul([1, 1], [0.01, 0.00002, 1]), 0.05), Gains(0.001, 0.01)
    omega = np.linspace(9.9, 10.1, 400_001)
    expected = abs(1 / (1 + plant.response(omega) * 0.001 * (1 + 100 / (1j * omega)))).max()
    assert expected > 1.3
    assert margins(plant, gains, Block()).ms == pytest.approx(expected, rel=1e-4)


def test_the_ultimate_point():
    found = ultimate(Plant([-1], [100, 1], 20), None)
    assert (found.ku, found.tu) == pytest.approx((-8.50, 74.4), rel=1e-3)
    assert ultimate(Plant([1], [1, 1]), None) is None
    assert ultimate(Plant([1], [1, 1]), 1).as_dict() == pytest.approx({"ku": 1 / math.tanh(0.5), "tu": 2})


def test_peaks_of_many_plants():
    found = peaks([SIXTH, SIXTH.scaled(gain=3)], Gains(0.9372, 0.9372 / 0.1077), Block())
    assert found.tolist() == [pytest.approx(1.9698, rel=1e-4), math.inf]


@pytest.mark.parametrize("lag", [1e-5, 1e-9, 1e-25])
def test_a_vanishing_lag_changes_nothing(lag):
    gains, plant = Gains(2, 45, 8), Plant([1], np.polymul([lag**2, 2 * lag, 1], [100, 1]), 20.3)
    expected = margins(Plant([1], [100, 1], 20.3), gains, Block(1)).as_dict()
    assert margins(plant, gains, Block(1)).as_dict() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("scan", [1e-3, 0.1])
def test_the_highest_order_is_sampled_accurately(scan):
    plant, omega = Plant([1], np.poly([-1] * 20)), np.geomspace(0.01, 1, 20)
    expected = plant.response(omega) * np.exp(-0.5j * omega * scan) * np.sinc(omega * scan / 2 / np.pi)
    assert plant_response(plant, scan, omega) == pytest.approx(expected, rel=1e-6)
