"""An exact count of unstable closed-loop poles, whose cost does not depend on the dead time.

The closed loop's poles are the roots of F = den + num*exp(-delay*s), and the angle that F turns through along the
imaginary axis counts them. Where |L| < 1, F stays within a right angle of den; elsewhere, of the delayed num. Their
angles are known from their roots, and the places where |L| = 1 are the roots of a polynomial, so no grid is needed.
"""

import math

import numpy as np

from autotuner.analysis.frequency import Transfer, delay_angle, value_at
from autotuner.analysis.sampling import roots
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.kernel import kernel


@kernel
def _gain_balance(num: Floats, den: Floats) -> Floats:
    """|num|^2 - |den|^2 on the imaginary axis, as a polynomial in the frequency squared."""
    size = max(len(num), len(den))
    balance = np.zeros(size)
    for polynomial, sign in ((num, 1.0), (den, -1.0)):
        last = len(polynomial) - 1
        for i in range(last + 1):
            for j in range(i % 2, last + 1, 2):
                term = sign * polynomial[last - i] * polynomial[last - j]
                balance[size - 1 - (i + j) // 2] += -term if (i - j) % 4 else term
    return balance


def unit_gain_candidates(loop: Transfer) -> Floats:
    """Every height on the imaginary axis where |L| = 1, in order, among a few harmless others."""
    squares = roots(_gain_balance(loop.num, loop.den)).real
    return np.sqrt(np.sort(squares[squares > 0]))


def span(loop: Transfer, candidates: Floats) -> tuple[float, float]:
    """The lowest and highest frequency at which the loop's response changes its course."""
    corners = [*abs(loop.zeros).tolist(), *abs(loop.poles).tolist(), *candidates.tolist()]
    corners += [1 / time for time in (loop.delay, loop.scan) if time]
    corners = [corner for corner in corners if corner] or [1.0]
    return min(corners), max(corners)


@kernel
def _swept(places: Complexes, low: float, high: float) -> float:
    """The angle that a polynomial with these roots turns through between two heights."""
    angle = 0.0
    for i in range(len(places)):
        x, y = -places[i].real, places[i].imag
        angle += math.atan2(x * (high - low), x * x + (high - y) * (low - y))
    return angle


@kernel
def _turned(
    num: Floats, den: Floats, delay: float, scan: float, zeros: Complexes, poles: Complexes, marks: Floats
) -> float:
    angle = 0.0
    for i in range(len(marks) - 1):
        low, high = marks[i], marks[i + 1]
        first, last = value_at(num, den, delay, scan, low), value_at(num, den, delay, scan, high)
        if abs(value_at(num, den, delay, scan, math.sqrt(low * high))) > 1:
            angle += _swept(zeros, low, high) - delay_angle(delay, scan, high) + delay_angle(delay, scan, low)
            first, last = 1 / first, 1 / last
        else:
            angle += _swept(poles, low, high)
        if min(abs(1 + first), abs(1 + last)) < 1e-9:
            return math.nan
        angle -= math.atan2(first.imag, 1 + first.real)
        if scan or i < len(marks) - 2:  # a continuous loop may circle for ever, but only inside the unit circle
            angle += math.atan2(last.imag, 1 + last.real)
    return angle


def high_frequency_gain(loop: Transfer) -> float:
    """The limit of |L| as the frequency grows."""
    excess = len(loop.zeros) - len(loop.poles)
    if excess:
        return math.inf if excess > 0 else 0.0
    return abs(float(loop.num[-1 - len(loop.zeros)] / loop.den[-1 - len(loop.poles)]))


def closes_stably(loop: Transfer, candidates: Floats) -> bool:
    """A pole on the boundary counts as unstable, and so does one that a zero hides."""
    if abs(loop.den[-1] + loop.num[-1]) <= 1e-12 * abs(loop.den[-1]):
        return False
    if not loop.delay:
        closed = roots(np.asarray(np.polyadd(loop.den, loop.num), float))
        return len(closed) >= len(loop.poles) and bool((closed.real < -1e-9 * abs(closed)).all())
    if not loop.scan and high_frequency_gain(loop) >= 1:
        return False
    for pole in loop.poles.tolist():
        if pole.imag > 0 and abs(pole.real) < 1e-9 * pole.imag and (abs(loop.zeros - pole) < 1e-7 * pole.imag).any():
            return False
    low, high = span(loop, candidates)
    marks = np.concatenate(([low * 1e-6], candidates, [high * 1e4]))
    angle = _turned(loop.num, loop.den, loop.delay, loop.scan, loop.zeros, loop.poles, marks)
    return abs(angle - len(loop.poles) * math.pi / 2) < 1
