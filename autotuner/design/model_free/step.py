"""The next gains to try: the least predicted cost inside the trust region and inside the fence.

The trust region takes the place of the step sizes that Crowe (2004) set by hand.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from autotuner.design.model_free.cost import Slope
from autotuner.design.model_free.fence import Fence
from autotuner.design.model_free.space import Space
from autotuner.model.arrays import Floats

FLATTEST = 0.02
NEAR_ENOUGH = 0.005
"""A third of the certificate's tolerance. The rest is for the registers' rounding and for the next fit."""
TIGHTENINGS = 4


@dataclass(frozen=True, eq=False)
class Bowl:
    """Log cost near `centre`."""

    centre: Floats
    slope: Slope

    @classmethod
    def around(cls, centre: Floats, slope: Slope) -> "Bowl":
        """A direction that curves down is taken as nearly flat, so that the trust region limits the step along it."""
        sizes, directions = np.linalg.eigh(slope.curvature)
        return cls(centre, Slope(slope.gradient, directions * np.maximum(sizes, FLATTEST) @ directions.T))

    def at(self, point: Floats) -> float:
        away = point - self.centre
        return float(away @ self.slope.gradient + away @ self.slope.curvature @ away / 2)

    def gradient(self, point: Floats) -> Floats:
        return np.asarray(self.slope.gradient + self.slope.curvature @ (point - self.centre))


def next_point(fence: Fence, space: Space, bowl: Bowl, start: Floats, low: Floats, high: Floats, room: float) -> Floats:
    """Between `low` and `high`, with `room` to spare in the certificate. Failing that, as near to it as can be."""

    def slack(point: Floats) -> float:
        return fence.slack(space.gains(point), on_every_model=False) - room

    point, margin, bounds = start, 0.0, list(zip(low, high, strict=True))
    for _ in range(TIGHTENINGS):
        # Judging on every model is slow, so the best model is held to a margin that makes up for the others.
        inside = {"type": "ineq", "fun": lambda at, least=margin: slack(at) - least}
        options = {"maxiter": 15, "ftol": 1e-3, "eps": 1e-3}
        found = minimize(
            bowl.at, point, jac=bowl.gradient, method="SLSQP", bounds=bounds, constraints=inside, options=options
        )
        point = np.asarray(np.clip(found.x, low, high), float)
        if (whole := fence.slack(space.gains(point)) - room) >= -NEAR_ENOUGH:
            return point
        if whole <= -1 or slack(point) < margin - NEAR_ENOUGH:
            break
        margin = slack(point) - whole
    nearer = [start + share * (point - start) for share in (1.0, 0.7, 0.4, 0.2, 0.0)]
    return max(nearer, key=lambda at: min(fence.slack(space.gains(at)) - room, -NEAR_ENOUGH))
