"""A walk along the Nyquist curve that finds its peaks and its crossings of the negative real axis."""

import math
from typing import NamedTuple

import numpy as np

from autotuner.analysis.frequency import Transfer, delay_angle, unwarp, value_at
from autotuner.analysis.stability import span
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.kernel import kernel

SPINNING = 120.0
"""Radians of dead time past which a turn is so short that the curve is taken to meet the real axis everywhere."""
HIGHEST_PEAK = 1e9


class Locus(NamedTuple):
    ms: float
    mt: float
    ms_omega: float
    omega: Floats
    """Where the curve is on the negative real axis."""
    size: Floats
    """|L| there."""
    resolved: int
    """How many of these are single crossings. The rest stand for the turns of the far spiral."""


@kernel
def _nearness(value: complex, complementary: bool) -> float:
    """|S|^2 or |T|^2."""
    size = value.real**2 + value.imag**2 if complementary else 1.0
    return size / ((1 + value.real) ** 2 + value.imag**2)


@kernel
def _summit(
    num: Floats, den: Floats, delay: float, scan: float, low: float, high: float, complementary: bool
) -> tuple[float, float]:
    """The peak between two heights, closed in on by halving."""
    nu, step = (low + high) / 2, (high - low) / 4
    best = _nearness(value_at(num, den, delay, scan, nu), complementary)
    for _ in range(10 if best < 9 else 30):
        for other in (nu - step, nu + step):
            there = _nearness(value_at(num, den, delay, scan, other), complementary)
            if there > best:
                best, nu = there, other
        step /= 2
    return best, nu


@kernel
def _walk(
    num: Floats, den: Floats, delay: float, scan: float, sharp: Complexes, nu: float, end: float, found: Floats
) -> tuple[float, float, float, int, int]:
    ms = mt = ms_nu = 0.0
    count = resolved = 0
    before = value = value_at(num, den, delay, scan, nu)
    nu_before = nu
    while nu < end and count < len(found):
        step = 0.06 * nu
        for i in range(len(sharp)):
            step = min(step, max(0.15 * abs(sharp[i] - 1j * nu), 1e-7 * nu))
        spinning = delay_angle(delay, scan, nu) > SPINNING
        if delay and not spinning:
            step = min(step, 0.25 * (1 + (nu * scan / 2) ** 2) / delay)
        ahead = value_at(num, den, delay, scan, nu + step)
        if spinning:
            size = abs(ahead)
            ahead = before = value = complex(-size, 0.0)
            found[count, 0], found[count, 1] = nu + step, size
            count += 1
        elif (value.imag > 0) != (ahead.imag > 0) and value.real + ahead.real < 0:
            low, high, at_low, at_high = nu, nu + step, value.imag, ahead.imag
            middle, there = nu, value
            for _ in range(5):
                middle = low + (high - low) * at_low / (at_low - at_high)
                there = value_at(num, den, delay, scan, middle)
                if (there.imag > 0) == (at_low > 0):
                    low, at_low = middle, there.imag
                else:
                    high, at_high = middle, there.imag
            found[count, 0], found[count, 1] = middle, abs(there)
            count = resolved = count + 1
        for complementary in (False, True):
            peak, place = _nearness(value, complementary), nu
            best = mt if complementary else ms
            if peak > min(0.95 * best, 4.0) and (
                _nearness(before, complementary) < peak > _nearness(ahead, complementary) * (1 + 1e-9)
            ):
                peak, place = _summit(num, den, delay, scan, nu_before, nu + step, complementary)
            if complementary:
                mt = max(mt, peak)
            elif peak > ms:
                ms, ms_nu = peak, place
        before, value, nu_before, nu = value, ahead, nu, nu + step
    return math.sqrt(ms), math.sqrt(mt), ms_nu, count, resolved


def trace(loop: Transfer, candidates: Floats) -> Locus:
    low, high = span(loop, candidates)
    places = np.concatenate((loop.zeros, loop.poles))
    sharp = places[places.imag > 2 * abs(places.real)]
    found = np.empty((4000, 2))
    end = high * (1e3 if loop.scan or len(loop.zeros) >= len(loop.poles) else 200.0)
    ms, mt, ms_nu, count, resolved = _walk(loop.num, loop.den, loop.delay, loop.scan, sharp, low / 100, end, found)
    omega, size = unwarp(found[:count, 0], loop.scan), found[:count, 1]
    # The curve's two ends lie on the real axis without crossing it.
    ends = [(0.0, loop.num[-1] / loop.den[-1])] if loop.den[-1] else []
    if len(loop.zeros) == len(loop.poles) and count == resolved:
        last = loop.num[-1 - len(loop.zeros)] / loop.den[0]
        ends.append((math.pi / loop.scan, last * (-1) ** round(loop.delay / loop.scan)) if loop.scan else (end, last))
    for place, value in ends:
        distance = max(abs(1 + value), 1 / HIGHEST_PEAK)
        ms, mt = max(ms, 1 / distance), max(mt, abs(value) / distance)
        if value < 0:
            at = resolved if place else 0
            omega, size, resolved = np.insert(omega, at, place), np.insert(size, at, -value), resolved + 1
    if not loop.den[-1] and loop.num[-1]:
        mt = max(mt, 1.0)
    if len(loop.zeros) < len(loop.poles):
        ms = max(ms, 1.0)
    ms_omega = float(unwarp(np.array(ms_nu), loop.scan))
    return Locus(float(min(ms, HIGHEST_PEAK)), float(min(mt, HIGHEST_PEAK)), ms_omega, omega, size, resolved)
