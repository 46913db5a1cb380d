"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata

import numpy as np

from autotuner.errors import InputError
from autotuner.identify.files.table import Cells, Column
from autotuner.model.arrays import Floats

LARGEST = 1e30  # beyond this stand the markers that loggers write for a bad value, such as 3.4e38
_UNIT = r"(?:\s?(?:%|°[CF]?|deg[CF]|ms|sec|s))?"
_NUMBER = re.compile(rf"([+-]?(?:\d{{1,3}}(?:[ ',.]\d{{3}})+|\d+|(?=[.,]\d))(?:[.,]\d*)?(?:[eEdD][+-]?\d+)?){_UNIT}")
_POINT = re.compile(r"[+-]?(\d{1,3}(,\d{3})+|\d*)(\.\d*)?([eEdD][+-]?\d+)?")
_COMMA = re.compile(r"[+-]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SWITCH = {"true": "1", "on": "1", "false": "0", "off": "0"}


def plain(cell: str) -> str:
    """Without typographic spaces, digits and signs."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").strip()


def digits(cell: str) -> str | None:
    """The number in a cell without its unit and spacing, or None if the cell is not a number."""
    cell = plain(cell).lstrip("'")
    if len(cell) < 64 and (found := _NUMBER.fullmatch(cell)):
        number = found[1].replace(" ", "").replace("'", "")
        return number if _POINT.fullmatch(number) or _COMMA.fullmatch(number) else None
    return _SWITCH.get(cell.lower())


def decimal_mark(columns: tuple[Column, ...], delimiter: str) -> str | None:
    """What the file as a whole shows its mark to be. 1,234 and 1.234 show nothing."""
    numbers = [number for column in columns for cell in column.sample(100) if (number := digits(cell))]
    marks = {_mark(number) for number in numbers} - {None}
    return marks.pop() if len(marks) == 1 else "point" if not delimiter else None


def _mark(number: str) -> str | None:
    if _GROUPED.fullmatch(number) or not ("," in number or "." in number):
        return None
    if number.lstrip("+-").startswith(("0,", "0.")):
        return "comma" if "," in number else "point"
    return "point" if _POINT.fullmatch(number) else "comma"


def numbers_of(column: Column, stated: str | None, usual: str | None) -> Floats:
    """NaN for a cell that is empty or not a number. `usual` is the file's `decimal_mark`."""
    cells = column.cells
    commas = np.strings.find(cells, ",") >= 0
    sample = [number for cell in (*column.sample(), *cells[commas][:50].tolist()) if (number := digits(cell))]
    shown = [mark for number in sample if (mark := _mark(number))]
    mark = stated or (max(sorted(set(shown)), key=shown.count) if shown else usual)
    if mark is None and (doubtful := next((number for number in sample if "," in number), None)):
        raise InputError(
            f"{doubtful!r} in {column.name!r} could have a decimal comma or a thousands separator. "
            "Say which with --decimal comma or --decimal point."
        )
    values = np.full(len(cells), np.nan)
    filled = np.flatnonzero(cells != "")
    for first in range(0, len(filled), 4096):
        rows = filled[first : first + 4096]
        values[rows] = _convert(cells[rows], mark == "comma")
    values[~(np.abs(values) < LARGEST)] = np.nan
    return values


def _convert(cells: Cells, comma: bool) -> Floats:
    try:
        if not comma:
            return np.asarray(cells.astype(float))
        if (np.strings.find(cells, ".") < 0).all():
            return np.asarray(np.strings.replace(cells, ",", ".").astype(float))
    except ValueError:
        pass
    known = {cell: _one(cell, comma) for cell in set(cells.tolist())}
    return np.array([known[cell] for cell in cells.tolist()])


def _one(cell: str, comma: bool) -> float:
    number = digits(cell)
    if number is None or not (_COMMA if comma else _POINT).fullmatch(number):
        return math.nan
    number = number.replace(".", "").replace(",", ".") if comma else number.replace(",", "")
    return float(number.lower().replace("d", "e"))
