"""A linear plant behind zero-order holds, sampled exactly whatever its dead time.

The split of a scan at the fractional delay is that of Åström and Wittenmark, Computer-Controlled Systems.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

RUNAWAY = 1e30


@dataclass(frozen=True)
class Path:
    """One input's way to the output."""

    source: int
    num: Sequence[float]
    delay: float


class SampledPlant:
    """Paths over one denominator. They share its state, so one input can stabilise what another disturbs."""

    def __init__(self, den: Sequence[float], paths: Sequence[Path], tick: float) -> None:
        order = len(den) - 1
        size = order + 2 * len(paths)
        in_ticks = tick ** np.arange(order + 1.0) / den[0]
        poles = np.asarray(den) * in_ticks
        # Observer form, balanced: the coefficients of a slow plant of high order span many decades.
        a, scale = np.eye(order, k=1), np.ones(order)
        if order:
            a[:, 0] = -poles[1:]
            a, (scale, _) = linalg.matrix_balance(a, permute=False, separate=True)
        # The vector holds the state, then each path's newer and older input. The last row gives the output.
        self._step = np.zeros((size + 1, size + 1))
        self._step[:order, :order] = linalg.expm(a) if order else a
        self._lines: list[tuple[int, int, deque[float]]] = []
        for number, path in enumerate(paths):
            zeros = np.r_[np.zeros(order + 1 - len(path.num)), path.num] * in_ticks
            b = (zeros[1:] - zeros[0] * poles[1:]) / scale
            whole = max(0, math.ceil(path.delay / tick - 1e-9) - 1)
            part = min(1.0, path.delay / tick - whole)
            held = np.zeros((order + 1, order + 1))
            held[:order, :order], held[:order, order] = a, b
            late, early = linalg.expm(held * (1 - part)), linalg.expm(held * part)
            slot = order + 2 * number
            self._step[:order, slot] = late[:order, order]
            self._step[:order, slot + 1] = late[:order, :order] @ early[:order, order]
            self._step[size, slot] = zeros[0]
            self._lines.append((path.source, slot, deque([0.0] * (whole + 2), whole + 2)))
        if order:
            self._step[size] += scale[0] * self._step[0]
        if not (abs(self._step) < RUNAWAY**2).all():
            raise OverflowError
        self._vector, self._spare = np.zeros(size + 1), np.zeros(size + 1)
        self._output = 0.0

    def step(self, inputs: Sequence[float]) -> float:
        """Hold the inputs for one tick, and return the output at its end. All are changes from rest."""
        if abs(self._output) < RUNAWAY:
            vector, ahead = self._vector, self._spare
            for source, slot, line in self._lines:
                line.append(inputs[source])
                vector[slot] = line[1]
                vector[slot + 1] = line[0]
            self._step.dot(vector, ahead)
            self._vector, self._spare = ahead, vector
            self._output = ahead.item(-1)
        return self._output
