"""Plants, controllers and loops in one form, whether they are sampled or continuous.

The form is num(v)/den(v) times a dead time, in Tustin's variable v = (2/scan)(z - 1)/(z + 1). That is exact, maps the
unit circle onto the imaginary axis, and is s itself when the scan is 0.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from autotuner.analysis.sampling import roots, sample
from autotuner.control.law import Controller, Law
from autotuner.control.terms import terms
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.kernel import kernel
from autotuner.model.plant import Plant


class Transfer(NamedTuple):
    num: Floats
    den: Floats
    delay: float
    scan: float
    zeros: Complexes
    poles: Complexes

    def times(self, other: "Transfer") -> "Transfer":
        return Transfer(
            np.convolve(self.num, other.num),
            np.convolve(self.den, other.den),
            self.delay + other.delay,
            self.scan,
            np.concatenate((self.zeros, other.zeros)),
            np.concatenate((self.poles, other.poles)),
        )

    def at(self, omega: Floats) -> Complexes:
        omega = np.asarray(omega, float)
        values = np.empty(omega.size, complex)
        _evaluate(self.num, self.den, self.delay, self.scan, warp(omega, self.scan).flatten(), values)
        return values.reshape(omega.shape)


def warp(omega: Floats, scan: float) -> Floats:
    """The height on the imaginary axis of v that belongs to `omega` rad/s."""
    return np.tan(omega * (scan / 2)) * (2 / scan) if scan else omega


def unwarp(nu: Floats, scan: float) -> Floats:
    return np.arctan(nu * (scan / 2)) * (2 / scan) if scan else nu


@kernel
def delay_angle(delay: float, scan: float, nu: float) -> float:
    return delay * (2 / scan * math.atan(nu * scan / 2) if scan else nu)


@kernel
def value_at(num: Floats, den: Floats, delay: float, scan: float, nu: float) -> complex:
    v = complex(1e-12 * nu, nu)  # passes to the right of undamped poles, as Nyquist's contour does
    above = below = 0j
    for i in range(len(num)):
        above = above * v + num[i]
    for i in range(len(den)):
        below = below * v + den[i]
    angle = delay_angle(delay, scan, nu)
    scale = 1 / (abs(below.real) + abs(below.imag))
    below *= scale
    scale /= below.real**2 + below.imag**2
    return above * below.conjugate() * complex(scale * math.cos(angle), -scale * math.sin(angle))


@kernel
def _evaluate(num: Floats, den: Floats, delay: float, scan: float, nu: Floats, values: Complexes) -> None:
    for i in range(len(nu)):
        values[i] = value_at(num, den, delay, scan, nu[i])


@lru_cache(maxsize=64)
def _to_tustin(order: int, scan: float) -> Floats:
    """Row k holds w**(order - k) times (1 - v*scan/2)**order, as a polynomial in v."""
    rows = np.zeros((order + 1, order + 1))
    for k in range(order + 1):
        rows[k, : k + 1] = [math.comb(k, i) * (-0.5) ** (k - i) * scan ** (order - i) for i in range(k + 1)]
    return rows / scan**order


@lru_cache(maxsize=512)
def plant_transfer(plant: Plant, scan: float | None) -> Transfer:
    if not scan:
        plant.check()
        num, den = np.array(plant.num) / plant.den[0], np.array(plant.den) / plant.den[0]
        return Transfer(num, den, plant.delay, 0.0, roots(num), roots(den))
    scan = float(scan)
    held = sample(plant, scan)
    change = _to_tustin(len(held.poles), scan)
    num = held.num @ change
    poles = np.asarray(np.tanh(held.poles / 2) * (2 / scan), complex)
    return Transfer(num, held.den @ change, held.scans * scan, scan, roots(num), poles)


def _add(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.polyadd(first, second), float)


@lru_cache(maxsize=64)
def controller_transfer(gains: Gains, block: Block) -> Transfer:
    """From PV to OP, without the feedback's minus sign. Setpoint weights play no part in it."""
    gain, reset, lead, lag = terms(gains, block)
    half = (block.scan or 0.0) / 2
    v, hold = np.array([1.0, 0.0]), np.array([half, 1.0])  # the backward difference is v/hold
    d_num, d_den = (lead * v, hold + lag * v) if lead else (np.zeros(1), np.ones(1))
    if lead and half and block.derivative == "four_sample":
        d_num, d_den = np.convolve(d_num, [0.2 * half**2, 0.0, 1.0]), np.convolve(d_den, np.convolve(hold, hold))
    pi_num, pi_den = (v + reset * hold, v) if reset else (np.ones(1), np.ones(1))
    beside = pi_num if block.form == "series" else pi_den
    num = gain * _add(np.convolve(pi_num, d_den), np.convolve(beside, d_num))
    den = np.convolve(pi_den, d_den)
    den = den[den.nonzero()[0][0] :]
    return Transfer(num, den, 0.0, 2 * half, roots(num), roots(den))


def loop_transfer(plant: Plant, gains: Gains, block: Block) -> Transfer:
    return plant_transfer(plant, block.scan).times(controller_transfer(gains, block))


def plant_response(plant: Plant, scan: float | None, omega: Floats) -> Complexes:
    """At `omega` rad/s, which for a sampled plant should not pass pi/scan."""
    return plant_transfer(plant, scan).at(omega)


def controller_response(gains: Controller, block: Block, omega: Floats) -> Complexes:
    return (gains if isinstance(gains, Law) else controller_transfer(gains, block)).at(omega)


def hold_response(scan: float | None, omega: Floats) -> Complexes:
    """What the PLC's hold adds to a point measured on the continuous plant, well below pi/scan."""
    half = omega * (scan or 0.0) / 2
    return np.asarray(np.sinc(half / np.pi) * np.exp(-1j * half), complex)


def lag_phase(plant: Transfer, omega: Floats) -> Floats:
    """The unwrapped phase without the plant's sign. An unstable pole starts it at -pi, an integrator at -pi/2."""
    v = 1j * warp(omega, plant.scan)[:, None]
    zeros = plant.zeros[plant.zeros != 0]
    unstable = plant.poles.real > 1e-9 * abs(plant.poles)
    poles = np.where(unstable, np.pi + np.angle(plant.poles - v), np.angle(v - plant.poles))
    lead = np.angle(1 - v / zeros).sum(axis=1) + np.pi / 2 * (len(plant.zeros) - len(zeros))
    return np.asarray(lead - poles.sum(axis=1) - plant.delay * omega, float)


def frequency_grid(pieces: list[tuple[float, float]], top: float, delay: float, turn: float) -> tuple[Floats, int]:
    """Frequencies up to `top`, from (start, ratio between neighbours) pieces.

    Dead time turns the phase by at most `turn` between the first frequencies, whose number is returned too. Beyond
    them it spins so fast that any phase has to be expected.
    """
    ends = [start for start, _ in pieces[1:]] + [top]
    spinning = 30 / delay if delay else math.inf
    parts = []
    for (start, ratio), end in zip(pieces, np.minimum(ends, top), strict=True):
        even = min(max(turn / (ratio - 1) / delay, start), spinning, end) if delay else end
        even = max(even, start)
        spun = max(even, min(spinning, end))
        parts.append(np.exp(np.arange(math.log(start), math.log(even) - 1e-9, math.log(ratio))))
        parts.append(np.arange(even, spun, turn / delay if delay else 1.0))
        parts.append(np.exp(np.arange(math.log(spun), math.log(max(end, spun)) - 1e-9, math.log(ratio))))
    omega = np.concatenate([*parts, [top]])
    return omega, int(np.searchsorted(omega, spinning, side="right"))
