"""The kinds of model that compete to explain a record.

Parameters are in units of the record's own time scale, and are mapped so that a change of 1 is large but not absurd.
The last parameter is always the dead time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from autotuner.identify.regression import Shape
from autotuner.model.arrays import Floats
from autotuner.model.plant import Plant


@dataclass(frozen=True)
class Parameter:
    low: float
    high: float
    value: Callable[[float], float]
    raw: Callable[[float], float]
    """The inverse of `value`."""


RATE = Parameter(0.0, 7.0, math.sinh, math.asinh)  # a pole: linear near the integrator, logarithmic when fast
LAG = Parameter(-6.0, 7.0, math.exp, math.log)
RINGING = Parameter(-4.0, 5.0, math.exp, math.log)  # 1/(2 zeta)^2
LEAD = Parameter(-5.0, 5.0, math.sinh, math.asinh)
DELAY = Parameter(0.0, math.inf, float, float)

LIGHTLY_DAMPED = 1 / (2 * 0.4) ** 2

Polynomials = tuple[Sequence[float], Sequence[float]]


@dataclass(frozen=True)
class Outline:
    """A rough second-order picture of the plant, from which every structure makes its first guesses."""

    rate: float
    lag: float
    delay: float


@dataclass(frozen=True, eq=False)
class ModelStructure:
    name: str
    parameters: tuple[Parameter, ...]
    polynomials: Callable[..., Polynomials]
    guesses: Callable[[Outline], list[tuple[float, ...]]]
    rarity: float = 0.0
    """Evidence that it must bring beyond the cost of its parameters, as deviance."""
    slowest: float = 0.0
    """The least first parameter, times the length of the record. A chain of slow lags could mimic any load."""
    unstable: bool = False
    """The first parameter is a pole in the right half plane; `polynomials` gives its mirror image."""

    def shape(self, raw: Floats, scale: float) -> Shape:
        """`scale` is the time scale in grid steps."""
        values = [parameter.value(x) for parameter, x in zip(self.parameters, raw.tolist(), strict=False)]
        num, den = (
            np.array([c * scale ** (len(p) - 1 - i) for i, c in enumerate(p)]) for p in self.polynomials(*values[:-1])
        )
        return Shape(num, den, values[-1] * scale, values[0] / scale if self.unstable else 0.0)

    def rings(self, raw: Floats) -> bool:
        """Whether a pair of poles has a damping ratio under 0.4."""
        if RINGING in self.parameters:
            return RINGING.value(raw[self.parameters.index(RINGING)]) > LIGHTLY_DAMPED
        paired = self.parameters[:2] == (RATE, LAG) and not self.unstable
        return paired and RATE.value(raw[0]) * LAG.value(raw[1]) > LIGHTLY_DAMPED

    def starts(self, outline: Outline) -> list[Floats]:
        return [
            np.array([min(max(p.raw(v), p.low), p.high) for p, v in zip(self.parameters, guess, strict=True)])
            for guess in self.guesses(outline)
        ]


def plant_of(shape: Shape, gain: float, step: float) -> Plant:
    """The shape in seconds, with the lowest coefficient of its denominator 1."""
    den = shape.den
    if shape.unstable_pole:
        den = np.polymul(np.polydiv(den, [1.0, shape.unstable_pole])[0], [1.0, -shape.unstable_pole])
    num, den = (p * step ** np.arange(len(p) - 1.0, -1.0, -1.0) for p in (gain * shape.num, den))
    lowest = abs(den[np.flatnonzero(den)[-1]])
    return Plant(tuple((num / lowest).tolist()), tuple((den / lowest).tolist()), shape.delay * step)


def shape_of(plant: Plant, step: float) -> Shape:
    """The inverse of `plant_of`."""
    num, den = (np.array(p) / step ** np.arange(len(p) - 1.0, -1.0, -1.0) for p in (plant.num, plant.den))
    pole = max(float(np.roots(den).real.max()), 0.0)
    if pole < 1e-12:
        return Shape(num, den, plant.delay / step)
    return Shape(num, np.asarray(np.polymul(np.polydiv(den, [1.0, -pole])[0], [1.0, pole])), plant.delay / step, pole)


def fixed(shape: Shape) -> ModelStructure:
    """A structure with nothing left to choose."""

    class Fixed(ModelStructure):
        def shape(self, raw: Floats, scale: float) -> Shape:
            return shape

    return Fixed("given", (DELAY,), lambda: ((), ()), lambda outline: [])


def describe(plant: Plant) -> str:
    """The model in the words of the control room."""
    poles = np.roots(plant.den)
    traits = {
        "open-loop unstable": bool((poles.real > 0).any()),
        "integrating": plant.den[-1] == 0,
        "underdamped": bool((-poles.real < 0.6 * np.abs(poles)).any() and (poles.real <= 0).all()),
        "inverse response": len(plant.num) > 1 and plant.num[0] * plant.num[1] < 0,
        "lead": len(plant.num) > 1 and plant.num[0] * plant.num[1] > 0,
    }
    order = {1: "first", 2: "second", 3: "third"}.get(len(poles), "high")
    return ", ".join([f"{order} order", *(name for name, present in traits.items() if present)])


def _splits(outline: Outline) -> list[tuple[float, ...]]:
    """Ways to share the small lags and the dead time between a lag and a dead time."""
    small = outline.lag + outline.delay + 1e-3
    return [
        (max(outline.lag, 1e-3), outline.delay),
        *((share * small, (1 - share) * small) for share in (0.2, 0.6, 0.95)),
    ]


def _second(outline: Outline) -> list[tuple[float, ...]]:
    return [(outline.rate, lag, delay) for lag, delay in _splits(outline)]


def _third(outline: Outline) -> list[tuple[float, ...]]:
    """The slow pole and the rest: either the outline's two poles with a new fast one, or the other way round."""
    rate, lag = outline.rate, max(outline.lag, 1e-3)
    slow = 2 * rate / (1 + math.sqrt(max(1 - 4 * rate * lag, 0.0)))
    fast = 0.6 * outline.delay + 1e-2
    guesses = [(slow * ease, small, 0.25, delay) for small, delay in _splits(outline) for ease in (1.0, 0.6)]
    guesses.append((slow, lag + fast, lag * fast / (lag + fast) ** 2, 0.4 * outline.delay))
    if rate:
        guesses.append((1 / fast, 1 / rate, rate * lag, 0.4 * outline.delay))
    return list(guesses)


def _with_lead(guesses: Callable[[Outline], list[tuple[float, ...]]]) -> Callable[[Outline], list[tuple[float, ...]]]:
    def extended(outline: Outline) -> list[tuple[float, ...]]:
        inverse = [(*g[:-1], -share * g[-1], (1 - share) * g[-1]) for g, share in product(guesses(outline), (0.1, 0.7))]
        # A lead hides a lag, so it also gets starts with a slow pole that it nearly cancels.
        quick = 1 / (outline.rate + 0.2)
        slower = [guesses(Outline(1 / slow, quick, outline.delay))[0] for slow in (2 * quick, 8 * quick)]
        return inverse + [(*g[:-1], share / g[0], g[-1]) for g, share in product(slower, (0.5, 1.5))]

    return extended


def _equal_lags(count: int) -> ModelStructure:
    def guesses(outline: Outline) -> list[tuple[float, ...]]:
        total = 1 / (outline.rate + 0.05)
        lags = [(total + share * outline.delay) / count for share in (0.0, 0.5, 0.95)]
        return [(1 / lag, max(total + outline.delay - count * lag, 0.0)) for lag in lags]

    binomial = [math.comb(count, i) for i in range(count + 1)]
    return ModelStructure(
        f"{count} equal lags",
        (RATE, DELAY),
        lambda rate: ([1.0], [c * rate**i for i, c in enumerate(binomial)]),
        guesses,
        rarity=2.0,
        slowest=float(count),
    )


def _cubic(rate: float, lag: float, ringing: float) -> list[float]:
    square = ringing * lag * lag
    return [square, lag + rate * square, 1 + rate * lag, rate]


FIRST_ORDER = ModelStructure(
    "first order", (RATE, DELAY), lambda rate: ([1.0], [1.0, rate]), lambda o: [(o.rate, o.delay)]
)
SECOND_ORDER = ModelStructure("second order", (RATE, LAG, DELAY), lambda rate, lag: ([1.0], [lag, 1.0, rate]), _second)
STRUCTURES = (
    FIRST_ORDER,
    SECOND_ORDER,
    ModelStructure("integrator", (DELAY,), lambda: ([1.0], [1.0, 0.0]), lambda o: [(o.delay,)]),
    ModelStructure("integrator and lag", (LAG, DELAY), lambda lag: ([1.0], [lag, 1.0, 0.0]), _splits),
    _equal_lags(3),
    _equal_lags(4),
    _equal_lags(6),
    ModelStructure("third order", (RATE, LAG, RINGING, DELAY), lambda *p: ([1.0], _cubic(*p)), _third),
    ModelStructure(
        "second order and zero",
        (RATE, LAG, LEAD, DELAY),
        lambda rate, lag, lead: ([lead, 1.0], [lag, 1.0, rate]),
        _with_lead(_second),
        rarity=8.0,
    ),
    ModelStructure(
        "third order and zero",
        (RATE, LAG, RINGING, LEAD, DELAY),
        lambda rate, lag, ringing, lead: ([lead, 1.0], _cubic(rate, lag, ringing)),
        _with_lead(_third),
        rarity=8.0,
    ),
    ModelStructure(
        "unstable pole",
        (RATE, DELAY),
        lambda rate: ([1.0], [1.0, rate]),
        lambda o: [(rate, o.lag + o.delay) for rate in (0.05, 0.2, 0.6)],
        unstable=True,
    ),
    ModelStructure(
        "unstable pole and lag",
        (RATE, LAG, DELAY),
        lambda rate, lag: ([1.0], [lag, 1 + rate * lag, rate]),
        lambda o: [(rate, lag, delay) for lag, delay in _splits(o) for rate in (0.05, 0.2, 0.6)],
        rarity=1.0,
        unstable=True,
    ),
)
