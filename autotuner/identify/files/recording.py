"""The chosen signals on one clock."""

import re
from dataclasses import dataclass

import numpy as np

from autotuner.errors import InputError
from autotuner.identify.files.hints import Hints
from autotuner.identify.files.names import folded, is_word
from autotuner.identify.files.ordering import changes_of, in_order, spread
from autotuner.identify.files.roles import Roles
from autotuner.identify.files.signals import Signal
from autotuner.identify.files.table import MAX_ROWS
from autotuner.model.arrays import Flags, Floats
from autotuner.model.record import Record

_AUTOMATIC = re.compile(r"aut|a$|cas|r-?cas|remote|closed|авт|自动")
_MANUAL = re.compile(r"man|m$|i-?man|hand|lo$|rout|track|open|o/?s|oos|руч|手动")
_NO_READING = (-9999.0, -99999.0, -32768.0, -999.0, -999.25, 9999.0, 99999.0, 32767.0, 65535.0)
Series = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Recording:
    """Seconds count from the first row. `pv`, `sp`, `op` and `op_time` have a row a signal; NaN is a bad value."""

    time: Floats
    pv: Floats
    sp: Floats
    """All NaN if the file has none."""
    op: Floats
    op_time: Floats
    automatic: Flags | None
    gains: Floats | None
    columns: dict[str, list[str]]
    notes: tuple[str, ...]
    """What was assumed, mended or left out in reading."""

    @property
    def interval(self) -> float:
        return float(f"{np.median(np.diff(self.time)):.6g}")

    def record(self, rows: slice | Flags, pv: int = 0, op: int = 0) -> Record:
        return Record(self.time[rows], self.pv[pv, rows], self.sp[pv, rows], self.op[op, rows], self.op_time[op, rows])


def recording_of(roles: Roles, clock: str | None, hints: Hints, notes: list[str]) -> Recording:
    chosen = [*roles.pv, *roles.op, *roles.sp, *roles.gains]
    values = {signal: _without_markers(signal.values) for signal in chosen}
    for signal in roles.mode:
        if (modes := _modes(signal, hints, notes)) is not None:
            values[signal] = modes
    series = _series(values, notes)
    time = _timeline([series[signal] for signal in roles.pv], [series[signal] for signal in roles.op], notes)
    first = float(time[0])
    time = time[(time >= first + (hints.start or 0)) & (time <= first + (hints.end or np.inf))]
    if len(time) < 2:
        raise InputError("fewer than two rows have a time, an OP and a PV. Check the columns, --start and --end.")
    for signal in (*roles.pv, *roles.op, *roles.sp):
        _report_bad(signal, series[signal][1], notes)
    held = {signal: _held(series[signal], time) for signal in values}
    pv = np.array([held[signal][0] for signal in roles.pv])
    sp = np.array([held[signal][0] for signal in roles.sp]) if len(roles.sp) == len(pv) else np.full_like(pv, np.nan)
    op, op_time = (np.array([held[signal][part] for signal in roles.op]) for part in (0, 1))
    modes = next((held[signal][0] for signal in roles.mode if signal in held), None)
    used = {"op": roles.op, "pv": roles.pv, "sp": roles.sp, "mode": roles.mode if modes is not None else []}
    if roles.other_op:
        notes.append(f"{roles.other_op[0].column.name!r} moves too. If it acts on PV, add it with another --op.")
    return Recording(
        np.round(time - first, 6),
        pv,
        sp,
        op,
        np.asarray(np.round(op_time - first, 6), float),
        None if modes is None else modes != 0,
        np.array([held[signal][0] for signal in roles.gains]).T if roles.gains else None,
        {"time": [clock] if clock else []} | {role: [s.column.name for s in each] for role, each in used.items()},
        tuple(dict.fromkeys(notes)),
    )


def _without_markers(values: Floats) -> Floats:
    """-9999 and its like stand for a bad reading, where the other values are nowhere near."""
    marked = np.isin(values, _NO_READING)
    others = np.abs(values[~marked & np.isfinite(values)])
    return np.where(marked & (np.abs(values) > 2 * others.max()), np.nan, values) if len(others) else values


def _modes(signal: Signal, hints: Hints, notes: list[str]) -> Floats | None:
    """1 in automatic and 0 in manual, or None if the column does not say which is which."""
    cells = signal.column.cells.tolist()
    kinds = {cell: folded(cell) for cell in set(cells) - {""}}
    labels = signal.column.labels
    if hints.auto_value is not None:
        wanted = re.sub(r"\.0*$", "", folded(hints.auto_value))
        read = {cell: float(re.sub(r"\.0*$", "", kind) == wanted) for cell, kind in kinds.items()}
    elif not signal.numeric:
        read = {cell: 1.0 for cell, kind in kinds.items() if _AUTOMATIC.match(kind)}
        read |= {cell: 0.0 for cell, kind in kinds.items() if _MANUAL.match(kind)}
    elif (auto := is_word(labels, "auto?|automatic")) != is_word(labels, "man|manual") and np.nanmax(
        signal.values
    ) <= 1:
        return signal.values if auto else 1 - signal.values
    else:
        read = {}
    if not read:
        if len(kinds) > 1:
            notes.append(f"{signal.column.name!r} was not used. Say which value means automatic with --auto-value.")
        return None
    return np.array([read.get(cell, np.nan) for cell in cells])


def _series(values: dict[Signal, Floats], notes: list[str]) -> dict[Signal, Series]:
    """Each signal's times and values in order, one value a time. In a sparse column an empty cell is no sample."""
    changes = changes_of(max(values, key=lambda signal: len(signal.column.cells)).times)
    if changes:
        notes.append("The clock changed for daylight saving during the record, and that hour was corrected.")
    series = {}
    for times in dict.fromkeys(signal.times for signal in values):
        together = [signal for signal in values if signal.times is times]
        rows, time = in_order(times.seconds, changes, notes)
        table = np.array([np.nan_to_num(values[signal][rows], nan=np.inf) for signal in together])
        filled = np.array([signal.column.cells[rows] != "" for signal in together])
        if (lost := int(np.count_nonzero(together[0].column.cells != "") - filled[0].sum())) > 0:
            notes.append(f"{lost} {'row has' if lost == 1 else 'rows have'} no time that could be read.")
        shared = np.diff(time) == 0
        # Rows that share a time are copies, parts of one row, or samples whose stamps are too coarse.
        if (shared & ((np.diff(table.view(np.int64)) != 0) & filled[:, 1:] & filled[:, :-1]).any(axis=0)).sum() > 10:
            time = spread(time, notes)
            _check_shared(time)
        for signal, there in zip(together, filled, strict=True):
            there = there | (there.mean() > 0.8)  # in a full column, an empty cell is a lost value
            last = np.diff(time[there], append=np.inf) > 0
            series[signal] = time[there][last], values[signal][rows][there][last]
            if not np.isfinite(series[signal][1]).any():
                raise InputError(f"{signal.column.name!r} has no good value with a time. Check the export and --time.")
    return series


def _check_shared(time: Floats) -> None:
    twice = np.flatnonzero(np.diff(time) == 0)
    if len(twice) > 10 and np.mean(np.diff(twice) <= 2) > 0.9:
        raise InputError(
            f"{len(twice)} times stand twice with different values, as when an hour of daylight saving is sorted into "
            "the next. Export with times in UTC, or leave that hour out."
        )


def _timeline(pvs: list[Series], ops: list[Series], notes: list[str]) -> Floats:
    """The times at which PV is known, from when every OP is."""
    time, values = max(pvs, key=lambda series: len(series[0]))
    moves = np.unique(np.concatenate([at[np.diff(op, prepend=np.nan) != 0] for at, op in ops]))
    if len(time) > 10 and (step := _on_change_step(time, values, moves)):
        notes.append("PV was stored only when it changed, so it was held between its rows.")
        gaps = np.diff(time)
        counts = np.maximum(np.round(gaps / step), 1).astype(np.int64)
        place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        time = np.append(np.repeat(time[:-1], counts) + place * np.repeat(gaps / counts, counts), time[-1])
    begins = max(float(at[0]) for at, _ in (*pvs, *ops))
    return time[time >= begins] if time[-1] > begins else time


def _on_change_step(time: Floats, pv: Floats, moves: Floats) -> float | None:
    """The underlying interval, if each long wait ends with a step of about one deadband. Lost rows do not."""
    gaps, sizes = np.diff(time), np.abs(np.diff(pv))
    step = float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.1)]))
    waits = gaps > 1.9 * step
    ended = sizes[waits & ~np.isin(time[1:], moves) & np.isfinite(sizes)]
    if len(ended) < 5 or not np.quantile(ended, 0.15) > 0.55 * np.median(ended):
        return None
    if np.quantile(sizes[np.isfinite(sizes) & (sizes > 0)], 0.05) < 0.4 * np.median(ended):
        return None
    return max(step, float(time[-1] - time[0]) / min(MAX_ROWS, 200 * len(time)))


def _held(series: Series, time: Floats) -> Series:
    """The latest value at each time, and since when it has stood."""
    at, values = series
    latest = np.maximum(np.searchsorted(at, time + 1e-7, "right") - 1, 0)
    fresh = np.diff(latest, prepend=latest[0]) > 0
    since, held = np.where(fresh, np.minimum(at[latest], time), time), values[latest]
    # Several values between two samples of PV act as their mean.
    crowded = np.flatnonzero(np.diff(latest) > 1)
    if len(crowded) > len(time) / 2 and np.isfinite(values).all():
        area = np.interp(time, at, np.concatenate([[0.0], np.cumsum(values[:-1] * np.diff(at))]))
        moved = crowded[np.diff(np.cumsum(np.diff(values, prepend=values[0]) != 0)[latest])[crowded] > 0]
        held[moved], since = np.diff(area)[moved] / np.diff(time)[moved], time
    return held, since


def _report_bad(signal: Signal, values: Floats, notes: list[str]) -> None:
    if count := int(np.isnan(values).sum()):
        cells = signal.column.cells[np.isnan(signal.values) & (signal.column.cells != "")]
        example = f", such as {str(cells[0])[:30]!r}," if len(cells) and signal.doubted is None else ""
        notes.append(f"{count} bad {'value' if count == 1 else 'values'} of {signal.column.name!r}{example} left out.")
