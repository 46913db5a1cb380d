"""Recognises a plain step or sine test, which holds too little to tell the plant from a load or a drift."""

import numpy as np
from numpy.typing import NDArray

from autotuner.identify.trace import sample_noise
from autotuner.model.arrays import Floats
from autotuner.model.record import Record


def large_moves(record: Record) -> NDArray[np.intp]:
    return np.flatnonzero(np.abs(np.diff(record.op)) > 0.2 * np.ptp(record.op)) + 1


def starts_at_rest(*records: Record) -> bool:
    """A few steps, after a lead-in in which neither an OP nor PV goes anywhere. The records share one PV."""
    moves, record = [large_moves(each) for each in records], records[0]
    if not all(1 <= len(large) <= 2 * len(records) for large in moves):
        return False
    first = min(large[0] for large in moves)
    if first < 4 or any(np.ptp(each.op[:first]) > 0.2 * np.ptp(each.op) for each in records):
        return False
    before = record.pv[:first]
    drift = abs(float(before[: len(before) // 2].mean() - before[len(before) // 2 :].mean()))
    negligible = 0.02 * float(np.ptp(record.pv)) * min(5 * len(before) / len(record.pv), 1.0)
    return bool(drift < max(5 * sample_noise(record.pv) / len(before) ** 0.5, negligible))


def is_one_sine(op: Floats) -> bool:
    power = np.abs(np.fft.rfft((op - op.mean()) * np.hanning(len(op)))) ** 2
    peak = int(power.argmax())
    smooth = np.abs(np.diff(op)).max() < 0.5 * np.ptp(op)
    return bool(peak and smooth and power[max(peak - 2, 0) : peak + 3].sum() > 0.98 * power.sum())


def without_jitter(op: Floats) -> Floats:
    """Steps that were logged through a noisy input, as the levels that the plant got. Any other OP as it is."""
    noise = sample_noise(op)
    segment = np.cumsum(np.abs(np.diff(op, prepend=op[0])) > 10 * noise)
    if not noise or not 0 < segment[-1] < len(op) / 20:
        return op
    levels = (np.bincount(segment, op) / np.bincount(segment))[segment]
    return np.asarray(levels) if np.std(op - levels) < 1.3 * noise else op
