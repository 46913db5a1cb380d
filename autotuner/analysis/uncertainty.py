"""What is asked of the plants that the identification could not rule out."""

import math

import numpy as np

from autotuner.model.arrays import Floats

DRAWS_PER_EXCUSE = 16
"""Random draws have tails: the worst one in so many need only be stable."""


def allowance(ms: float) -> float:
    """The peak that a plausible plant may reach when the nominal one is held to `ms`."""
    return 1 + 1.25 * (ms - 1)


def counted_peak(peaks: Floats) -> float:
    """The peak that has to be within the allowance. It is infinite if any of the loops is unstable."""
    if not len(peaks):
        return 1.0
    ranked = np.sort(peaks)
    return float(ranked[-1 - len(peaks) // DRAWS_PER_EXCUSE]) if math.isfinite(ranked[-1]) else math.inf
