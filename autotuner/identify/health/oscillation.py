"""Finds a sustained oscillation.

The test is on the autocorrelation, which keeps the period and sheds the noise: it must swing far and decay slowly
(Miao and Seborg, 1999) and cross zero regularly (Thornhill, Huang and Zhang, 2003).
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from autotuner.model.arrays import Floats

FEWEST_CYCLES = 5
SHORTEST_PERIOD = 4  # samples
REGULAR = 0.5
PEAKS_TRIED = 3


@dataclass(frozen=True)
class Oscillation:
    period: float
    amplitude: float
    """Half the swing of a sine of the same power."""
    regularity: float
    """How alike one cycle is to the next, from 0 to 1."""


def autocorrelation(values: Floats) -> Floats:
    size = next_fast_len(2 * len(values), real=True)
    products = irfft(np.abs(rfft(values - values.mean(), size)) ** 2, size)[: len(values)]
    return np.asarray(products / (products[0] or 1.0))


def _without_drift(values: Floats, period: float) -> Floats:
    """A mean over two whole periods holds nothing of the oscillation."""
    width = min(round(2 * period), len(values))
    level = uniform_filter1d(values, width)
    level[: width // 2], level[len(values) - width // 2 :] = values[:width].mean(), values[-width:].mean()
    return np.asarray(values - level)


def find_oscillation(values: Floats, step: float) -> Oscillation | None:
    """The strongest one in samples `step` seconds apart."""
    count = len(values)
    size = next_fast_len(4 * count, real=True)
    power = np.abs(rfft((values - values.mean()) * np.hanning(count), size)) ** 2
    power[: int(0.9 * FEWEST_CYCLES * size / count)] = power[size // SHORTEST_PERIOD + 1 :] = 0.0
    for _ in range(PEAKS_TRIED):
        peak = int(power.argmax())
        if not power[peak]:
            break
        if found := _at_period(values, size / peak, step):
            return found
        power[int(peak / 1.4) : int(peak * 1.4) + 1] = 0.0
    return None


def described(values: Floats, period: float, step: float) -> Oscillation:
    """A cycle of `period` samples that was found some other way, however uneven."""
    wave = _wave(values, period)
    regularity = float(np.clip(autocorrelation(wave)[min(round(period), len(wave) - 1)], 0.0, 1.0))
    return Oscillation(period * step, 2**0.5 * float(wave.std()), regularity)


def _wave(values: Floats, period: float) -> Floats:
    return np.asarray(uniform_filter1d(_without_drift(values, period), max(int(period / 6), 1)))


def _at_period(values: Floats, period: float, step: float) -> Oscillation | None:
    wave = _wave(values, period)
    count = len(wave)
    likeness = (autocorrelation(wave) * count / np.arange(count, 0, -1))[: int(3 * period) + 2]
    before = np.flatnonzero(np.diff(likeness > 0))[:5]
    if len(before) < 5 or wave.var() < 0.1 * values.var():
        return None
    crossings = before + likeness[before] / (likeness[before] - likeness[before + 1])
    halves = np.diff(crossings)
    swings = [float(np.abs(part).max()) for part in np.split(likeness, before + 1)[1:5]]
    regularity = min((swings[0] + swings[1]) / 2, 1.0)
    # A few cycles of coloured noise can look regular by chance, and one ringing transient is not sustained.
    needed = max(REGULAR, 0.95 - 0.03 * count / period)
    strengths = [part.std() for part in np.array_split(wave, 5)]
    if regularity < needed or swings[3] < 0.2 or 3 * halves.std() > halves.mean():
        return None
    if np.median(strengths) < 0.4 * max(strengths):
        return None
    return Oscillation(2 * float(halves.mean()) * step, 2**0.5 * float(wave.std()), regularity)
