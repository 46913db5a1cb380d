"""The sources' coupled plants, and random ones."""

from dataclasses import replace

import numpy as np

from autotuner.model.block import Block
from autotuner.model.coupled import Cascade, Group
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant

lag = Plant.first_order
CROWE = Cascade(Plant([2], [1, 6, 8], 0.7), Plant([0.1], [1, 0.7, 0.11, 0.005], 0.1))
WOOD_BERRY = Group([[lag(12.8, 16.7, 1), lag(-18.9, 21, 3)], [lag(6.6, 10.9, 7), lag(-19.4, 14.4, 3)]])
BOILER_GAINS = np.array([[1, 0.7, 0.3, 0.2], [0.6, 1, 0.4, 0.35], [0.35, 0.4, 1, 0.6], [0.2, 0.3, 0.7, 1]])
BOILER = Group([[lag(gain, 4 if i == j else 5) for j, gain in enumerate(row)] for i, row in enumerate(BOILER_GAINS)])
_DEN = [1.0, 0.8876, 0.09148737, 0.002249698, 0.0, 0.0]
EVAPORATOR = Group(
    [
        [Plant(num, _DEN) for num in row]
        for row in (
            ([0.0312768, 0.003426743, 0, 0], [-0.0414, -0.03517344, -0.002450986, 0, 0], [0]),
            ([-0.027108, -0.003106577, -7.890597e-05, 0], [-0.0766, -0.06799016, -0.007007933, -0.0001723268, 0], [0]),
            (
                [-0.0312768, -0.003579861, -9.064719e-05, 0],
                [0.0795, 0.07056006, 0.007269729, 0.0001786059, 0],
                [-0.0381, -0.03381756, -0.003485669, -8.571348e-05, 0],
            ),
        )
    ],
    decoupler=[[1, -0.73, 0], [0, -1, 0], [0, 0, -1]],
)
CONTINUOUS = (Block(), Block())


def pi(kp, ki):
    return Gains(kp, kp / ki)


def random_group(rng, size, strength=0.7):
    def path(i, j):
        gain = (
            rng.uniform(0.7, 1.5)
            * rng.choice([-1, 1])
            * (1 if i == j else rng.uniform(0, strength) / (size - 1) ** 0.5)
        )
        return Plant([gain], np.convolve([rng.uniform(4, 30), 1], [rng.uniform(0, 3), 1]), rng.uniform(0.5, 5))

    return Group([[path(i, j) for j in range(size)] for i in range(size)])


def random_cascade(rng):
    inner = lag(rng.uniform(0.5, 2) * rng.choice([-1, 1]), rng.uniform(1, 8), rng.uniform(0.2, 2))
    slow = [rng.uniform(10, 80), rng.choice([0, 1, 1])]
    outer = Plant(
        [rng.uniform(0.5, 3) * rng.choice([-1, 1])], np.convolve(slow, [rng.uniform(0, 10), 1]), rng.uniform(0, 8)
    )
    return Cascade(inner, outer, rng.uniform(0.5, 2))


def draws(rng, system, count, spread):
    """As an identification might give them, each path with errors of its own."""

    def drawn(plant):
        return plant.scaled(*np.exp(rng.normal(0, spread, 3)))

    if isinstance(system, Cascade):
        return [replace(system, inner=drawn(system.inner), outer=drawn(system.outer)) for _ in range(count)]
    return [replace(system, rows=[list(map(drawn, row)) for row in system.rows]) for _ in range(count)]
