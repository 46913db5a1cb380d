"""A plant through the points of a measured frequency response, to carry it beyond the band and into time."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from autotuner.errors import InputError, Refusal
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.plant import Plant
from autotuner.model.response import FrequencyResponse

FEWEST_POINTS = 4
MOST_FITTED = 120
LEAST_ERROR = 1e-3
WORST_MISFIT = 0.08
DRAWS = 16


class _Shape(NamedTuple):
    """Parameters: log gain, dead time, the logarithms of each lag's or pair of lags' coefficients, then a lead."""

    sign: int
    integrators: int
    order: int
    lead: bool

    def factors(self, x: Floats) -> list[list[float]]:
        values = np.exp(x[2 : 2 + self.order]).tolist()
        pairs = [[values[i] ** 2, 2 * values[i] * values[i + 1], 1.0] for i in range(0, self.order - 1, 2)]
        return [*pairs, [values[-1], 1.0]] if self.order % 2 else pairs

    def logarithm(self, x: Floats, s: Complexes) -> Complexes:
        total = x[0] - x[1] * s - self.integrators * np.log(s) + (1j * math.pi if self.sign < 0 else 0)
        for factor in self.factors(x):
            total -= np.log(1 + s * (factor[-2] + s * factor[0] if len(factor) > 2 else factor[0]))
        return np.asarray(total + np.log(1 + x[-1] * s) if self.lead else total, complex)

    def plant(self, x: Floats, unit: float) -> Plant:
        """`unit` is the frequency that was taken as 1."""
        den = np.array([1.0] + [0.0] * self.integrators)
        for factor in self.factors(x):
            den = np.convolve(den, factor)
        num = self.sign * math.exp(x[0]) * np.array([x[-1], 1.0] if self.lead else [1.0])
        above, below = (tuple(each / unit ** np.arange(len(each))[::-1]) for each in (num, den))
        return Plant(above, below, x[1] / unit if x[1] > 1e-6 else 0.0)


@dataclass(frozen=True, eq=False)
class Fitted:
    plant: Plant
    plausible: tuple[Plant, ...]
    """Fits to the points moved within their errors."""
    omega: Floats
    residual: Complexes
    """The logarithm of the measured response over the plant's."""


def _columns(response: FrequencyResponse) -> tuple[Floats, Complexes, Floats]:
    rows = np.array([(p.omega, p.gain, p.phase, p.error) for p in response.points], float).reshape(-1, 4)
    if not (np.isfinite(rows).all() and (rows[:, :2] > 0).all() and (rows[:, 3] >= 0).all()):
        raise InputError("Each point of a frequency response needs finite figures, with omega and gain above 0.")
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    omega, repeats = np.unique(rows[:, 0], return_inverse=True)
    if len(omega) < FEWEST_POINTS:
        raise InputError(f"A frequency response needs at least {FEWEST_POINTS} frequencies. Sweep a wider band.")
    # The phase may rise a little from one point to the next, but a large rise is a wrap.
    steps = (np.diff(rows[:, 2]) + 1.25 * math.pi) % math.tau - 1.25 * math.pi
    steps = np.where(np.diff(rows[:, 2]) < 0, np.diff(rows[:, 2]), steps)
    phase = np.cumsum(np.concatenate(([(rows[0, 2] + math.pi) % math.tau - math.pi], steps)))
    size, phase, error = (
        np.bincount(repeats, each) / np.bincount(repeats) for each in (np.log(rows[:, 1]), phase, rows[:, 3])
    )
    return omega, size + 1j * phase, error


def _refit(shape: _Shape, x: Floats, s: Complexes, measured: Complexes, weight: Floats) -> tuple[float, Floats]:
    def misfit(x: Floats) -> Floats:
        return np.asarray(((shape.logarithm(x, s) - measured) * weight).view(float), float)

    lower, upper = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    lower[1], lower[2 : 2 + shape.order], upper[2 : 2 + shape.order] = 0.0, -7.0, 9.0
    found = least_squares(misfit, np.clip(x, lower + 1e-9, upper - 1e-9), bounds=(lower, upper), max_nfev=30, ftol=1e-4)
    return 2 * float(found.cost), found.x


def fit_response(response: FrequencyResponse) -> Fitted:
    """The simplest stable or integrating plant that explains the points, by the Bayesian information criterion."""
    omega, measured, error = _columns(response)
    unit = math.sqrt(omega[0] * omega[-1])
    used = np.unique(np.linspace(0, len(omega) - 1, MOST_FITTED).astype(int))
    s, data, weight = 1j * omega[used] / unit, measured[used], 1 / np.maximum(error[used], LEAST_ERROR)
    count, first = 2 * len(used), measured[0].imag
    signs = [sign for sign, possible in ((1, first < math.pi / 2), (-1, first > 0)) if possible]
    fits: list[tuple[float, float, _Shape, Floats]] = []
    for order in range(7):
        for sign, integrators, lead in itertools.product(signs, (0, 1), (False, True)):
            shape = _Shape(sign, integrators, order, lead)
            if lead > order + integrators or order + lead + 2 > count - 2:
                continue
            gain = data[0].real + integrators * math.log(s[0].imag)
            starts = [
                np.array(
                    [gain, 0.3 / s[-1].imag, *[0.0 if i % 2 else lag - 0.3 * i for i in range(order)], *[zero][:lead]]
                )
                for lag, zero in ((0.0, 0.1), (-1.5, -0.3))
            ]
            squares, x = min((_refit(shape, x, s, data, weight) for x in starts), key=lambda fit: fit[0])
            # Below their errors, the points cannot tell models apart.
            fit = count * (math.log(squares / count) + 1) if squares > count else squares
            fits.append((fit + len(x) * math.log(count), squares, shape, x))
        best = min(fits, key=lambda each: each[0])
        if best[1] < 0.1 * count or (best[2].order < order - 1 and best[1] < 2 * count):
            break
    _, squares, shape, x = best
    residual = measured - shape.logarithm(x, 1j * omega / unit)
    scatter = math.sqrt(np.mean(abs(residual) ** 2) / 2)
    if scatter > max(WORST_MISFIT, 2.5 * math.sqrt(np.mean(error**2))):
        raise Refusal(
            f"No stable or integrating plant comes within {scatter:.0%} of these points. Check that omega is in rad/s, "
            "that gain is a ratio and not in dB, and that a lag has a negative phase."
        )
    spread = np.maximum(error[used], scatter if squares > 2 * count else 0.0)
    shakes = np.random.default_rng(0).normal(size=(DRAWS if spread.max() > 3 * LEAST_ERROR else 0, count)).view(complex)
    centre = shape.logarithm(x, s)
    draws = tuple(shape.plant(_refit(shape, x, s, centre + spread * shake, weight)[1], unit) for shake in shakes)
    return Fitted(shape.plant(x, unit), draws, omega, residual)
