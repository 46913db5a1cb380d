import math

import pytest

from autotuner.errors import InputError
from autotuner.model.plant import Plant


@pytest.mark.parametrize(
    ("plant", "gain", "sign", "integrators"),
    [
        (Plant([-6, 2], [0, 4, 1]), 2, 1, 0),
        (Plant([3], [-2, 0]), -1.5, -1, 1),
        (Plant([1], [5, -1]), -1, 1, 0),
    ],
)
def test_gain_sign_and_integrators(plant, gain, sign, integrators):
    assert (plant.gain, plant.sign, plant.integrators) == (gain, sign, integrators)


def test_scaling_the_lags_keeps_an_integrators_slope():
    assert Plant([3], [6, 5, 1, 0], 4).scaled(gain=2, lag=2, delay=0.5) == Plant([6], [24, 10, 1, 0], 2)


@pytest.mark.parametrize(
    "plant",
    [
        Plant([], [1]),
        Plant([1], [0]),
        Plant([1, 1], [1]),
        Plant([math.nan], [1]),
        Plant([1], [1], -1),
        Plant([1], [1] * 30),
    ],
)
def test_impossible_plants_are_refused(plant):
    with pytest.raises(InputError):
        plant.check()
