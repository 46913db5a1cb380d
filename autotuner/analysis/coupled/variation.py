"""A proof of stability from step data and a crude model (Owens and Chotai 1984).

The total variation of the difference between two step responses bounds the difference between their frequency
responses. A test that fails proves nothing: the loops may well be stable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from autotuner.analysis.coupled.matrix import controllers, nyquist_frequency
from autotuner.analysis.frequency import plant_response
from autotuner.analysis.margins import is_stable
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant
from autotuner.model.steps import SETTLED_SHARE, StepResponses, final_value


def _swings(values: Floats, final: float, slack: float) -> float:
    """From 0 to `final`, by way of every turning point from which the values come back by more than `slack`."""
    total = turned = extreme = 0.0
    for value in (*values.tolist(), final):
        if (value - extreme) * (extreme - turned) > 0 or (extreme == turned and abs(value) > slack):
            extreme = value
        elif abs(value - extreme) > slack:
            total, turned, extreme = total + abs(extreme - turned), extreme, value
    return total + max(abs(final - turned), abs(extreme - turned) if not slack else 0.0)


def total_variation(values: Floats, noise: float = 0.0) -> float:
    """The first jump and every rise and fall, apart from those that noise accounts for.

    A plain sum grows by the noise with every sample. Here the samples are averaged over ever wider windows, of which
    the narrow see sharp swings and the wide see small ones, and the largest total counts.
    """
    if not noise:
        return float(abs(np.diff(values, prepend=0.0)).sum())
    spread, final = 2 * math.sqrt(2 * math.log(len(values))) * noise, float(final_value(values))
    widths = [width for width in (1, 3, 9, 27, 81, 243) if width == 1 or 8 * width <= len(values)]
    return max(_swings(uniform_filter1d(values, width), final, spread / math.sqrt(width)) for width in widths)


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """Three bounds on each path's error, as matrices."""

    variation: Floats
    final: Floats
    area: Floats
    """Between the error and its final value."""
    slope_variation: Floats
    """Infinite unless the data are free of noise."""

    def at(self, omega: Floats) -> Floats:
        w = omega[:, None, None]
        return np.minimum(np.minimum(self.variation, self.final + w * self.area), self.slope_variation / w)


def error_bounds(steps: StepResponses, modelled: Floats) -> ErrorBounds:
    """`modelled` are a model's step responses at the same times."""
    errors, spacing, count = steps.responses - modelled, float(steps.time[1] - steps.time[0]), len(steps.time)
    final = final_value(errors)
    # Three standard deviations of the final value, which is one mean less another.
    doubt = 3 * steps.noise * math.sqrt(2 / (SETTLED_SHARE * count))
    variation = [list(map(total_variation, *row)) for row in zip(errors, steps.noise, strict=True)]
    smooth = np.where(steps.noise[..., None] > 0, uniform_filter1d(errors, count // 100 + 1), errors)
    slopes = abs(np.diff(np.diff(errors) / spacing, prepend=0.0)).sum(axis=-1)
    return ErrorBounds(
        np.array(variation) + doubt,
        abs(final) + doubt,
        abs(smooth - final[..., None]).sum(axis=-1) * spacing,
        np.where((steps.noise == 0) & (abs(errors[..., 0]) < 1e-12), slopes, math.inf),
    )


def spectral_radius(sizes: Floats) -> Floats:
    return np.asarray(abs(np.linalg.eigvals(sizes)).max(axis=-1))


def proof_index(model: Sequence[Plant], bounds: ErrorBounds, gains: Sequence[Gains], blocks: Sequence[Block]) -> float:
    """Below 1, the real plant is stable with these gains, and with any of the loops in manual.

    `model` has a stable plant for each loop and no cross paths, so all the interaction is in the `bounds`.
    """
    if not all(map(is_stable, model, gains, blocks)):
        return math.inf
    times = [time for plant in model for time in (plant.delay, *(1 / abs(plant.poles)).tolist()) if time]
    omega = np.geomspace(1e-5 / max(times), 1e4 / min(times), 900)
    plants = np.column_stack(
        [
            plant_response(p, b.scan, np.minimum(omega, nyquist_frequency(b.scan)))
            for p, b in zip(model, blocks, strict=True)
        ]
    )
    controller = controllers(gains, blocks, omega)
    return float(spectral_radius(abs(controller / (1 + controller * plants))[:, :, None] * bounds.at(omega)).max())
