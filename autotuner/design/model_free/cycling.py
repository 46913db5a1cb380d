"""Controller Parameter Cycling (Crowe, 2004): gradient and Hessian from the Fourier sums of a cycle of trials.

Each parameter follows its own sine from trial to trial. Two things differ from the thesis. The whole cycle is run,
since the Hessian lies in the even part that half a cycle cannot show; and a difference line changes the sign.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from autotuner.design.model_free.cost import Slope
from autotuner.model.arrays import Floats

Pair = tuple[int, int]
WANTED_CURVATURE = 0.15
"""The error allowed in the curvature of log cost against log gain, which is about 0.3 near an optimum."""
DITHERS = (0.1, 0.35)


@dataclass(frozen=True)
class Cycle:
    multiples: tuple[int, ...]
    runs: int

    @classmethod
    def of(cls, multiples: tuple[int, ...]) -> Self:
        """With the fewest runs in which no two quadratic terms alias."""
        return cls(multiples, 4 * max(multiples) + 1)

    @classmethod
    def shortest(cls, parameters: int) -> Self:
        for top in itertools.count(parameters):
            for lower in itertools.combinations(range(1, top), parameters - 1):
                if len((cycle := cls.of((*lower, top))).lines()) == math.comb(parameters + 1, 2):
                    return cycle
        raise AssertionError

    def lines(self) -> dict[Pair, tuple[int, bool]]:
        """For each entry of the Hessian that has a line to itself: the line, and whether it is a sum."""
        n = self.multiples
        pairs = itertools.combinations_with_replacement(range(len(n)), 2)
        offered = {(i, j): [(n[i] + n[j], True), *[(abs(n[i] - n[j]), False)] * (i != j)] for i, j in pairs}
        uses = Counter(line for options in offered.values() for line, _ in options)
        clear = {pair: [option for option in options if uses[option[0]] == 1] for pair, options in offered.items()}
        return {pair: options[0] for pair, options in clear.items() if options}

    def offsets(self, dither: Floats) -> Floats:
        """A row for each run."""
        return np.asarray(dither * np.sin(np.outer(self._angles, self.multiples)))

    def slope(self, costs: Floats, dither: Floats) -> Slope:
        """Exact if the cost is quadratic."""
        gradient = 2 / self.runs * costs @ np.sin(np.outer(self._angles, self.multiples)) / dither
        curvature = np.zeros((len(dither), len(dither)))
        for (i, j), (line, is_sum) in self.lines().items():
            factor = -4 if i == j else -2 if is_sum else 2
            size = 2 / self.runs * costs @ np.cos(line * self._angles)
            curvature[i, j] = curvature[j, i] = factor * size / (dither[i] * dither[j])
        return Slope(gradient, curvature)

    def dither_for(self, scatter: float) -> float:
        """The least dither of log gain that shows the curvature, when log cost scatters so much from run to run."""
        return float(np.clip(math.sqrt(4 * scatter * math.sqrt(2 / self.runs) / WANTED_CURVATURE), *DITHERS))

    @property
    def _angles(self) -> Floats:
        return math.tau * np.arange(self.runs, dtype=float) / self.runs
