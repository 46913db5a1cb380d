"""A table as signals, each with its own times: from a wide table, a long one, or one with a time for each tag."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autotuner.errors import InputError
from autotuner.identify.files import names
from autotuner.identify.files.hints import Hints
from autotuner.identify.files.layout import RAGGED
from autotuner.identify.files.numbers import decimal_mark, digits, numbers_of
from autotuner.identify.files.stamps import has_clock, is_stamp
from autotuner.identify.files.table import MAX_COLUMNS, Column, Table, too_large
from autotuner.identify.files.times import Times, from_numbers, from_stamps
from autotuner.mistakes import suggest
from autotuner.model.arrays import Flags, Floats

_BAD_QUALITY = re.compile(r"(?i)bad|uncertain|fail|invalid|time ?out|questionable|error|schlecht")
OPC_GOOD = 192


@dataclass(frozen=True, eq=False)
class Signal:
    column: Column
    times: Times
    marks: tuple[str | None, str | None]
    """The decimal mark that the user states, and the one that the file shows."""
    doubted: Flags | None = None
    """Rows that a quality column marks as bad."""

    @cached_property
    def values(self) -> Floats:
        values = numbers_of(self.column, *self.marks)
        return values if self.doubted is None else np.where(self.doubted, np.nan, values)

    @cached_property
    def numeric(self) -> bool:
        return _share(self.column, digits) > 0.2

    @cached_property
    def moves(self) -> bool:
        known = self.values[np.isfinite(self.values)]
        return bool(len(known) and np.ptp(known))


def find_column(columns: list[Column], wanted: str, flag: str) -> Column:
    """By its name; else by its number, another of its labels, or its name without the unit or the tag."""
    key = names.folded(wanted)
    for matches in (
        lambda column: column.labels[:1] == (wanted,),
        lambda column: key in map(names.folded, column.labels[:1]),
        lambda column: key in (str(column.number), f"column {column.number}"),
        lambda column: key in map(names.folded, column.labels),
        lambda column: any(key == names.folded(re.sub(r"\s*[(\[].*", "", label)) for label in column.labels),
        lambda column: any(key == names.folded(re.split(r"[._:/]", label)[-1]) for label in column.labels),
    ):
        found = [column for column in columns if matches(column)]
        if len(found) > 1:
            numbers = " and ".join(str(column.number) for column in found[:8])
            raise InputError(f"columns {numbers} are all named {wanted!r}. Give {flag} the number of one.")
        if found:
            return found[0]
    known = [column.name for column in columns if column.labels]
    advice = suggest(wanted, known) if known else f" The file has no header: give a number up to {columns[-1].number}."
    raise InputError(f"it has no column {wanted[:80]!r} for {flag}.{advice}")


def _share(column: Column, test: Callable[[str], object]) -> float:
    sample = [cell for cell in column.sample(60) if cell != RAGGED]
    return sum(bool(test(cell)) for cell in sample) / max(len(sample), 1)


def _role(column: Column) -> str | None:
    found = names.meaning(column.labels)
    return found.role if found else None


def signals_of(table: Table, hints: Hints, notes: list[str]) -> tuple[list[Signal], str | None]:
    """With the name of the time column."""
    columns = [column for column in table.columns if (column.cells != "").any()]
    marks = (hints.decimal, decimal_mark(table.columns, table.delimiter))
    columns, clocks = _clocks(columns, hints, marks)
    rest = [column for column in columns if column not in clocks]
    if not rest:
        raise InputError("it has only one column of values. A fit needs OP and PV, parted by commas, tabs or spaces.")
    times = [_times(clock, hints, marks, notes) for clock in clocks] or [_by_interval(columns[0], hints, notes)]
    qualities = [column for column in rest if _role(column) == "quality"]
    signals = []
    for column in rest:
        own = sum(clock.number < column.number for clock in clocks[1:])
        signals.append(Signal(column, times[own], marks, _doubted(column, qualities)))
    return _by_tag(signals) or signals, clocks[0].name if clocks else None


def _clocks(
    columns: list[Column], hints: Hints, marks: tuple[str | None, str | None]
) -> tuple[list[Column], list[Column]]:
    """The columns with a date joined to its time of day, and those of them that hold the time."""
    stamped = [column for column in columns if _share(column, is_stamp) > 0.6]
    chosen = find_column(columns, hints.time, "--time") if hints.time else None
    days = [column for column in stamped if not _share(column, has_clock)]
    for day in days:
        if hours := next((c for c in stamped if abs(c.number - day.number) == 1 and c not in days), None):
            joined = replace(hours, cells=np.strings.add(np.strings.add(day.cells, " "), hours.cells))
            columns, stamped = (
                [joined if c is hours else c for c in each if c is not day] for each in (columns, stamped)
            )
            chosen = joined if chosen in (day, hours) else chosen
    named = [column for column in columns if _role(column) == "time" and _share(column, digits) > 0.6]
    if hints.interval:
        return [column for column in columns if column not in stamped], []
    # A capital T is a temperature, unless nothing else could be the time.
    plain = [column for column in named if names.meaning(column.labels) != ("time", names.POSSIBLE)]
    named = plain or [column for column in named if not stamped and _runs_one_way(column, marks)]
    found = stamped or named
    apart = all(np.diff([column.number for column in found]) > 1)
    if (
        len(found) > 1
        and apart
        and found[0] is columns[0]
        and found[-1] is not columns[-1]
        and chosen in (None, *found)
    ):
        return columns, found
    if chosen:
        return [column for column in columns if column is chosen or column not in stamped], [chosen]
    if stamped:
        return _with_milliseconds(columns, stamped, named)
    if named:
        return columns, [max(named, key=lambda column: _runs_one_way(column, marks))]
    return columns, _unnamed_clock(columns, hints, marks)


def _with_milliseconds(
    columns: list[Column], stamped: list[Column], named: list[Column]
) -> tuple[list[Column], list[Column]]:
    """Some loggers give a coarse date and a fine elapsed time. The finer one is the clock."""
    clock = max(
        [*stamped, *named], key=lambda column: len(set(column.cells[:500].tolist())) * (1 + (column in stamped))
    )
    if clock in named and not _runs_one_way(clock, (None, "point")):
        clock = stamped[0]
    return [column for column in columns if column is clock or column not in stamped], [clock]


def _runs_one_way(column: Column, marks: tuple[str | None, str | None]) -> bool:
    values = numbers_of(replace(column, cells=column.cells[:5000]), *marks)
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 2 and float(max(np.mean(steps > 0), np.mean(steps < 0))) > 0.97


def _unnamed_clock(columns: list[Column], hints: Hints, marks: tuple[str | None, str | None]) -> list[Column]:
    """A first or last column that no name claims, and that rises or falls in steady steps."""
    if len(columns) < 3 or not (free := [c for c in (columns[0], columns[-1]) if _role(c) is None]):
        return []
    for column in free:
        if str(column.number) in (*hints.op, *hints.pv, *hints.sp) or not _runs_one_way(column, marks):
            continue
        values = numbers_of(column, *marks)
        steps = np.abs(np.diff(values[np.isfinite(values)]))
        if np.quantile(steps, 0.8) > 5 * np.quantile(steps, 0.2):
            continue
        if (steps == 1).all() and hints.scan not in (None, 1.0) and not hints.time_unit:
            raise InputError(
                f"{column.name} counts in ones, so it could be seconds or a row number. Give --time {column.number} "
                f"if it is seconds, or --interval {hints.scan:g} if the rows are a scan apart."
            )
        return [column]
    return []


def _times(clock: Column, hints: Hints, marks: tuple[str | None, str | None], notes: list[str]) -> Times:
    if _share(clock, is_stamp) > 0.6:
        return from_stamps(clock, hints)
    if _share(clock, digits) > 0.6:
        return from_numbers(clock, numbers_of(clock, *marks), hints, notes)
    raise InputError(
        f"{clock.sample()[-1][:60]!r} in {clock.name!r} is not a time. Name another column with --time, or write the "
        "times as seconds or as 2024-03-31 14:05:00."
    )


def _by_interval(first: Column, hints: Hints, notes: list[str]) -> Times:
    interval = hints.interval or hints.scan
    if interval is None:
        raise InputError(
            "no column holds the time. Give the seconds between rows with --scan, or a column with --time."
        )
    notes.append(f"The rows were taken to be {interval:g} s apart.")
    return Times(interval * np.arange(len(first.cells), dtype=float))


def _doubted(column: Column, qualities: list[Column]) -> Flags | None:
    """A quality column is about the one before it, unless it is the only one and names no signal."""
    general = len(qualities) == 1 and len(names.words(qualities[0].name).split()) == 1
    quality = next((each for each in qualities if general or each.number == column.number + 1), None)
    if quality is None or quality is column:
        return None
    kinds = set(quality.cells.tolist())
    opc = str(OPC_GOOD) in kinds
    bad = {kind for kind in kinds if _BAD_QUALITY.match(kind) or (opc and kind.isdecimal() and float(kind) < OPC_GOOD)}
    return np.array([cell in bad for cell in quality.cells.tolist()]) if bad else None


def _by_tag(signals: list[Signal]) -> list[Signal]:
    """The signals of a long table, which has a column of tags and one of values. Empty if the table is wide."""
    numeric = [s for s in signals if s.numeric and _role(s.column) not in ("quality", "count", "time", "tag")]
    valued = [s for s in numeric if names.is_word(s.column.labels, "^(var )?(value|val|wert|valor|valeur)$")]
    worded = [s for s in signals if _role(s.column) == "tag"]
    worded = worded or [s for s in signals if not s.numeric and _role(s.column) not in ("quality", "mode")]
    if not worded or len(valued or numeric) != 1:
        return []
    source, cells = (valued or numeric)[0], worded[0].column.cells
    codes: dict[str, int] = {}
    which = np.array([codes.setdefault(cell, len(codes)) for cell in cells.tolist()])
    if len(codes) > MAX_COLUMNS:
        raise too_large(f"{MAX_COLUMNS:,} tags")
    found: list[Signal] = []
    for tag in sorted(codes.keys() - {"", RAGGED, worded[0].column.name}):
        rows = which == codes[tag]
        column = Column(len(found) + 1, (tag[:200],), source.column.cells[rows])
        times = replace(source.times, seconds=source.times.seconds[rows])
        found.append(Signal(column, times, source.marks, None if source.doubted is None else source.doubted[rows]))
    return found
