"""A record in the form that the regression wants: OP on an even grid, PV wherever it was sampled."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from autotuner.model.arrays import Flags, Floats
from autotuner.model.record import Record

# No linear model is believed more finely than this share of PV's swing. Without the floor, a noise-free record
# would be fitted to its rounding errors.
NOISE_FLOOR = 1e-3
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True, eq=False)
class Trace:
    """Time is counted in grid steps from `start`; OP and PV are deviations."""

    start: float
    step: float
    op: Floats
    """Mean over each grid cell. OP is taken to have been at its first value before the record."""
    at: Floats
    pv: Floats
    pv_base: float
    good: Flags
    """False for spikes."""
    sign: float = 0.0
    """The sign that the plant is expected to have, or 0."""
    steered: bool = False
    """SP was moved, so a controller was holding the plant."""
    held_by: float = 0.0
    """The kp that was holding the loop in automatic before the record, or 0."""
    at_rest: bool = False
    """Known to start at rest, with no load step. Either could pass for the whole response to a single move."""
    low_order: bool = False
    """OP holds one frequency, which cannot tell more than two lags. Further ones would only mimic the start."""

    def keeping(self, good: Flags) -> "Trace":
        return replace(self, good=good)


def scatter(values: Floats) -> float:
    """A standard deviation that ignores outliers, and does not vanish when most values are equal."""
    size = np.abs(values - np.median(values))
    return max(MAD_TO_SIGMA * float(np.median(size)), float(np.quantile(size, 0.85)) / 1.44)


def sample_noise(pv: Floats) -> float:
    """The standard deviation of what is new in each sample. Second differences leave out ramps and slow swings."""
    return scatter(np.diff(pv, 2)) / 6**0.5 if len(pv) > 4 else 0.0


def resolution(pv: Floats) -> float:
    """The step in which PV is reported, or a negligible figure if it is continuous."""
    gaps = np.diff(np.unique(pv))
    return float(gaps.min()) if len(gaps) else 0.0


def spikes(values: Floats, least: float, sigmas: float) -> Flags:
    """Samples that stand out from their neighbours, by more than `least` and by more than `sigmas` of the noise."""
    around = median_filter(values, size=7, mode="mirror")
    change = np.diff(values, prepend=values[1])
    local = median_filter(np.abs(change), size=11, mode="mirror")
    return np.asarray(np.abs(values - around) > np.maximum(max(least, sigmas * scatter(change) / 2**0.5), 4 * local))


def trace_of(record: Record, scan: float, stride: int = 1, sign: float = 0.0) -> Trace:
    """Lay the record on a grid of `stride` scans, averaging PV over each cell if that is more than one."""
    start, step = float(record.time[0]), scan * stride
    at, pv = (record.time - start) / step, record.pv
    good = ~spikes(pv, 2.5 * resolution(pv) * (len(np.unique(pv)) > 3), 7.0)
    pv_base = float(np.median(pv[:5]))
    # Without noise, rounding errors follow the signal, and would be fitted too.
    floor = max(NOISE_FLOOR * float(np.ptp(pv[good])), 0.15 * resolution(pv[good]))
    if stride > 1:
        cell = np.floor(at[good] + 0.5).astype(np.int64)
        counts = np.bincount(cell)
        at, pv = (np.bincount(cell, column[good])[counts > 0] / counts[counts > 0] for column in (at, pv))
        good = np.ones(len(at), bool)
    dither = np.random.default_rng(0).standard_normal(len(pv)) * floor
    op = cell_means((record.op_time - start) / step, record.op - record.op[0], int(at[-1]) + 2)
    return Trace(start, step, op, at, pv - pv_base + dither, pv_base, good, sign, bool(np.ptp(record.sp)))


def cell_means(since: Floats, op: Floats, cells: int) -> Floats:
    """Averaging keeps the area under OP, so a move between grid points is neither early nor late."""
    corners = np.append(since, max(since[-1], cells) + 1.0)
    area = np.concatenate([[0.0], np.cumsum(op * np.diff(corners))])
    return np.asarray(np.diff(np.interp(np.arange(cells + 1.0), corners, area)), float)
