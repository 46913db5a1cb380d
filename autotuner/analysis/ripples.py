"""The gains with which a row of coupled actuators meets each ripple across it (Laughlin 1988, chapter V).

The interaction matrix is symmetric, so the row falls apart into one loop for each eigenvalue.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import toeplitz

from autotuner.model.arrays import Floats
from autotuner.model.profile import Profile

Range = tuple[float, float]


def ripples(zones: int, *reaches: int) -> Floats:
    """Radians a zone of the ripples on the smallest ring that holds the row, for bands of these lengths."""
    size = zones + 2 * sum(reach - 1 for reach in reaches)
    return np.asarray(2 * np.pi * np.arange(size) / size, float)


def cosines(ripple: Floats, count: int) -> Floats:
    """What each place of a symmetric band adds to the gain at each ripple."""
    return np.asarray(np.cos(np.outer(ripple, np.arange(count))) * np.minimum(np.arange(1, count + 1), 2), float)


def ripple_gains(profile: Profile, ripple: Floats) -> tuple[Floats, Floats]:
    """The least and the most, over the profile's intervals."""
    weights = cosines(ripple, len(profile.middle))
    middle, spread = weights @ np.array(profile.middle), abs(weights) @ np.array(profile.width)
    return middle - spread, middle + spread


def eigenvalue_bounds(profile: Profile, zones: int, band: Sequence[float] = (1.0,)) -> Range:
    """For the profile behind a `band` in the controller. With none, they hold whichever zones are in manual."""
    ripple = ripples(zones, len(profile.middle), len(band))
    products = np.array(ripple_gains(profile, ripple)) * (cosines(ripple, len(band)) @ np.array(band))
    return float(products.min()), float(products.max())


def band_matrix(band: Sequence[float] | Floats, active: Sequence[int]) -> Floats:
    """Among the `active` zones, counted from 0."""
    first = np.concatenate((band, np.zeros(max(active) + 1)))[: max(active) + 1]
    return np.asarray(toeplitz(first)[np.ix_(active, active)], float)


def eigenvalue_range(profile: Profile, zones: int, active: Sequence[int], mixing: Floats | None = None) -> Range:
    """For the row itself, edges and all, behind a positive definite `mixing` matrix.

    Every matrix in the intervals lies between the two whose ripple gains are the least and the most, so two
    eigenproblems do for all the corners.
    """
    root = np.eye(len(active)) if mixing is None else np.linalg.cholesky(mixing)
    least, most = (
        np.linalg.eigvalsh(root.T @ band_matrix(np.fft.ifft(gains).real, active) @ root)
        for gains in ripple_gains(profile, ripples(zones, len(profile.middle)))
    )
    return float(least[0]), float(most[-1])


def inverse_error(profile: Profile, active: Sequence[int]) -> float:
    """A bound on how far the true matrix times the inverse of the nominal one is from the identity."""
    weakest = float(abs(np.linalg.eigvalsh(band_matrix(profile.middle, active))).min())
    return (2 * sum(profile.width) - profile.width[0]) / weakest if weakest > 1e-9 else np.inf
