"""Stability of coupled loops, by the winding of det(I + GK) with exact dead time (Rosenbrock; Jensen 1981).

The determinant is multiplied by factors that cancel its poles on and beyond the imaginary axis. Each half turn that is
left is an unstable pole of the closed loop. Above the frequency where the loops are too weak to reach -1 whatever
their phases, the eigenvalues give the rest of the turn, so that a dead time need not be followed for ever.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from autotuner.analysis.coupled.grid import corners, resonances, spaced
from autotuner.analysis.coupled.lifting import Lifted
from autotuner.analysis.coupled.matrix import check, nyquist_frequency
from autotuner.analysis.coupled.poles import AXIS, restless_poles
from autotuner.analysis.frequency import warp
from autotuner.model.arrays import Complexes, Flags, Floats
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, Cascade, System
from autotuner.model.gains import Gains

LARGEST_STEP = 0.5
"""Of the logarithm, in size and angle together, between neighbouring frequencies."""
MOST_ENTRIES = 4_000_000


def _weaker_than(sizes: Floats, limit: float) -> Flags:
    """Whether the spectral radius of each matrix of sizes is below `limit`."""
    ones = np.ones((*sizes.shape[:2], 1))
    return np.asarray((np.linalg.solve(limit * np.eye(sizes.shape[1]) - sizes, ones) > 0).all(axis=(1, 2)))


def _following_delays(lifted: Lifted, omega: Floats, values: Complexes) -> Floats | None:
    """The grid, with steps in which no dead time that counts turns far. None if that takes too many."""
    weights = abs(values * np.linalg.inv(np.eye(values.shape[1]) + values).swapaxes(1, 2))
    turning = np.where(maximum_filter1d(weights, 5, axis=0) > 0.01, lifted.delays, 0.0).max(axis=2).sum(axis=1)
    steps = np.ceil(np.diff(omega) * turning[1:] / 0.7 + 1e-9)
    if steps.sum() * lifted.delays.size > MOST_ENTRIES:
        return None
    marks = np.concatenate(([0.0], np.cumsum(steps)))
    return np.asarray(np.interp(np.arange(marks[-1] + 1), marks, omega))


def _turn(logarithm: Callable[[Floats], Complexes], omega: Floats) -> float:
    """The angle turned over the grid, which is halved wherever it is too coarse. NaN at a zero on the axis."""
    values = logarithm(omega)
    for _ in range(28):
        steps = np.diff(values)
        angles = (steps.imag + math.pi) % math.tau - math.pi
        # The neighbours too: two poles close together can turn a whole circle between like values.
        coarse = np.flatnonzero(maximum_filter1d(~(np.hypot(steps.real, angles) < LARGEST_STEP), 3))
        if not len(coarse):
            return float(angles.sum())
        if len(omega) > 200_000:
            break
        middles = (omega[coarse] + omega[coarse + 1]) / 2
        omega, values = np.insert(omega, coarse + 1, middles), np.insert(values, coarse + 1, logarithm(middles))
    return math.nan


def _survey(lifted: Lifted, low: float, high: float) -> Floats:
    top = nyquist_frequency(lifted.period)
    if not lifted.period:
        tops = high * 1e3 ** np.arange(1.0, 4.0)
        top = float(tops[np.argmax(_weaker_than(lifted.at(tops)[1], 0.8) | (tops == tops[-1]))])
    sharp = resonances(lifted.system, lifted.tick, 0.5)
    sharp = abs((sharp + top) % (2 * top) - top) if lifted.period else sharp
    return np.union1d(spaced(min(low, top) / 10, top, 1.15), sharp[(sharp > low / 10) & (sharp < top)])


def _count(lifted: Lifted) -> float:
    system, gains, period = lifted.system, lifted.gains, lifted.period
    low, high = corners(system, gains, lifted.blocks)
    poles = np.array([*restless_poles(system, lifted.automatic), *(0 for own in gains if own.ki)], complex)
    poles = np.tanh(poles * period / 2) * (2 / period) if period else poles
    mirrored = np.maximum(abs(poles), low)

    def cancelling(omega: Floats) -> Complexes:
        v = 1j * warp(omega, period)[:, None]
        return np.asarray((np.log(v - poles) - np.log(v + mirrored)).sum(axis=1))

    def logarithm(omega: Floats) -> Complexes:
        sign, size = np.linalg.slogdet(np.eye(len(lifted.delays)) + lifted.at(omega)[0])
        return np.asarray(np.maximum(size, -1e3) + 1j * np.angle(sign) + cancelling(omega))

    omega = _survey(lifted, low, high)
    values, sizes = lifted.at(omega)
    limit = next((limit for limit in (0.8, 0.9999) if _weaker_than(sizes[-1:], limit)[0]), None)
    end = len(omega)
    if limit:
        strong = ~_weaker_than(sizes, limit) | (warp(omega, period) < 2 * abs(poles).max(initial=0.0))
        end = min(end, int(np.flatnonzero(strong).max(initial=0)) + 2)
    elif not period and (lifted.delays.any() or sizes[-1].max() > 1.1 * sizes[-2].max()):
        return math.nan  # gain without end, which the least dead time upsets
    followed = _following_delays(lifted, omega[:end], values[:end])
    # The contour starts below every pole of the closed loop, where nothing changes any more.
    starts = omega[0] * 0.1 ** np.arange(1.0, 11.0)
    flat = abs(np.diff(logarithm(starts).real)) < 1e-3
    if followed is None or not flat.any():
        return math.nan
    angle = _turn(logarithm, np.concatenate((spaced(starts[np.argmax(flat) + 1], omega[0], 1.6)[:-1], followed)))
    if limit:
        angle -= np.angle(1 + np.linalg.eigvals(values[end - 1])).sum() + cancelling(omega[end - 1 : end])[0].imag
    return -angle / math.pi


def unstable_poles(system: System, gains: Sequence[Gains], blocks: Sequence[Block]) -> int:
    """Of the closed loop; a loop whose kp is 0 is in manual.

    Where no count holds it is 1: on the edge of stability, or if a strong path turns many thousands of times.
    """
    check(system, blocks, gains)
    if not any(own.kp for own in gains) or (isinstance(system, Cascade) and not gains[INNER].kp):
        return sum(pole.real > AXIS * abs(pole) for pole in restless_poles(system, ()))
    try:
        count = _count(Lifted(system, gains, blocks))
    except np.linalg.LinAlgError:
        return 1
    return round(count) if count > -0.25 and abs(count - round(count)) < 0.25 else 1


def is_stable(system: System, gains: Sequence[Gains], blocks: Sequence[Block]) -> bool:
    return not unstable_poles(system, gains, blocks)
