"""Lines of text to rows of cells, whatever parts them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from autotuner.errors import InputError
from autotuner.identify.files.numbers import digits
from autotuner.identify.files.stamps import is_stamp

SPACES = " "
SAMPLE = 600
_DAY = r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}|\d\d? [A-Z][a-z]{2,8} \d{4}|[A-Z][a-z]{2,8} \d\d?, \d{4}"
_CLOCK = r"\d\d?:\d\d\S*(?: [AaPp][Mm]\b)?"
_ALIGNED_CELL = re.compile(
    rf'"[^"]*"|(?:{_DAY}) +{_CLOCK}|{_CLOCK}|I/O Timeout|Bad Input|No Data|\S+(?: [(\[][^)\]]*[)\]])?'
)


def is_value(cell: str) -> bool:
    return digits(cell) is not None or is_stamp(cell.strip())


def rows_of(lines: Iterator[str]) -> tuple[Iterator[list[str]], str]:
    """With the delimiter."""
    head = list(islice((line for line in lines if line.strip()), SAMPLE))
    if not head:
        raise InputError("it is empty. Check that the export finished.")
    if head[0].lstrip().startswith(("{", "[{", "<")) and not any(map(is_value, re.split(r"[,;\t]", head[-1]))):
        raise InputError("it looks like JSON, XML or a web page, not a table. Export the data as CSV or xlsx.")
    late = head[len(head) // 2 :][-40:]
    scores = {mark: _score(late, mark) for mark in ("\t", ";", "|", ",", SPACES)}
    delimiter = max(scores, key=lambda mark: scores[mark])
    return _split(chain(head, lines), delimiter), delimiter


def _score(lines: list[str], delimiter: str) -> float:
    """Cells that are values count for it; cells with a digit that are not, and rows of uneven width, against."""
    try:
        rows = [row for row in _split(lines, delimiter) if any(row)] or [[]]
    except InputError:
        return -1e9
    cells = [cell for row in rows for cell in row[:40]]
    values = sum(map(is_value, cells)) / len(rows)
    broken = sum(not is_value(cell) and re.match(r"\s*[-+]?\d", cell) is not None for cell in cells) / len(rows)
    widths = [len(row) for row in rows]
    uneven = 1 - widths.count(max(widths, key=widths.count)) / len(rows)
    # Commas and spaces also stand inside numbers and dates; the other three hardly ever do.
    deliberate = delimiter not in (",", SPACES) and values > 1 and not broken and (delimiter != "\t" or uneven < 0.15)
    return values - 2 * broken - uneven + 100 * deliberate


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == SPACES:
        yield from map(_aligned, lines)
        return
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        raise InputError("a quotation mark opens a cell and none closes it. Remove the stray one.") from None


def _aligned(line: str) -> list[str]:
    if not re.search(r'[:"A-DF-Za-df-z]', line):
        return line.split()
    line = line.lstrip("#% ")
    cells = [cell.strip('"') for cell in _ALIGNED_CELL.findall(line)]
    if cells and not any(map(is_value, (cells[0], cells[-1]))):
        # Names may hold single spaces. The layout takes whichever reading has as many names as there are columns.
        return Heading(cells, re.split(r"\s{2,}|\t", line.strip()))
    return cells


class Heading(list[str]):
    """The words of a line of space-aligned names."""

    def __init__(self, words: list[str], groups: list[str]) -> None:
        super().__init__(words)
        self._groups = groups

    def for_width(self, width: int) -> list[str]:
        """No names at all, if they cannot be matched to the columns."""
        readings = [self._groups, list(self)]
        # A date and its time of day have become one cell.
        readings += [[" ".join(names[:2]), *names[2:]] for names in readings if re.match(r"(?i)dat", names[0])]
        return next((names for names in readings if len(names) == width), [])
