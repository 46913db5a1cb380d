"""A linear plant with exact dead time."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from autotuner.errors import InputError
from autotuner.model.arrays import Complexes, Floats

MAX_ORDER = 20


def _without_leading_zeros(coefficients: tuple[float, ...]) -> tuple[float, ...]:
    values = tuple(map(float, coefficients))
    return values[next((i for i, value in enumerate(values) if value), len(values) - 1) :]


def _trailing_zeros(coefficients: tuple[float, ...]) -> int:
    return next((i for i, value in enumerate(reversed(coefficients)) if value), 0)


@dataclass(frozen=True)
class Plant:
    """num(s)/den(s) * exp(-delay*s) from OP to PV, highest power of s first, times in seconds."""

    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "num", _without_leading_zeros(self.num))
        object.__setattr__(self, "den", _without_leading_zeros(self.den))
        object.__setattr__(self, "delay", float(self.delay))

    @classmethod
    def first_order(cls, gain: float, lag: float, delay: float = 0.0) -> Self:
        return cls((gain,), (lag, 1.0), delay)

    @classmethod
    def integrating(cls, slope: float, delay: float = 0.0) -> Self:
        """PV ramps by `slope` a second for each unit of OP."""
        return cls((slope,), (1.0, 0.0), delay)

    @property
    def integrators(self) -> int:
        return _trailing_zeros(self.den) - _trailing_zeros(self.num)

    @property
    def gain(self) -> float:
        """The static gain, or the slope of an integrating plant."""
        return self.num[-1 - _trailing_zeros(self.num)] / self.den[-1 - _trailing_zeros(self.den)]

    @property
    def sign(self) -> float:
        """The sign of a kp that works: that of the way PV goes in the end, even if it runs away."""
        return math.copysign(1.0, self.num[-1 - _trailing_zeros(self.num)] * self.den[0])

    @property
    def poles(self) -> Complexes:
        return np.asarray(np.roots(self.den), complex)

    @property
    def zeros(self) -> Complexes:
        return np.asarray(np.roots(self.num), complex)

    @property
    def runs_away(self) -> bool:
        """With OP standing still, PV may do worse than settle or ramp."""
        return bool((self.poles.real >= 0).sum() > min(self.integrators, 1))

    def response(self, omega: Floats) -> Complexes:
        """The continuous frequency response at `omega` rad/s."""
        s = 1j * omega
        return np.asarray(np.polyval(self.num, s) / np.polyval(self.den, s) * np.exp(-self.delay * s), complex)

    def scaled(self, gain: float = 1.0, lag: float = 1.0, delay: float = 1.0) -> Self:
        """The plant with its gain, all of its lags and its dead time multiplied by these factors."""
        order = len(self.den) - 1 - _trailing_zeros(self.den)
        den = tuple(value * lag ** (order - i) for i, value in enumerate(self.den))
        return type(self)(tuple(value * gain for value in self.num), den, self.delay * delay)

    def check(self) -> None:
        """Raise InputError unless this could be a physical plant."""
        if not all(value == 0 or 1e-60 < abs(value) < 1e60 for value in (*self.num, *self.den)):
            raise InputError(
                "The plant's num and den must be finite numbers, each 0 or between 1e-60 and 1e60 in size."
            )
        if not any(self.num) or not any(self.den):
            raise InputError("The plant's num and den each need a coefficient that is not zero.")
        if not 0 <= self.delay < 1e12:
            raise InputError("The plant's delay must be 0 or more seconds, and under 1e12.")
        if len(self.num) > len(self.den):
            raise InputError("The plant has more zeros than poles. Check that num and den are not swapped.")
        if len(self.den) > MAX_ORDER + 1:
            raise InputError(f"The plant's order is over {MAX_ORDER}. Replace its shortest lags by dead time.")

    def as_dict(self) -> dict[str, list[float] | float]:
        return {"num": list(self.num), "den": list(self.den), "delay": self.delay}
