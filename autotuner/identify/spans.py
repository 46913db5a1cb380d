"""Runs of consecutive samples."""

import numpy as np

from autotuner.model.arrays import Flags


def spans(flags: Flags, shortest: int = 1) -> list[slice]:
    """Each run of True that is at least so long."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [slice(first, end) for first, end in edges[edges[:, 1] - edges[:, 0] >= shortest].tolist()]
