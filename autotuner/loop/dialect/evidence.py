"""Lays out a record taken in automatic as a regression of OP on the P, I and D terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.record import Record

LAGS = (0, 1, -1, 2)
"""Samples by which the OP that was read may trail the PV that was read with it."""
_SHORTEST = 12
_LONGEST = 1500
_WIDEST_GAP = 5


@dataclass(frozen=True, eq=False)
class FreeStretch:
    """Evenly spaced samples during which the block was free to move."""

    time: Floats
    pv: Floats
    sp: Floats
    op: Floats
    pv_resolution: float
    op_resolution: float

    @property
    def step(self) -> float:
        return float(self.time[-1] - self.time[0]) / (len(self.time) - 1)

    @property
    def repeats(self) -> bool:
        """Whether some scan seems to have been read twice."""
        return bool(np.any((np.diff(self.pv) == 0) & (np.diff(self.op) == 0)))


def stretches(records: Sequence[Record], op_range: tuple[float, float]) -> list[FreeStretch]:
    """The longest few stretches, with short gaps filled in."""
    found = [stretch for record in records if len(record.time) >= _SHORTEST for stretch in _split(record, op_range)]
    return sorted(found, key=lambda stretch: -len(stretch.time))[:4]


def _split(record: Record, op_range: tuple[float, float]) -> Iterator[FreeStretch]:
    columns = np.array([record.time, record.pv, record.sp, record.op])[:, -_LONGEST:]
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    if columns.shape[1] < _SHORTEST or (step := np.median(np.diff(columns[0]))) <= 0:
        return
    time, op = columns[0], columns[3]
    # The block's own limits may lie inside op_range: an extreme that OP keeps reaching counts as one.
    resting = np.isin(op, [extreme for extreme in (op.min(), op.max()) if np.sum(op == extreme) >= 3])
    free = np.flatnonzero(~resting & (op > op_range[0]) & (op < op_range[1]))
    breaks = (np.diff(free) > 1) | (np.diff(time[free]) > _WIDEST_GAP * step)
    for kept in np.split(free, np.flatnonzero(breaks) + 1):
        if len(kept) >= _SHORTEST and time[kept[-1]] > time[kept[0]]:
            places = np.concatenate([[0], np.cumsum(np.maximum(1, np.round(np.diff(time[kept]) / step)))])
            when, pv, sp, out = (np.interp(np.arange(places[-1] + 1), places, column[kept]) for column in columns)
            yield FreeStretch(when, pv, sp, out, _resolution(columns[1]), _resolution(op))


def _resolution(values: Floats) -> float:
    """The grid that the values lie on, or 0."""
    steps = np.diff(np.unique(values))
    if not len(steps):
        return 0.0
    multiples = steps / steps.min()
    return float(steps.min()) if np.median(np.abs(multiples - np.round(multiples))) < 0.05 else 0.0


@dataclass(frozen=True, eq=False)
class BlockRegression:
    terms: Floats
    """A row for each move of OP; columns for kp, ki and kd, and one for what a deadband takes from the integral."""
    moves: Floats
    """A column for each of LAGS."""
    spare: int
    """Rows beyond those that the unknown starting state uses up."""
    power: float
    """Sum of squares of OP's moves, before anything was taken out of them."""


def regression(
    found: Sequence[FreeStretch], block: Block, pv_filter: float, d_filter: float, width: int
) -> BlockRegression:
    """Moves between means of `width` samples: differences forget the integral's start, and means forgive jitter."""
    parts, spare, power = [np.empty((0, 4 + len(LAGS)))], 0, 0.0
    for stretch in found:
        wanted, unknown = (_moves(table, width) for table in _columns(stretch, block, pv_filter, d_filter))
        if len(wanted) > unknown.shape[1]:
            parts.append(wanted - unknown @ np.linalg.lstsq(unknown, wanted, rcond=1e-9)[0])
            spare += len(wanted) - unknown.shape[1]
            power += float(wanted[:, 4] @ wanted[:, 4])
    rows = np.vstack(parts)
    return BlockRegression(rows[:, :4], rows[:, 4:], spare, power)


def _columns(stretch: FreeStretch, block: Block, pv_filter: float, d_filter: float) -> tuple[Floats, Floats]:
    """The terms and OP; and what may add to OP in any amount: the filters' start and the setpoint's paths."""
    step, count = stretch.step, len(stretch.time)
    pv = _smooth(stretch.pv, pv_filter, step)
    error, intervals = stretch.sp - pv, np.diff(stretch.time, prepend=stretch.time[0])
    integral, ignored = np.cumsum(error * intervals), np.cumsum(np.sign(error) * intervals) * np.median(abs(error))
    outputs = [np.roll(stretch.op, -lag) for lag in LAGS]
    wanted = np.column_stack([-pv, integral, -_slope(pv, block, d_filter, step), -ignored, *outputs])
    unknown = [(lag / (lag + step)) ** np.arange(count) for lag in (pv_filter, d_filter) if lag]
    if np.ptp(stretch.sp):
        paths = (stretch.sp - stretch.sp[0], _slope(stretch.sp, block, d_filter, step))
        unknown += [np.roll(path, lag) for path in paths for lag in (0, 1)]
    inner = slice(4 if block.derivative == "four_sample" else 2, -max(LAGS))
    return wanted[inner], np.array(unknown).reshape(-1, count).T[inner]


def _smooth(values: Floats, lag: float, step: float) -> Floats:
    memory = lag / (lag + step)
    return np.asarray(values[0] + lfilter([1 - memory], [1, -memory], values - values[0]))


def _slope(values: Floats, block: Block, lag: float, step: float) -> Floats:
    weights = np.array([3, 1, -1, -3]) / 10 if block.derivative == "four_sample" else np.array([1.0, -1.0])
    return _smooth(np.convolve(values - values[0], weights / step)[: len(values)], lag, step)


def _moves(table: Floats, width: int) -> Floats:
    count = len(table) // width
    means: Floats = table[: count * width].reshape(count, width, table.shape[1]).mean(axis=1)
    return np.diff(means, axis=0)
