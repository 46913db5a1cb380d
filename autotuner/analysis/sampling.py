"""A plant as the PLC sees it: behind a zero-order hold, with exact fractional dead time."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, lapack

from autotuner.errors import InputError
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.kernel import kernel
from autotuner.model.plant import Plant

INSTANT = 1e7
"""A lag this many times shorter than the scan changes nothing, and would only spoil the arithmetic."""
MOST_SCANS = 1e10


class Sampled(NamedTuple):
    """z**-scans * num(w)/den(w) with w = z - 1, which keeps slow poles apart where powers of z would not."""

    num: Floats
    den: Floats
    scans: int
    poles: Complexes
    """Those of the continuous plant, times the scan."""


def _companion(polynomial: Floats, size: int) -> Floats:
    matrix = np.eye(size, k=-1)
    matrix[0, : len(polynomial) - 1] = polynomial[1:] / -polynomial[0]
    return matrix


def roots(polynomial: Floats) -> Complexes:
    """As numpy.roots at a fifth of the cost, which counts over dozens of plants."""
    used = polynomial.nonzero()[0]
    if not len(used):
        return np.zeros(0, complex)
    found = np.zeros(len(polynomial) - 1 - used[0], complex)
    if order := used[-1] - used[0]:
        matrix = _companion(polynomial[used[0] : used[-1] + 1], order)
        found.real[:order], found.imag[:order] = lapack.dgeev(matrix, compute_vl=0, compute_vr=0)[:2]
    return found


@kernel
def _difference_form(step: Floats, now: Floats, before: Floats, c: Floats, den: Floats, num: Floats) -> None:
    """Add to `num` the numerator of c (wI - step)^-1 (z*now + before), from its expansion in powers of 1/w."""
    n = len(c)
    row, ahead = c.copy(), c.copy()
    for k in range(n):
        first = second = 0.0
        for i in range(n):
            first += row[i] * now[i]
            second += row[i] * before[i]
            ahead[i] = 0.0
            for j in range(n):
                ahead[i] += row[j] * step[j, i]
        row, ahead = ahead, row
        for i in range(n - k):
            num[i + k] += den[i] * first
            num[i + k + 1] += den[i] * (first + second)


@lru_cache(maxsize=512)
def sample(plant: Plant, scan: float) -> Sampled:
    """PV is read before OP is written, so even a plant with no lag answers a scan later."""
    plant.check()
    poles = roots(np.array(plant.den)) * scan
    if instant := int((abs(poles) > INSTANT).sum()):
        if len(plant.den) - instant < len(plant.num) or (poles.real > -1e-3 * abs(poles))[abs(poles) > INSTANT].any():
            raise InputError(f"The plant is far too fast for a scan of {scan:g} s. Check that all times are seconds.")
        return sample(replace(plant, den=plant.den[instant:]), scan)
    if plant.delay > MOST_SCANS * scan:
        raise InputError(f"The dead time is over {MOST_SCANS:g} scans. Check that all times are seconds.")
    n = len(plant.den) - 1
    whole = math.floor(plant.delay / scan + 1e-9)
    part = max(0.0, plant.delay / scan - whole)
    powers = scan ** np.arange(n + 1.0) / plant.den[0]
    den, num = powers * plant.den, powers * ((0.0,) * (n + 1 - len(plant.num)) + plant.num)
    if not n:
        return Sampled(num, den, whole + 1, poles)
    if poles.real.max() > 20:
        raise InputError(f"The plant runs away within one scan of {scan:g} s. Check the signs in den, and the scan.")
    system = np.zeros((n + 1, n + 1))
    system[:n, :n], _, _, scale, _ = lapack.dgebal(_companion(den, n), scale=1)
    system[0, n] = 1.0
    c = (num[1:] - num[0] * den[1:]) * scale / scale[0]
    late, early = expm(system * (1 - part)), expm(system * part)
    held = np.ones(1, complex)
    for pole in np.expm1(poles):
        held = np.convolve(held, (1, -pole))
    held_den = held.real.copy()
    held_num = num[0] * held_den
    carry = late[:n, :n]
    _difference_form(carry @ early[:n, :n] - np.eye(n), late[:n, n].copy(), carry @ early[:n, n], c, held_den, held_num)
    if not plant.num[-1]:  # rounding must not lend a static gain to a plant that has none
        held_num[-1] = 0.0
    return Sampled(held_num, held_den, whole + 1, poles)
