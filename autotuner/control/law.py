"""Model-based control of one loop, in the internal-model form, with the one-step correction of Segall (1993).

    wanted = inverse(SP - PV + model(OP)) - (correction - 1)(wanted - OP)

OP is what was applied, so the model never winds up. The correction makes up for what a limit has cut off.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from autotuner.control.filters import Filter, RunningFilter
from autotuner.control.pid import UNLIMITED
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant

RINGING = -0.6


@dataclass(frozen=True)
class Law:
    name: str
    setting: tuple[str, float]
    """Its one tuning parameter."""
    plant: Plant
    """The stable plant that `model` is sampled from."""
    scan: float
    model: Filter
    inverse: Filter
    correction: Filter

    @property
    def kp(self) -> float:
        """The first move of OP for an error of 1."""
        return self.inverse.gain

    @property
    def rings(self) -> bool:
        """Whether OP swings to and fro from scan to scan, which the sampled PV does not show."""
        return bool((self.inverse.poles.real < RINGING).any())

    @property
    def response_time(self) -> float:
        """The mean time that the model's PV takes to follow SP."""
        angle = np.array([1e-8])
        return max(float(-np.angle(self.inverse.at(angle) * self.model.at(angle))[0] / angle[0]), 1.0) * self.scan

    def at(self, omega: Floats) -> Complexes:
        """As a plain feedback controller."""
        inverse = self.inverse.at(omega * self.scan)
        return inverse / (1 + 1e-13 - inverse * self.model.at(omega * self.scan))

    def as_dict(self) -> dict[str, float]:
        return dict([self.setting])

    def __str__(self) -> str:
        key, value = self.setting
        return f"{key} {value:.4g}" + {"lambda": " s", "horizon": " scans"}.get(key, "")


Controller = Gains | Law


class Running(Protocol):
    def step(self, sp: float, pv: float) -> float:
        """The OP of this scan."""


class RunningLaw:
    """Starts without a bump from `op`, `sp` and `pv`. `op_rate` is in OP units a second."""

    def __init__(
        self,
        law: Law,
        *,
        op: float = 0.0,
        sp: float = 0.0,
        pv: float = 0.0,
        op_limits: tuple[float, float] = UNLIMITED,
        op_rate: float = math.inf,
    ) -> None:
        self._model, self._inverse, self._correction = map(RunningFilter, (law.model, law.inverse, law.correction))
        self._rest = self._op = op
        self._limits, self._largest_move = op_limits, op_rate * law.scan
        # An error that is there at the start is let in gradually, or it would kick OP as a step of SP does.
        self._error = self._excused = sp - pv
        self._fading = math.exp(-law.scan / law.response_time)

    def step(self, sp: float, pv: float) -> float:
        self._error = sp - pv
        low, high = self._limits
        return self._advance(max(low, self._op - self._largest_move), min(high, self._op + self._largest_move))

    def hold(self) -> None:
        """Let a scan pass in which PV was not read and OP not written."""
        self._advance(self._op, self._op)

    def _advance(self, low: float, high: float) -> float:
        aim = self._error - self._excused + self._model.free()
        wanted = self._rest + self._inverse.step(aim) - self._correction.free()
        self._op = min(max(wanted, low), high)
        self._correction.step(wanted - self._op)
        self._model.step(self._op - self._rest)
        self._excused *= self._fading
        return self._op
