"""Margins of a loop that is known only by its values on a fine grid of frequencies."""

import math
from collections.abc import Sequence

import numpy as np

from autotuner.analysis.margins import Margins, from_crossings
from autotuner.model.arrays import Complexes, Floats


def _at_zeros(of: Floats, *columns: Floats) -> list[Floats]:
    """Each column where `of` changes sign, and last the step that `of` takes there."""
    i = np.flatnonzero((of[:-1] > 0) != (of[1:] > 0))
    share = of[i] / (of[i] - of[i + 1])
    return [*(column[i] + share * (column[i + 1] - column[i]) for column in columns), of[i + 1] - of[i]]


def tabulated_margins(
    omega: Floats, values: Complexes, resolved: int, stable: bool, ends: Sequence[complex] = ()
) -> Margins:
    """Past `resolved` frequencies any phase is expected. `ends` are where the curve stops on the real axis."""
    size, phase = np.log(np.maximum(abs(values), 1e-300)), np.unwrap(np.angle(-values))
    crossovers, angles, steps = _at_zeros(size, omega, phase)
    phase_crossovers, sizes, _ = _at_zeros(np.sin(phase[:resolved] / 2), omega, size)
    values = np.concatenate((values[:resolved], -abs(values[resolved:])))
    distance = np.maximum(abs(1 + values), 1e-9)
    sizes = np.concatenate((np.exp(sizes), abs(values[resolved:]), [-end.real for end in ends if end.real < 0]))
    ms, mt, ms_omega = float(1 / distance.min()), float((abs(values) / distance).max()), float(omega[distance.argmin()])
    angles = (angles + math.pi) % math.tau - math.pi
    return from_crossings(stable, ms, mt, ms_omega, sizes, phase_crossovers, crossovers, angles, steps < 0)
