"""Reads a measured frequency response from a CSV file."""

import codecs
import csv
import math
import re
import unicodedata
from pathlib import Path

from autotuner.errors import InputError
from autotuner.model.response import FrequencyResponse, Point

NEEDED, OPTIONAL = ("omega", "gain", "phase_deg"), ("error", "harmonics")
MAX_BYTES = 2**21
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {cause}. A response's name counts from the case's folder.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than 2 MB. A few dozen frequencies are enough.")
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    if encoding != "utf-16" and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    # Only names and numbers are used, so a note in some other code page does no harm.
    return unicodedata.normalize("NFKC", content.decode(encoding, "replace")).replace("−", "-").rstrip("\x1a")


def _name(cell: str) -> str:
    return "_".join(cell.strip("#\"' \t").lower().replace("-", " ").split())


def _number(cell: str, name: str, place: str, decimal_comma: bool) -> float:
    text = cell.strip("\"' \t")
    if not text and name in OPTIONAL:
        return 0.0
    try:
        value = float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {name} is {text[:30]!r}, which is not a number. Mend or remove that line.")
    if name in ("omega", "gain") and not 1e-12 < value < 1e12:
        raise InputError(
            f"{place}: {name} is {value:g}, but must be above 0. omega is in rad/s, and gain is not in dB."
        )
    if name in OPTIONAL and value < 0:
        raise InputError(f"{place}: {name} is {value:g}, but must be a fraction of 0 or more.")
    return value


def read_response(path: Path | str) -> FrequencyResponse:
    """Columns omega (rad/s), gain and phase_deg of the continuous plant; error and harmonics may follow."""
    lines = _text(Path(path)).splitlines()
    layouts = ((n, mark) for n in range(min(len(lines), 30)) for mark in ",;\t| ")
    try:
        for first, mark in layouts:
            rows = csv.reader(lines[first:], delimiter=mark, skipinitialspace=True)
            names = [_name(cell) for cell in next(rows)]
            if set(NEEDED) <= set(names):
                break
        else:
            raise InputError(f"{path} has no header with the columns {', '.join(NEEDED)}. Add one above the figures.")
        table = [(first + rows.line_num, row) for row in rows if "".join(row).strip() and not _COMMENT.match(row[0])]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}. Export the response again.") from None
    if repeated := [name for name in NEEDED + OPTIONAL if names.count(name) > 1]:
        raise InputError(f"{path} has two columns named {repeated[0]}. Keep one.")
    points = []
    for line, row in table:
        if "".join(row[len(names) :]).strip():
            raise InputError(f"{path}, line {line} has more cells than the header. Write decimals with a point.")
        cells = dict(zip(names, row, strict=False))
        if list(cells) != [_name(cell) for cell in cells.values()]:  # joined exports repeat their header
            place = f"{path}, line {line}"
            omega, gain, phase, *rest = (_number(cells.get(n, ""), n, place, mark != ",") for n in NEEDED + OPTIONAL)
            points.append(Point(omega, gain, math.radians(phase), *rest))
    return FrequencyResponse(tuple(sorted(points, key=lambda point: point.omega)))
