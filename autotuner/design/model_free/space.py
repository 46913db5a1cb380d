"""The gains as a point to search with: the logarithms of each block's own gain, integral gain and td.

Logarithms keep the signs, and make a step of one size mean the same for every gain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.control.terms import from_own_form, to_own_form
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains

AllGains = tuple[Gains, ...]
# A term that is off has no logarithm, so it starts weak. These are shares of the loop's period.
WEAK_TI = 8.0
WEAK_TD = 1 / 32
LEAST_INTEGRAL = 0.25  # of that at the start


@dataclass(frozen=True)
class Space:
    blocks: tuple[Block, ...]
    signs: tuple[float, ...]
    terms: tuple[int, ...]
    """For each loop, 2 for a PI and 3 for a PID."""

    def part(self, loop: int) -> slice:
        """Where a loop's coordinates lie in a point."""
        return slice(sum(self.terms[:loop]), sum(self.terms[: loop + 1]))

    def point(self, gains: Sequence[Gains], periods: Sequence[float]) -> Floats:
        values: list[float] = []
        for own, block, terms, period in zip(gains, self.blocks, self.terms, periods, strict=True):
            gain, ti, td = to_own_form(own, block)
            values += [gain, gain / (ti or WEAK_TI * period), td or WEAK_TD * period][:terms]
        return np.asarray(np.log(np.abs(values)))

    def floor(self, start: Floats, periods: Sequence[float]) -> Floats:
        """Loads need more integral action than a step in SP shows, and a td that fades away shows no slope at all."""
        lowest: list[float] = []
        for loop, (terms, period) in enumerate(zip(self.terms, periods, strict=True)):
            integral = start[self.part(loop)][1]
            lowest += [-math.inf, integral + math.log(LEAST_INTEGRAL), math.log(WEAK_TD * period)][:terms]
        return np.array(lowest)

    def gains(self, point: Floats) -> AllGains:
        found = []
        for loop, (block, sign) in enumerate(zip(self.blocks, self.signs, strict=True)):
            p, i, td = (*map(math.exp, point[self.part(loop)]), 0.0)[:3]
            found.append(from_own_form(sign * p, p / i, td, block))
        return tuple(found)
