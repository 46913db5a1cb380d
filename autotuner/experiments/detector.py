"""Oscillator and least-squares detector: the gain and phase from OP to PV at known frequencies, with error bars.

Least squares on the real time stamps copes with offset, drift and missed samples, which the peak detector of Crowe's
thesis does not. PV and OP share one oscillator, so their ratio is the plant whatever controller closes the loop.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from autotuner.model.arrays import Complexes, Floats
from autotuner.model.kernel import kernel
from autotuner.model.record import Sample


@kernel
def oscillate(omegas: Floats, amplitudes: Floats, phases: Floats, since: float, hold: float, end: float) -> float:
    """The mean of a sum of cosines over the coming hold, counting nothing past `end`.

    The mean keeps the area of each whole cycle at zero. An integrating plant would keep any remainder for good.
    """
    until, total = min(since + hold, end), 0.0
    for i in range(len(omegas)):
        swept = math.sin(omegas[i] * until + phases[i]) - math.sin(omegas[i] * since + phases[i])
        total += amplitudes[i] * swept / (omegas[i] * hold)
    return total


@kernel
def accumulate(sums: Floats, omegas: Floats, since: float, value: float) -> None:
    """Add one sample to the normal equations of: offset, drift, a cosine and a sine a frequency, and the value."""
    row = np.empty(len(sums))
    row[0], row[1], row[-1] = 1.0, since * omegas[0], value
    for i in range(len(omegas)):
        row[2 + 2 * i], row[3 + 2 * i] = math.cos(omegas[i] * since), math.sin(omegas[i] * since)
    for i in range(len(row)):
        for j in range(len(row)):
            sums[i, j] += row[i] * row[j]


class Detector:
    def __init__(self, omegas: Sequence[float], start: Sample, noise_lag: float = 0.0) -> None:
        self.omegas, self.start, self.noise_lag = np.array(omegas, float), start, noise_lag
        self._pv, self._op = np.zeros((2, 2 * len(omegas) + 3, 2 * len(omegas) + 3))
        self._span, self._seen = 0.0, 0

    def add(self, sample: Sample, spike: bool = False) -> None:
        self._span, self._seen = sample.time - self.start.time, self._seen + 1
        # An OP that did not change keeps an old stamp, but it is in force now.
        stamp = sample.op_time if sample.time - sample.op_time < 0.99 * self._span / self._seen else sample.time
        accumulate(self._op, self.omegas, stamp - self.start.time, sample.op - self.start.op)
        if not spike:
            accumulate(self._pv, self.omegas, self._span, sample.pv - self.start.pv)

    def read(self, count: int | None = None) -> tuple[Complexes, Floats]:
        """The continuous plant at the first `count` frequencies, and its standard error."""
        count = count or len(self.omegas)
        (pv, pv_error), (op, _) = self._phasors(self._pv, count), self._phasors(self._op, count)
        half = self.omegas[:count] * self._span / self._seen / 2
        held = op * np.exp(-1j * half) * np.sinc(half / math.pi)
        return pv / (held + 1e-300), pv_error / (np.abs(held) + 1e-300)

    def harmonics(self) -> float:
        """What PV holds at the other frequencies, beyond noise and beyond what OP holds there, for a unit OP."""
        (pv, error), (op, _) = (self._phasors(sums, len(self.omegas)) for sums in (self._pv, self._op))
        fed = np.abs(op[1:] / (op[0] + 1e-300) * pv[0])
        excess = np.maximum(np.abs(pv[1:]) ** 2 - (3 * error[1:]) ** 2 - fed**2, 0.0)
        return float(np.sqrt(excess.sum()) / (abs(op[0]) + 1e-300))

    def _phasors(self, sums: Floats, count: int) -> tuple[Complexes, Floats]:
        used = 2 + 2 * count
        inverse = np.linalg.pinv(sums[:used, :used], hermitian=True)
        fit = inverse @ sums[:used, -1]
        variance = max(sums[-1, -1] - fit @ sums[:used, -1], 0.0) / max(sums[0, 0] - used, 1.0)
        # Correlated noise averages out more slowly than its variance suggests.
        lag, interval = self.noise_lag, self._span / self._seen
        colour = np.maximum(2 * lag / interval / (1 + (self.omegas[:count] * lag) ** 2), 1.0)
        spread = np.diag(inverse)[2:].reshape(-1, 2).mean(axis=1)
        return fit[2::2] - 1j * fit[3::2], np.sqrt(variance * np.abs(spread) * colour)


def unwrapped(value: complex, near: float) -> float:
    """The angle of `value` that lies closest to `near`."""
    return near + cmath.phase(value * cmath.exp(-1j * near))
