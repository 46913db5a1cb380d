"""A time column as seconds."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from autotuner.errors import InputError
from autotuner.identify.files.hints import Hints, TimeUnit
from autotuner.identify.files.names import time_unit
from autotuner.identify.files.stamps import DAY, read_stamps
from autotuner.identify.files.table import Column
from autotuner.model.arrays import Floats

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": float(DAY)}
HOUR = 3600
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_CHANGE_MONTHS = {1: (3, 4, 9, 10), -1: (3, 4, 9, 10, 11)}


@dataclass(frozen=True, eq=False)
class Times:
    seconds: Floats
    """NaN where a row has no time."""
    local_day: date | None = None
    """The midnight that they count from, if they are a wall clock's and may hold a daylight-saving change."""


def from_stamps(column: Column, hints: Hints) -> Times:
    stamps = read_stamps(column.cells.tolist(), hints.dates)
    if stamps.first_day:
        return Times(stamps.seconds, None if stamps.zoned else stamps.first_day)
    seconds, wrap = stamps.seconds, DAY
    if stamps.fields == 2:
        unit = hints.time_unit or ("s" if stamps.fraction or np.nanmax(seconds) >= DAY else None)
        if unit is None:
            raise InputError(
                f"{column.sample()[-1]!r} in {column.name!r} could be hours and minutes or minutes and seconds. "
                "Give the unit of its last part with --time-unit min or --time-unit s."
            )
        seconds, wrap = (seconds / 60, HOUR) if unit == "s" else (seconds, DAY)
    known = np.isfinite(seconds)
    # Only a step across nearly the whole dial is a wrap; anything less is a gap, or rows out of order.
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    seconds[known] -= wrap * np.cumsum(np.where((abs(steps) > 0.9 * wrap) & (abs(steps) < wrap), np.sign(steps), 0))
    return Times(seconds)


def from_numbers(column: Column, values: Floats, hints: Hints, notes: list[str]) -> Times:
    known = values[np.isfinite(values)]
    steps = np.diff(np.unique(known))
    if not len(steps):
        raise InputError(f"the time in {column.name!r} never changes. Name another column with --time.")
    size, step = float(np.median(np.abs(known))), float(np.median(steps))
    cell = column.sample()[-1]
    unit = hints.time_unit or time_unit((*column.labels, cell if cell[-1].isalpha() else ""))
    if unit is None:
        unit = _unit_by_size(size, step, column)
        if unit != "s":
            notes.append(f"By its size, {column.name!r} was taken to count in {unit}. If not, give --time-unit.")
    if unit == "day" and 20_000 < size < 80_000:
        first = int(known.min())
        seconds = (values - first) * DAY
        # A serial number holds time to a microsecond at best, and often to far fewer digits.
        whole = step * DAY > 0.9 and np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05
        return Times(np.round(seconds, 0 if whole else 3), _SPREADSHEET_EPOCH + timedelta(first))
    return Times((values - np.median(known[:1])) * SECONDS[unit])


def _unit_by_size(size: float, step: float, column: Column) -> TimeUnit:
    if size > 1e11:  # since 1970
        return "ns" if size > 1e17 else "us" if size > 1e14 else "ms"
    if 20_000 < size < 80_000 and step < 0.01 and _is_round(step * DAY, 2, 0.02) and not _is_round(step, 2, 1e-4):
        return "day"
    if step >= 99 and size < 1e9 and abs(step - 30 * round(step / 30)) > 0.5:
        raise InputError(
            f"the rows are {step:g} apart in {column.name!r}, which could be milliseconds or seconds. "
            "Say which with --time-unit ms or --time-unit s."
        )
    return "s"


def _is_round(value: float, digits: int, within: float) -> bool:
    return abs(float(f"{value:.{digits}g}") / value - 1) < within


def clock_changes(times: Times) -> list[tuple[float, int]]:
    """Where a wall clock was put forward (1) or back (-1), as the whole hour that it skipped or repeated began."""
    seconds = times.seconds[np.isfinite(times.seconds)]
    if times.local_day is None or len(seconds) < 3:
        return []
    steps = np.diff(seconds)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else HOUR
    slack = min(20 * usual, HOUR / 2)
    changes = set()
    for row in np.flatnonzero(np.abs(np.abs(steps) - HOUR) <= slack).tolist():
        way = 1 if steps[row] > 0 else -1
        hour = HOUR * (seconds[row] // HOUR + (way > 0))
        day = times.local_day + timedelta(hour // DAY)
        fits = seconds[row + 1] >= hour + HOUR if way > 0 else seconds[row + 1] >= hour
        weekend = day.weekday() >= 4 or way < 0  # nothing else repeats an hour, but an outage may skip one
        if fits and weekend and hour % DAY <= 3 * HOUR and day.month in _CHANGE_MONTHS[way] and usual < HOUR / 2:
            changes.add((float(hour), way))
    return sorted(changes)


def without_changes(seconds: Floats, changes: list[tuple[float, int]]) -> Floats:
    """`seconds` run oldest first."""
    mended = seconds.copy()
    for hour, way in changes:
        after = seconds >= hour + HOUR
        within = np.flatnonzero((seconds >= hour) & ~after)
        if way < 0 and len(back := np.flatnonzero(np.diff(seconds[within]) < 0)):
            after[within[back[0] + 1 :]] = True
        mended[after] -= way * HOUR
    return mended
