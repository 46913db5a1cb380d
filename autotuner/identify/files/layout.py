"""Finds the header and the data among a file's rows."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from autotuner.errors import InputError
from autotuner.identify.files.decoding import encoding_of, lines_of
from autotuner.identify.files.delimited import SAMPLE, SPACES, Heading, is_value, rows_of
from autotuner.identify.files.hints import Hints
from autotuner.identify.files.names import meaning
from autotuner.identify.files.numbers import digits
from autotuner.identify.files.stamps import is_stamp
from autotuner.identify.files.table import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_COLUMNS,
    TEXT,
    Cells,
    Column,
    Table,
    too_large,
)
from autotuner.identify.files.workbook import is_workbook, sheet_rows

RAGGED = "?"  # stands in the cells of a row whose values cannot be matched to the columns
Row = list[str]


def read_table(content: bytes, hints: Hints) -> Table:
    if len(content) > MAX_BYTES:
        raise too_large(f"{MAX_BYTES >> 20} MB")
    if is_workbook(content):
        rows, delimiter = sheet_rows(content, hints.sheet), ""
    else:
        rows, delimiter = rows_of(lines_of(content, encoding_of(content, hints)))
    head = list(islice((row for row in rows if any(cell.strip() for cell in row)), SAMPLE))
    late = [row for row in head[len(head) // 2 :] if any(map(is_value, row[:MAX_COLUMNS]))]
    if not late:
        raise InputError("it has no rows of numbers. Check that it is the right file and that the export finished.")
    width = Counter(map(len, late)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise too_large(f"{MAX_COLUMNS:,} columns")
    first = _first_data_row(head, late, width)
    labels = _labels(head[:first], late, width, delimiter)
    width = len(labels)
    if delimiter and content.count(b"\n") * width > 1.01 * MAX_CELLS:
        raise too_large(f"{MAX_CELLS:,} cells")
    cells = _cells(chain(head[first:], rows), width, delimiter == SPACES)
    return Table(tuple(Column(n + 1, labels[n], cells[n]) for n in range(width)), delimiter)


def _first_data_row(head: list[Row], late: list[Row], width: int) -> int:
    """The first of several rows running that have a value of the right kind in the most dependable column."""
    probe = late[-30:]
    counts = {
        (kind, n): round(5 * sum(n < len(row) and bool(kind(row[n].strip())) for row in probe) / len(probe))
        for kind in (is_stamp, digits)
        for n in range(min(width, 40))
    }
    kind, key = max(counts, key=lambda each: counts[each])
    is_data = [key < len(row) and bool(kind(row[key].strip())) for row in head]
    first = next((n for n in range(len(head)) if all(is_data[n : n + 5])), len(head) // 2)
    # One spoilt row near the top must not cost the rows above it.
    while first > 1 and is_data[first - 2] and len(head[first - 2]) == width and any(map(is_value, head[first - 1])):
        first -= 2
        while first and is_data[first - 1]:
            first -= 1
    return first


def _labels(above: list[Row], late: list[Row], width: int, delimiter: str) -> list[tuple[str, ...]]:
    used = [n for n in range(width) if any(n < len(row) and is_value(row[n]) for row in late[-60:])]
    worded = [row for row in above[-40:] if sum(bool(cell.strip()) and not is_value(cell) for cell in row) > 1]
    rows = [row.for_width(width) if isinstance(row, Heading) else row for row in worded]
    rows = [[_tidy(cell) for cell in row] for row in rows]
    headings = [row for row in rows if sum(n < len(row) and _is_label(row[n]) for n in used) > len(used) / 2]
    fitting = [row for row in headings if len(row) > used[-1]] if used else []
    if not fitting:
        named = [row for row in worded if sum(meaning([cell]) is not None for cell in row) > 1]
        if named and (delimiter == SPACES or len(named[-1]) < width):
            cause = "Put tabs between the columns." if delimiter != "," else "If the numbers have decimal commas, "
            remedy = cause + ("export with semicolons between the columns." if delimiter == "," else "")
            raise InputError(f"the header has {len(named[-1])} names, but the rows have {width} cells. {remedy}")
        return [()] * width
    names = max(fitting, key=_merit)
    others = [row for row in rows if row is not names and len(row) > used[-1]]
    if delimiter != SPACES:
        width = max(width, min(len(names), MAX_COLUMNS))
    return [tuple(row[n] for row in (names, *others) if n < len(row) and row[n]) for n in range(width)]


def _tidy(cell: str) -> str:
    return " ".join(re.sub(r"^[#%]\s*(?=\w)", "", cell.strip()).strip("'\"").split())[:200]


def _is_label(cell: str) -> bool:
    return bool(cell) and not is_value(cell)


def _merit(row: Row) -> tuple[int, int]:
    """A row of names tells more roles, and repeats itself less, than one of units or of groups."""
    roles = {found.role for cell in row[:40] if len(cell) > 1 and (found := meaning([cell]))}
    return len(roles & {"op", "pv", "sp", "tag"}), len({cell for cell in row if cell})


def _cells(rows: Iterator[Row], width: int, aligned: bool) -> list[Cells]:
    parts: list[list[Cells]] = [[] for _ in range(width)]
    count = 0
    while chunk := list(islice(rows, 200_000 // width)):
        chunk = [row if len(row) == width else _fitted(row, width, aligned) for row in chunk if row]
        count += len(chunk) * width
        if count > MAX_CELLS:
            raise too_large(f"{MAX_CELLS:,} cells")
        if not chunk:
            continue
        block = np.strings.strip(np.array(chunk, TEXT))
        block = block[(block != "").any(axis=1)]
        for part, column in zip(parts, block.T, strict=True):
            part.append(column.copy())
    return [np.concatenate(parts.pop(0)) for _ in range(width)]


def _fitted(row: Row, width: int, aligned: bool) -> Row:
    """Between spaces a missing cell leaves no trace, so the others of that row cannot be placed."""
    if aligned or any(cell.strip() for cell in row[width:]):
        return [row[0], *[RAGGED] * (width - 1)]
    return (row + [""] * width)[:width]
