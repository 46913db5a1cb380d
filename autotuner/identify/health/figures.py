"""A window of routine data, and the figures that are taken from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.identify.feedback import unexplained
from autotuner.identify.health import play, stiction
from autotuner.identify.health.oscillation import Oscillation, described, find_oscillation
from autotuner.identify.health.stiction import Stiction
from autotuner.identify.health.variance import variance_index
from autotuner.identify.spans import spans
from autotuner.identify.trace import resolution, sample_noise, spikes
from autotuner.model.arrays import Flags, Floats

FEWEST_SAMPLES = 60
LONGEST_GAP = 20  # samples that may be bridged
AT_LIMIT = 0.002  # of the OP range
LONG_WINDOW = 8000  # samples, above which a cycle may hide in a part


@dataclass(frozen=True, eq=False)
class History:
    """Columns of one length, in order of time. NaN is a bad sample."""

    time: Floats
    pv: Floats
    sp: Floats | None
    op: Floats
    automatic: Flags | None = None
    gains: Floats | None = None
    """A row of gain registers for each sample."""


@dataclass(frozen=True)
class Figures:
    """None stands for not found, or not known."""

    seconds: float = 0.0
    samples: int = 0
    bad: float = 0.0
    """A share of the time, as are the next three."""
    saturated: float = 0.0
    manual: float | None = None
    frozen: float = 0.0
    """The longest that PV kept one value to the last digit while OP moved."""
    noise: float = 0.0
    error: float | None = None
    """Root mean square of SP - PV in automatic."""
    oscillation: Oscillation | None = None
    imposed: bool = False
    """The oscillation is in SP too, or OP takes no part in it."""
    coarse: bool = False
    """The oscillation spans only a step or two of the sensor."""
    stiction: Stiction | None = None
    variance_index: float | None = None
    horizon: float | None = None
    """The dead time that the index was taken for."""
    gain_changes: tuple[float, ...] = ()


def measure(
    history: History, op_range: tuple[float, float], dead_time: float | None, expected: Sequence[float] | None
) -> Figures:
    time, count = history.time, len(history.time)
    step = float(np.median(np.diff(time))) if count > 1 else 0.0
    if not step > 0:
        return Figures()
    known = history.sp is not None and bool(np.isfinite(history.sp).any())
    sp = history.sp if known and history.sp is not None else np.zeros(count)
    good = (np.abs(history.pv) < 1e30) & (np.abs(history.op) < 1e30) & (np.abs(sp) < 1e30)
    automatic = np.ones(count, bool) if history.automatic is None else np.asarray(history.automatic, bool)
    weight = np.clip(np.diff(time, append=time[-1] + step), 0.0, LONGEST_GAP * step)
    weight /= weight.sum()
    span = op_range[1] - op_range[0]
    limited = good & ((history.op <= op_range[0] + AT_LIMIT * span) | (history.op >= op_range[1] - AT_LIMIT * span))
    pv, op, error = history.pv[good], history.op[good], (sp[good] - history.pv[good])[automatic[good]]
    still = [run for run in spans(np.diff(pv) == 0, 20) if np.ptp(op[run]) > 0.02 * span]
    whole = _even(history, sp, good, step)
    steady = _even(history, sp, good & automatic, step)
    oscillation, part = _oscillation(whole if steady is None else steady, step)
    found: Stiction | None = None
    imposed = coarse = False
    if part.size:
        in_sp = find_oscillation(part[1], step)
        imposed = steady is None or not np.ptp(part[2])
        imposed |= bool(in_sp and oscillation and abs(in_sp.period / oscillation.period - 1) < 0.15)
        coarse = len(np.unique(part[0])) <= 3 or bool(oscillation and oscillation.amplitude < resolution(part[0]))
        on_a_limit = max(np.mean(part[2] == part[2].min()), np.mean(part[2] == part[2].max())) > 0.05
        # A file does not always say when OP was a test signal.
        controlled = history.automatic is not None or unexplained(part[2], part[1] - part[0], 0) < 0.9
        cycle = stiction.from_cycle(*part) if controlled and not (imposed or coarse or on_a_limit) else None
        if cycle:
            found, period = cycle
            oscillation = oscillation or described(part[1] - part[0], period, step)
    noise = sample_noise(pv)
    # Behind a stuck valve PV still has its noise.
    hung = bool(still) and noise > max(resolution(pv), 1e-3 * float(np.ptp(pv)))
    if found is None and whole is not None and not hung:
        found = play.from_response(whole[0], whole[2])
    index = horizon = None
    if steady is not None and known:
        assumed = int(np.clip(steady.shape[1] // 100, 5, 200))
        delay = assumed if dead_time is None else int(min(dead_time / step, count)) + 1
        index = variance_index(steady[1] - steady[0], delay)
        horizon = None if index is None else step * delay
    return Figures(
        seconds=float(time[-1] - time[0]),
        samples=0 if whole is None else whole.shape[1],
        bad=float(weight[~good].sum()),
        saturated=float(weight[limited & automatic].sum()),
        manual=None if history.automatic is None else float(weight[~automatic].sum()),
        frozen=max((float(weight[good][run].sum()) for run in sorted(still, key=_length)[-1:]), default=0.0),
        noise=noise,
        error=float(np.sqrt(np.mean(error**2))) if known and len(error) else None,
        oscillation=oscillation,
        imposed=imposed,
        coarse=coarse,
        stiction=found,
        variance_index=index,
        horizon=horizon,
        gain_changes=_gain_changes(history, expected),
    )


def _length(run: slice) -> int:
    return int(run.stop - run.start)


def _even(history: History, sp: Floats, usable: Flags, step: float) -> Floats | None:
    """Rows PV, SP and OP of the longest unbroken stretch, evenly sampled and without spikes."""
    rows = np.flatnonzero(usable)
    breaks = np.flatnonzero(np.diff(history.time[rows]) > LONGEST_GAP * step) + 1
    rows = max(reversed(np.split(rows, breaks)), key=len)
    if len(rows) < FEWEST_SAMPLES:
        return None
    rows = rows[~spikes(history.pv[rows], 2.5 * resolution(history.pv[rows]), 7.0)]
    time = history.time[rows]
    grid = np.arange(time[0], time[-1] + step / 2, step)
    if len(grid) < FEWEST_SAMPLES:
        return None
    return np.array([np.interp(grid, time, column[rows]) for column in (history.pv, sp, history.op)])


def _oscillation(even: Floats | None, step: float) -> tuple[Oscillation | None, Floats]:
    """In the whole or, latest first, in a part of a long window; with the samples that show it."""
    if even is None:
        return None, np.empty((3, 0))
    parts = [even]
    for pieces in (4, 16):
        if even.shape[1] >= LONG_WINDOW * pieces // 4:
            parts += np.array_split(even, pieces, axis=1)[::-1]
    for part in parts:
        found = find_oscillation(part[1] - part[0], step)
        rounding = 1e-6 * float(np.abs(part[0]).max())
        if found and found.amplitude > rounding and (part is even or part.shape[1] * step > 20 * found.period):
            return found, part
    return None, even


def _gain_changes(history: History, expected: Sequence[float] | None) -> tuple[float, ...]:
    if history.gains is None:
        return ()
    gains = np.asarray(history.gains, float).reshape(len(history.time), -1)
    read = np.isfinite(gains).all(axis=1)
    time, gains = history.time[read], gains[read]
    changes = time[1:][~np.isclose(gains[1:], gains[:-1], rtol=1e-5, atol=0).all(axis=1)].tolist()
    if expected is not None and len(time) and not changes and not np.allclose(gains[-1], expected, rtol=1e-5, atol=0):
        changes = [float(time[0])]
    return tuple(changes)
