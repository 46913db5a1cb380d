"""Chooses how coarse a grid a record can be fitted on, so that time and memory stay linear in its length."""

import numpy as np

from autotuner.analysis.margins import ultimate
from autotuner.model.plant import Plant
from autotuner.model.record import Record

SEARCH_CELLS = 2000
MOST_CELLS = 40_000  # beyond this, more data no longer helps: no structure is that exact
CELLS_A_PERIOD = 40


def cells(record: Record, step: float) -> float:
    return float(record.time[-1] - record.time[0]) / step


def coarsest_stride(record: Record, scan: float) -> int:
    """Scans to a grid step. A power of two, so that a growing record seldom changes grid."""
    return 1 << int(cells(record, scan) / SEARCH_CELLS).bit_length()


def finest_needed(plant: Plant, scan: float) -> int:
    """The largest stride that still resolves the plant's ultimate period."""
    point = ultimate(plant, scan)
    return 1 << max(int(point.tu / scan / CELLS_A_PERIOD).bit_length() - 1, 0) if point else 1


def liveliest(record: Record, seconds: float) -> slice:
    """The stretch of this length in which OP varies most."""
    count = int(len(record.time) * seconds / (record.time[-1] - record.time[0]))
    if count >= len(record.time):
        return slice(0, len(record.time))
    op = record.op - record.op.mean()
    sums, squares = (np.concatenate([[0.0], np.cumsum(values)]) for values in (op, op * op))
    variance = squares[count:] - squares[:-count] - (sums[count:] - sums[:-count]) ** 2 / count
    first = int(variance.argmax())
    return slice(first, first + max(count, 2))


def part(record: Record, span: slice) -> Record:
    return Record(record.time[span], record.pv[span], record.sp[span], record.op[span], record.op_time[span])
