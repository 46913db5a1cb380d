"""Margins from a measured frequency response.

Within the band, the loop passes through the measured points themselves. Beyond it, a fitted plant carries on from
the last point, and the notes say when a figure depends on that.
"""

import math

import numpy as np
from scipy.interpolate import PchipInterpolator

from autotuner.analysis.frequency import frequency_grid, loop_transfer
from autotuner.analysis.margins import Margins, loop_margins
from autotuner.analysis.response_fit import Fitted
from autotuner.analysis.tabulated import tabulated_margins
from autotuner.analysis.uncertainty import allowance
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.response import FrequencyResponse

NONLINEAR = 0.1


def measured_margins(fitted: Fitted, gains: Gains, block: Block) -> Margins:
    loop = loop_transfer(fitted.plant, gains, block)
    model = loop_margins(loop)
    low, high = min(fitted.omega[0], *model.crossovers, math.inf), max(fitted.omega[-1], *model.crossovers, 0.0)
    top = math.pi / block.scan if block.scan else 300 * high
    omega, resolved = frequency_grid([(min(low, top) / 300, 1.003)], top, loop.delay, 0.02)
    residual = PchipInterpolator(np.log(fitted.omega), fitted.residual.view(float).reshape(-1, 2))
    correction = residual(np.log(np.clip(omega, fitted.omega[0], fitted.omega[-1]))) @ np.array([1, 1j])
    modelled = loop.at(omega)
    values = modelled * np.exp(correction)
    # The measured loop is as stable as the fitted one, but for the turns round -1 that lie between the two.
    between = np.unwrap(np.angle((1 + values) / (1 + modelled))[:resolved])
    stable = model.stable and abs(between[-1]) < math.pi and bool((abs(values[resolved:]) < 1).all())
    return tabulated_margins(omega, values, resolved, stable)


def is_covered(fitted: Fitted, found: Margins) -> bool:
    """Whether the band reaches near enough to the frequencies that decide stability."""
    low, high = fitted.omega[0], fitted.omega[-1]
    return all(low / 4 <= omega <= high for omega in found.crossovers) and found.ms_omega <= 3 * high


def strays(found: Margins, ms: float) -> bool:
    """Whether the points put the peak beyond what any plausible plant is allowed."""
    return found.peak > allowance(ms)


def caveats(response: FrequencyResponse, fitted: Fitted, found: Margins) -> list[str]:
    low, high = fitted.omega[0], fitted.omega[-1]
    places = {"phase margin": found.crossovers, "peak": (found.ms_omega,), "gain margin": found.phase_crossovers[:1]}
    outside = [name for name, each in places.items() if any(not low <= omega <= high for omega in each)]
    notes = []
    if outside:
        notes.append(
            f"Outside the measured band of {low:.3g} to {high:.3g} rad/s, and so taken from a fitted model: "
            f"the {' and the '.join(outside)}."
        )
    if (harmonics := max(point.harmonics for point in response.points)) > NONLINEAR:
        notes.append(f"Harmonics of up to {harmonics:.0%} show that the plant is not linear, so keep wide margins.")
    return notes
