"""The gradient of Iterative Feedback Tuning (Hjalmarsson, Gevers, Gunnarsson and Lequin, 1998).

With OP = Cr*SP - Cy*PV, a change of one block's gains acts as a signal added to its SP, of
((Cr' - Cy')*SP + Cy'*error)/Cr. The loop's answers to the test and to its own error, played back as SP, therefore
hold the derivatives of every PV and OP, and only the block's equation is needed to get them out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from autotuner.analysis.coupled.matrix import nyquist_frequency, setpoint_filter
from autotuner.analysis.frequency import controller_response
from autotuner.design.model_free.cost import Response, Slope
from autotuner.design.model_free.space import Space
from autotuner.model.arrays import Complexes, Floats

NUDGE = 1e-5
LONGEST_TRANSFORM = 2**18


class Runs(NamedTuple):
    """What was recorded for the test on one SP."""

    test: Response
    playbacks: Sequence[Response]
    """The answer to each loop's error in `test`, played on that loop's SP."""
    again: Response
    """The test once more. Noise that both factors of a product shared would bias the gradient."""


def slope(
    space: Space, point: Floats, runs: Sequence[Runs], step: float, weight: float, band: float = math.inf
) -> Slope:
    """The gradient, and the Gauss-Newton matrix. Above `band` rad/s the derivatives are taken to be noise."""
    count = runs[0].test.sp.shape[1]
    # The filters ring for as long as ti, and that must not wrap round into the record.
    ringing = math.ceil(12 * max(gains.ti for gains in space.gains(point)) / step)
    length = next_fast_len(2 * count + min(ringing, LONGEST_TRANSFORM), real=True)
    omega = math.tau * rfftfreq(length, step)
    omega[0] = 1e-4 * omega[1]
    filters = [_filters(space, point, loop, omega) / (1 + (omega / band) ** 4) for loop in range(len(space.blocks))]

    def signals(response: Response) -> Complexes:
        return np.asarray(rfft(np.vstack([response.pv, math.sqrt(weight) * response.op]), length))

    gradient, curvature = np.zeros(len(point)), np.zeros((len(point), len(point)))
    for tested, (test, playbacks, again) in enumerate(runs):
        spectra = []
        for loop, playback in enumerate(playbacks):
            of_error, of_sp = signals(playback), signals(again) * (loop == tested)
            spectra += [on_error * of_error + on_sp * of_sp for on_error, on_sp in filters[loop]]
        derivatives = irfft(np.array(spectra), length)[..., :count].reshape(len(point), -1)
        gradient += derivatives @ np.vstack([-test.error, math.sqrt(weight) * test.op]).ravel() / count
        curvature += derivatives @ derivatives.T / count
    return Slope(gradient, curvature)


def _filters(space: Space, point: Floats, loop: int, omega: Floats) -> Complexes:
    """Cy'/Cr and (Cr' - Cy')/Cr for each of the loop's coordinates, from the equation that its block really runs."""
    block = space.blocks[loop]
    omega = np.minimum(omega, nyquist_frequency(block.scan))

    def law(at: Floats) -> Complexes:
        gains = space.gains(at)[loop]
        on_pv = controller_response(gains, block, omega)
        return np.array([on_pv, on_pv * (setpoint_filter(gains, block, omega) - 1)])

    nudges = NUDGE * np.eye(len(point))[space.part(loop)]
    changes = np.array([law(point + nudge) - law(point - nudge) for nudge in nudges])
    return np.asarray(changes / (2 * NUDGE) / law(point).sum(axis=0))
