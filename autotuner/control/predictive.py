"""Model-based control of several coupled loops, with the simultaneous correction of Segall (1993).

Each scan it finds the OPs that would bring every PV to its target at that PV's horizon. When some OP cannot go there,
the others are found again by bounded least squares. With a horizon of one scan this is Segall's one-step law.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from autotuner.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class PredictiveLaw:
    scan: float
    steps: Floats
    """[scans after a step of 1, PV, OP], until all has settled."""
    horizons: tuple[int, ...]
    """Scans, for each PV."""
    closed_loop: float
    """The lag, in seconds, through which the targets follow SP and the model's error."""
    weights: tuple[float, ...]
    """On each PV's error. They count only on a limit, where they decide which PV gives way."""

    @property
    def ahead(self) -> Floats:
        """What a move of each OP does to each PV by its horizon."""
        return self.steps[list(self.horizons), range(len(self.horizons))]

    @property
    def memory(self) -> float:
        """The share of the last target that is kept each scan."""
        return math.exp(-self.scan / self.closed_loop) if self.closed_loop else 0.0

    @property
    def response_time(self) -> float:
        return max(self.horizons) * self.scan + self.closed_loop

    def __str__(self) -> str:
        return f"lambda {self.closed_loop:.4g} s, horizons of {', '.join(map(str, self.horizons))} scans"


class RunningPredictive:
    """Starts without a bump. `op_limits` has a pair for each OP, and `largest_moves` is in OP units a scan."""

    def __init__(
        self,
        law: PredictiveLaw,
        op: Sequence[float],
        sp: Sequence[float],
        pv: Sequence[float],
        op_limits: Sequence[tuple[float, float]],
        largest_moves: Sequence[float] | float = math.inf,
    ) -> None:
        self._law, self._op, self._largest = law, np.array(op, float), np.array(largest_moves, float)
        self._low, self._high = np.array(op_limits, float).T
        self._inverse, self._weighted = np.linalg.inv(law.ahead), np.array(law.weights)[:, None] * law.ahead
        self._forecast, self._target = np.zeros(law.steps.shape[:2]), np.zeros(len(op))
        self._excused = np.subtract(sp, pv)

    def step(self, sp: Sequence[float], pv: Sequence[float]) -> list[float]:
        law, forecast = self._law, self._forecast
        self._target += (1 - law.memory) * (np.subtract(sp, pv) - self._excused + forecast[0] - self._target)
        self._excused = self._excused * math.exp(-law.scan / law.response_time)
        missing = self._target - forecast[list(law.horizons), range(len(self._op))]
        move = self._inverse @ missing
        low, high = np.maximum(self._low - self._op, -self._largest), np.minimum(self._high - self._op, self._largest)
        if (move < low).any() or (move > high).any():
            move = lsq_linear(self._weighted, law.weights * missing, (low, high), "bvls", tol=1e-14).x
        self._op = np.clip(self._op + move, self._low, self._high)
        forecast += law.steps @ move
        self.hold()
        return list(map(float, self._op))

    def hold(self) -> None:
        """Let a scan pass."""
        self._forecast[:-1] = self._forecast[1:]
