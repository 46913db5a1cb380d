"""What a trial shows, and the cost that the model-free methods lower."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from autotuner.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Response:
    """How the loops answered a signal on one SP. Rows are loops, columns are even steps, and all count from rest."""

    sp: Floats
    pv: Floats
    op: Floats

    @property
    def error(self) -> Floats:
        return self.sp - self.pv

    def mean_with(self, other: "Response") -> "Response":
        return Response((self.sp + other.sp) / 2, (self.pv + other.pv) / 2, (self.op + other.op) / 2)


class Slope(NamedTuple):
    """Of the cost, at one point."""

    gradient: Floats
    curvature: Floats


def cost(tests: Sequence[Response], weight: float) -> float:
    """Half the mean of error squared plus `weight` times OP squared, summed over loops and tests."""
    return float(sum((test.error**2 + weight * test.op**2).mean(axis=1).sum() for test in tests) / 2)
