"""What really happened to a loop, which the tuner never sees."""

from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Trend(NamedTuple):
    time: NDArray[np.float64]
    pv: NDArray[np.float64]
    """Free of noise."""
    sp: NDArray[np.float64]
    op: NDArray[np.float64]
    valve: NDArray[np.float64]
    measured: NDArray[np.float64]


class History:
    """The latest scans, between `depth` and twice as many, and the peaks over all scans since the last mark."""

    def __init__(self, depth: int, pv: float, op: float) -> None:
        self._rows = array("d")
        self._keep = depth * len(Trend._fields)
        self.mark(pv, op)

    def mark(self, pv: float, op: float) -> None:
        self._pv, self._op = pv, op
        self.pv_peak = self.op_peak = 0.0

    def add(self, time: float, pv: float, sp: float, op: float, valve: float, measured: float) -> None:
        if abs(pv - self._pv) > self.pv_peak:
            self.pv_peak = abs(pv - self._pv)
        if abs(op - self._op) > self.op_peak:
            self.op_peak = abs(op - self._op)
        self._rows.fromlist([time, pv, sp, op, valve, measured])
        if len(self._rows) > 2 * self._keep:
            del self._rows[: -self._keep]

    def trend(self) -> Trend:
        return Trend(*np.array(self._rows).reshape(-1, len(Trend._fields)).T)
