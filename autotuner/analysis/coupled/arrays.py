"""Nyquist arrays, their bands, dominance and transmittances (Rosenbrock; Jensen 1981).

Every function takes matrices over frequency, with the frequency first.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from autotuner.analysis.coupled.matrix import sensitivity
from autotuner.model.arrays import Complexes, Floats


def diagonal(values: Complexes) -> Complexes:
    return np.asarray(np.einsum("...ii->...i", values))


def column_radii(values: Complexes) -> Floats:
    """Gershgorin's: the sizes of the other entries in each column, summed. Transpose for the rows."""
    return np.asarray(abs(values).sum(axis=-2) - abs(diagonal(values)))


def ostrowski_radii(values: Complexes, shifts: Complexes) -> Floats:
    """The narrower circles that hold each exact locus while `values + diag(shifts)` is dominant by columns.

    The shifts are 1/K for the direct array, and K for the transposed inverse array.
    """
    radii = column_radii(values)
    ratios = radii / abs(shifts + diagonal(values))
    return np.asarray(radii * (ratios[..., None, :] * (1 - np.eye(values.shape[-1]))).max(axis=-1))


def perron_root(values: Complexes) -> Floats:
    """Below 1 exactly when some choice of units makes the matrix diagonally dominant."""
    ratios = abs(values / diagonal(values)[..., None]) * (1 - np.eye(values.shape[-1]))
    return np.asarray(abs(np.linalg.eigvals(ratios)).max(axis=-1))


def pair_dominance(values: Complexes) -> Floats:
    """Jensen's figure for each pair of columns. It is large for the pair that most wants decoupling."""
    ratios = column_radii(values) / abs(diagonal(values))
    return np.asarray(ratios[..., :, None] * ratios[..., None, :] * (1 - np.eye(values.shape[-1])))


def band_edge(centres: Complexes, radii: Floats) -> Floats:
    """How far to the left each band of circles reaches along the real axis, or 0."""
    reach = np.sqrt(np.maximum(radii**2 - centres.imag**2, 0.0)) - centres.real
    return np.asarray(np.where(radii >= abs(centres.imag), reach, 0.0).max(axis=0, initial=0.0))


def characteristic_loci(loops: Complexes) -> Complexes:
    """The eigenvalues, each column following one branch."""
    values = np.asarray(np.linalg.eigvals(loops), complex)
    for k in range(1, len(values)):
        values[k] = values[k, linear_sum_assignment(abs(values[k - 1, :, None] - values[k]))[1]]
    return values


class Transmittances(NamedTuple):
    closed: Complexes
    """From each SP to each PV. What lies off the diagonal is interaction."""
    parallel: Complexes
    """A column for each loop: the part of its own response that goes by way of the other loops."""


def transmittances(plants: Complexes, controller: Complexes) -> Transmittances:
    loops, identity = plants * controller[:, None, :], np.eye(plants.shape[-1])
    closed = identity - sensitivity(plants, controller)
    return Transmittances(closed, diagonal(closed) - diagonal(loops) / np.linalg.det(identity + loops)[:, None])
