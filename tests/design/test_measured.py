import numpy as np
import pytest

from autotuner.analysis.margins import margins
from autotuner.analysis.measured import measured_margins
from autotuner.analysis.performance import load_iae
from autotuner.analysis.response_fit import fit_response
from autotuner.design.measured import design_from_response
from autotuner.design.tuning import design
from autotuner.errors import InputError, Refusal
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.response import FrequencyResponse, Point

SIXTH, LAG = Plant([1], np.poly([-1] * 6)), Plant([1], [100, 1], 20)


def sweep(plant, low, high, error=0.0, count=14, harmonics=0.0, bend=lambda omega: 1):
    omega = np.geomspace(low, high, count)
    noise = np.random.default_rng(0).normal(0, error, 2 * count).view(complex)
    values = plant.response(omega) * np.exp(noise) * bend(omega)
    return FrequencyResponse(
        tuple(Point(w, abs(v), np.angle(v), error, harmonics) for w, v in zip(omega, values, strict=True))
    )


def test_an_exact_design_from_points_is_that_of_the_source():
    found = design_from_response(sweep(SIXTH, 0.08, 0.6), Block(), Goal(structure="pi", gm=3, pm=60, exact=True))
    assert (found.gains.kp, found.gains.ki) == pytest.approx((0.425, 0.1543), rel=5e-3)
    assert (found.margins.gm, found.margins.pm) == pytest.approx((3, 60), rel=3e-3)


@pytest.mark.parametrize(
    ("plant", "low", "high"),
    [
        (SIXTH, 0.08, 0.7),
        (LAG.scaled(gain=-3), 0.005, 0.12),
        (Plant([0.01], [5, 1, 0], 10), 0.01, 0.2),
        (Plant([-9, 1], [50, 15, 1]), 0.02, 0.4),
    ],
)
def test_noisy_points_give_good_gains(plant, low, high):
    block = Block(0.2)
    gains = design_from_response(sweep(plant, low, high, error=0.02), block).gains
    assert margins(plant, gains, block).peak < 1.46
    assert load_iae(plant, gains, block) < 1.1 * design(plant, block).iae


@pytest.mark.parametrize("kp", [2, 5, 9])
def test_margins_from_points_are_the_plants(kp):
    gains, block = Gains(kp, 80), Block(1)
    found, true = measured_margins(fit_response(sweep(LAG, 0.005, 0.2)), gains, block), margins(LAG, gains, block)
    assert found.stable == true.stable == (kp < 9)
    assert found.as_dict() == pytest.approx(true.as_dict(), rel=2e-3)


def test_the_points_overrule_the_fit():
    gains = Gains(7, 300)
    assert margins(LAG, gains, Block()).stable
    response = sweep(LAG, 0.005, 0.2, count=60, bend=lambda omega: np.where(abs(omega - 0.083) < 0.003, 1.4, 1))
    assert not measured_margins(fit_response(response), gains, Block()).stable


def test_a_band_that_misses_the_loop_is_refused():
    with pytest.raises(Refusal, match="Sweep that band"):
        design_from_response(sweep(LAG, 0.0005, 0.004))


def test_extrapolation_and_harmonics_are_noted():
    notes = " ".join(design_from_response(sweep(LAG, 0.005, 0.06, harmonics=0.2)).notes)
    assert "Outside the measured band" in notes
    assert "not linear" in notes


def test_points_that_no_plant_has_are_refused():
    with pytest.raises(Refusal, match="negative phase"):
        fit_response(FrequencyResponse(tuple(Point(p.omega, p.gain, -p.phase) for p in sweep(SIXTH, 0.05, 0.5).points)))
    with pytest.raises(InputError, match="at least 4"):
        fit_response(sweep(LAG, 0.01, 0.1, count=3))
