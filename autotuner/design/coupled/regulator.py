"""Davison's robust tuning regulator, with the range of safe integral gains that Owens and Chotai (1984) proved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.analysis.coupled.arrays import band_edge
from autotuner.analysis.coupled.interaction import static_rga
from autotuner.analysis.coupled.variation import error_bounds, spectral_radius
from autotuner.model.arrays import Floats
from autotuner.model.coupled import Matrix
from autotuner.model.plant import Plant
from autotuner.model.steps import StepResponses

_OMEGA = np.geomspace(1e-4, 1e3, 6000)
"""Times the model's lag."""


@dataclass(frozen=True)
class Regulator:
    """OP j moves at `ki[j]` times row j of `matrix` times the errors, for any ki between 0 and its limit."""

    matrix: Matrix
    ki_limits: tuple[float, ...]
    """Per second."""
    gamma: float
    """The size of the model's error beside the plant's gains."""


def unit_response(plant: Plant, time: Floats) -> Floats:
    """The step response of a first-order plant, as a share of its final value."""
    return -np.expm1(-np.maximum(time - plant.delay, 0.0) / plant.den[0])


def integral_limit(delay: float, gamma: float, gamma_time: float = 0.0) -> float:
    """The most ki for an error of `gamma` plus `gamma_time` times the frequency. All times are in the model's lag."""
    s = 1j * _OMEGA
    radii = np.maximum(gamma / _OMEGA + gamma_time, 0.02 / _OMEGA)  # a band must be wider than the grid's steps
    return 1 / float(band_edge(np.exp(-delay * s) / (s * (s + 1)), radii))


def tuning_regulator(steps: StepResponses, model: Sequence[Plant], decentralised: bool = False) -> Regulator | None:
    """`model` has a first-order plant for each OP. None if nothing can be proved.

    A decentralised regulator has a diagonal matrix, so that ordinary loops can run it.
    """
    gains = np.diag(steps.gains.diagonal()) if decentralised else steps.gains
    if static_rga(gains) is None:
        return None
    bounds = error_bounds(steps, gains[:, :, None] * np.array([unit_response(plant, steps.time) for plant in model]))
    inverse = np.linalg.inv(gains)
    whole, final, area = (abs(inverse) @ each for each in (bounds.variation, bounds.final, bounds.area))
    gamma, options = float(spectral_radius(whole)), []
    if gamma < 1:
        options.append((gamma, 0.0))
    # The area's bound allows an error of any size. Both of its terms are measured in the units that suit the area.
    roots, vectors = np.linalg.eig(area + 1e-6 * area.max() + 1e-100)
    units = abs(vectors[:, abs(roots).argmax()])
    if (at_rest := float((final @ units / units).max())) < 1:
        options.append((at_rest, float((area @ units / units).max())))
    limits = [
        [integral_limit(p.delay / p.den[0], size, time / p.den[0]) / p.den[0] for p in model] for size, time in options
    ]
    return Regulator(tuple(map(tuple, inverse.tolist())), tuple(max(limits, key=min)), gamma) if limits else None
