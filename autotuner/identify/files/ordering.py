"""Puts a signal's rows in order of time."""

import numpy as np
from numpy.typing import NDArray

from autotuner.errors import InputError
from autotuner.identify.files.times import Times, clock_changes, without_changes
from autotuner.model.arrays import Floats

Rows = NDArray[np.intp]


def oldest_first(seconds: Floats) -> Rows:
    """The rows that have a time, turned round if the file begins with the newest."""
    rows = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[rows])
    return rows[::-1] if (steps < 0).sum() > (steps > 0).sum() else rows


def changes_of(times: Times) -> list[tuple[float, int]]:
    return clock_changes(Times(times.seconds[oldest_first(times.seconds)], times.local_day))


def in_order(seconds: Floats, changes: list[tuple[float, int]], notes: list[str]) -> tuple[Rows, Floats]:
    """The rows, and their times. Several rows may share a time."""
    rows = oldest_first(seconds)
    time = without_changes(seconds[rows], changes)
    back = np.flatnonzero(np.diff(time) < 0)
    if not len(back):
        return rows, time
    order = np.argsort(time, kind="stable")
    # Rows that are merely out of place fall back in one piece. Two recordings of the same times interleave.
    if np.count_nonzero(np.diff(order) != 1) > 4 * len(back) + 40:
        raise InputError(
            f"the time goes back by {time[back[0]] - time[back[0] + 1]:g} s at data row {rows[back[0] + 1] + 1} and "
            "then covers the same times again. Keep one recording in the file, or give --interval if the clock was "
            "reset."
        )
    notes.append("Some rows were out of order, and were sorted by their time.")
    return rows[order], time[order]


def spread(time: Floats, notes: list[str]) -> Floats:
    """Where the stamps are coarser than the sampling, the rows that share one get equal parts of its interval."""
    first = np.flatnonzero(np.diff(time, prepend=-np.inf) > 0)
    counts = np.diff(first, append=len(time))
    if len(first) < 3 or np.mean(counts > 1) < 0.2:
        return time
    tick, usual = float(np.median(np.diff(time[first]))), float(counts[1:-1].mean())
    if np.quantile(counts[1:-1], 0.95) - np.quantile(counts[1:-1], 0.05) > max(2.0, 0.3 * usual):
        raise InputError(
            "many rows share a time, in uneven numbers. Export with finer times, or give the seconds between rows "
            "with --interval."
        )
    notes.append(f"About {usual:.3g} rows share each time, so they were spread evenly over its {tick:g} s.")
    parts = counts.astype(float)
    parts[[0, -1]] = np.maximum(parts[[0, -1]], usual)
    place = np.arange(len(time)) - np.repeat(first, counts).astype(float)
    place[: counts[0]] += parts[0] - counts[0]  # the first interval was already under way
    return np.asarray(time + tick * place / np.repeat(parts, counts))
