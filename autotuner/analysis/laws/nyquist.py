"""The Nyquist curve of a loop whose controller has a dead time inside it.

Such a loop is no ratio of short polynomials, so it is followed on a grid that is refined wherever the curve moves
fast. With inverse Q, model G and plant P, the closed loop's poles are the zeros of the balance 1 + Q*(P - G).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from autotuner.analysis.frequency import plant_transfer, unwarp
from autotuner.control.law import Law
from autotuner.model.arrays import Complexes, Flags, Floats
from autotuner.model.plant import Plant

TURN = 0.1
"""Radians by which a dead time may turn the curve between two frequencies."""
NEGLIGIBLE = 0.01
REFINEMENTS = 16
MOST_POINTS = 400_000


class Sweep(NamedTuple):
    omega: Floats
    forward: Complexes
    """Q*P, the loop's numerator."""
    left: Complexes
    """1 - Q*G, its denominator."""
    stable: bool

    @property
    def peaks(self) -> tuple[float, float, float]:
        """Ms, Mt and the frequency of Ms."""
        balance = np.maximum(abs(self.forward + self.left), 1e-9)
        sensitivity = abs(self.left) / balance
        where = float(self.omega[sensitivity.argmax()])
        return max(float(sensitivity.max()), 1.0), max(float((abs(self.forward) / balance).max()), 1.0), where

    def gain_crossovers(self) -> tuple[Floats, Floats, Flags]:
        """Where |L| passes 1, the phase margins there, and whether it falls."""
        excess = np.asarray(abs(self.forward) - abs(self.left), float)
        omega, values, at = self._where_zero(excess)
        return omega, np.angle(-values), excess[at] > 0

    def phase_crossovers(self) -> tuple[Floats, Floats]:
        """|L| on the negative real axis, and where that is. The curve ends on the real axis too."""
        omega, values, _ = self._where_zero((self.forward * self.left.conj()).imag)
        omega, values = np.append(omega, self.omega[-1]), np.append(values, self.forward[-1] / self.left[-1])
        negative = (values.real < 0) & (abs(values.imag) < -values.real)
        return np.asarray(abs(values[negative]), float), omega[negative]

    def _where_zero(self, signal: Floats) -> tuple[Floats, Complexes, np.ndarray]:
        at = np.flatnonzero((signal[:-1] > 0) != (signal[1:] > 0))
        share = signal[at] / (signal[at] - signal[at + 1])
        omega, forward, left = (
            column[at] + share * (column[at + 1] - column[at]) for column in (self.omega, self.forward, self.left)
        )
        return np.asarray(omega, float), np.asarray(forward / (left + 1e-150), complex), at


def _inner(law: Law, omega: Floats) -> tuple[Floats, Complexes, Complexes]:
    inverse = law.inverse.at(omega * law.scan)
    return omega, inverse, 1 - inverse * law.model.at(omega * law.scan)


@lru_cache(maxsize=16)
def _grid(law: Law, top: float = 0.0, delay: float = 1.0) -> tuple[Floats, Complexes, Complexes]:
    """Even ratios across all frequencies, and up to `top` even steps as well."""
    nyquist = math.pi / law.scan * (1 - 1e-7)
    slowest = max(law.response_time, *(1 / abs(law.plant.poles)).tolist(), law.scan)
    ratios = np.append(np.exp(np.arange(math.log(1e-4 / slowest), math.log(nyquist), 0.03)), nyquist)
    resonances = np.angle(law.inverse.poles) / law.scan
    steps = np.arange(TURN / delay, min(top, nyquist), TURN / delay)
    return _inner(
        law, np.unique(np.concatenate((ratios, steps, resonances[(resonances > 0) & (resonances < nyquist)])))
    )


def _rounded_up(value: float) -> float:
    """So that like plants share a grid."""
    return float(1.5 ** math.ceil(math.log(value, 1.5)))


def sweep(plant: Plant, law: Law) -> Sweep:
    transfer = plant_transfer(plant, law.scan)
    omega, inverse, left = _grid(law)
    felt = np.flatnonzero(abs(inverse * transfer.at(omega)) + abs(1 - left) > NEGLIGIBLE)
    delay = max(transfer.delay, law.model.delay * law.scan) + law.inverse.memory * law.scan
    omega, inverse, left = _grid(law, _rounded_up(1.1 * omega[felt[-1]]), _rounded_up(delay))
    forward = inverse * transfer.at(omega)
    more = unwarp(transfer.poles.imag[transfer.poles.imag > 5 * abs(transfer.poles.real)], law.scan)
    for _ in range(REFINEMENTS):
        if len(more):
            _, more_inverse, more_left = _inner(law, more)
            omega, order = np.unique(np.append(omega, more), return_index=True)
            forward = np.append(forward, more_inverse * transfer.at(more))[order]
            left = np.append(left, more_left)[order]
        balance = forward + left
        moves = abs(np.diff(balance)) / np.maximum(np.minimum(abs(balance[1:]), abs(balance[:-1])), 1e-150)
        fast = np.flatnonzero(moves > 0.15)
        if not len(fast) or len(omega) > MOST_POINTS:
            break
        more = (omega[fast] + omega[fast + 1]) / 2
    # Without the plant's own unstable and integrating poles, the balance of a stable loop makes no net turn.
    for pole in plant.poles[plant.poles.real >= 0]:
        balance = balance * (1 - np.exp((pole - 1j * omega) * law.scan))
    return Sweep(omega, forward, left, bool(moves.max() < 1) and makes_no_turn(balance))


def makes_no_turn(curve: Complexes) -> bool:
    """Whether a curve from frequency 0 to half the sampling rate ends at the angle where it began."""
    return abs(float(np.angle(curve[1:] * curve[:-1].conj()).sum())) < 1


def recovers_from_limits(plant: Plant, law: Law) -> bool:
    """A proof that no saturation of OP, however deep, can start a lasting oscillation.

    The rest of the loop, as the limit sees it, has to be positive real after a multiplier of O'Shea and Younis (1967).
    """
    found = sweep(plant, law)
    angle = found.omega * law.scan
    seen = (found.forward + found.left) / law.correction.at(angle)
    shares = [0.0, *(1 - np.geomspace(1e-5, 0.8, 30))]
    shifts = np.exp(-1j * angle), np.exp(1j * angle)
    return found.stable and any(((1 - share * q) * seen).real.min() > 0 for share in shares for q in shifts)
