"""The signal that a trial puts on SP, how large it may be, and the response as read from the samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import fftconvolve

from autotuner.design.model_free.cost import Response
from autotuner.identify.trace import scatter
from autotuner.model.arrays import Floats
from autotuner.model.record import Record

REST = 0.25
"""Of the horizon: the stretch before a signal, from which the resting levels are taken."""
LATEST_START = 8  # steps by which the link may hold a signal up
SPIKE_SIGMAS = 5.0


@dataclass(frozen=True)
class Timing:
    step: float
    count: int
    """Steps over which the cost is taken."""

    @property
    def horizon(self) -> float:
        return self.step * self.count

    @property
    def rest(self) -> int:
        return math.ceil(REST * self.count)


def reach(answers: Floats, wave: Floats) -> Floats:
    """The furthest that each signal goes, [PV or OP, loop], under `wave` and after, given how it answers a step."""
    moves = np.diff(wave, prepend=0.0, append=0.0)[None, None]
    return np.asarray(np.abs(fftconvolve(answers, moves, axes=-1)[..., : answers.shape[-1]]).max(axis=-1))


def response_of(records: Sequence[Record], start: float, timing: Timing, loop: int, wave: Floats) -> Response:
    """To `wave`, which was written to the SP of `loop` from `start` on. It is timed by SP as that was read back."""
    rest, count = timing.rest, len(wave)
    time = start + timing.step * np.arange(-rest, count + LATEST_START)
    columns = [(r.time, (r.sp, _without_spikes(r.pv), r.op)) for r in records]
    sp, pv, op = (np.array([np.interp(time, at, signals[kind]) for at, signals in columns]) for kind in range(3))
    sp, pv, op = sp - sp[:, :1], pv - sp[:, :1], op - op[:, :rest].mean(axis=1, keepdims=True)
    # A mean error that noise could explain is taken for none, which keeps that noise out of the cost.
    offset, doubt = pv[:, :rest].mean(axis=1), 4 * pv[:, :rest].var(axis=1) / rest
    pv -= (offset * np.maximum(1 - doubt / (offset**2 + 1e-300), 0.0))[:, None]
    first = min(range(rest, rest + LATEST_START), key=lambda k: float(np.abs(sp[loop, k : k + count] - wave).sum()))
    return Response(*(signal[:, first : first + count] for signal in (sp, pv, op)))


def _without_spikes(pv: Floats) -> Floats:
    usual = median_filter(pv, 5, mode="nearest")
    gate = max(SPIKE_SIGMAS * scatter(np.diff(pv)) / 2**0.5, 0.25 * float(np.ptp(usual)))
    return np.where(np.abs(pv - usual) > gate, usual, pv)
