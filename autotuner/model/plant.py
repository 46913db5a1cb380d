"""A linear plant with exact dead time."""

from dataclasses import dataclass

import numpy as np

from autotuner.model.arrays import Complexes, Floats


@dataclass(frozen=True)
class Plant:
    """num(s)/den(s) * exp(-delay*s) from OP to PV, highest power of s first, times in seconds."""

    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: float = 0.0

    def response(self, omega: Floats) -> Complexes:
        """The continuous frequency response at `omega` rad/s."""
        s = 1j * omega
        return np.asarray(np.polyval(self.num, s) / np.polyval(self.den, s) * np.exp(-self.delay * s), complex)
