"""A spreadsheet's rows, as text."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

from autotuner.errors import InputError
from autotuner.identify.files.names import folded
from autotuner.identify.files.table import too_large

MAX_UNPACKED = 400 * 2**20
MAX_SHEET_CELLS = 6_000_000  # the library holds every cell of a sheet's rectangle, used or not
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGED = "it is not a workbook that can be read. If it is damaged or has a password, save it again as xlsx or CSV."


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def sheet_rows(content: bytes, wanted: str | None) -> Iterator[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    if content.startswith(_ZIP):
        _check_size(content)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [name for n, name in enumerate(book.sheet_names, 1) if folded(wanted or name) in (folded(name), str(n))]
        if not names:
            raise InputError(f"it has no sheet {wanted!r}. Give --sheet one of {_listed(book.sheet_names)}.")
        heights = {name: book.get_sheet_by_name(name).height for name in names} if len(names) > 1 else {names[0]: 1}
        tallest = max(heights, key=lambda name: heights[name])
        if len(rivals := [name for name in names if heights[name] > max(30, heights[tallest] / 10)]) > 1:
            raise InputError(f"the sheets {_listed(rivals)} all hold data. Choose one with --sheet.")
        sheet = book.get_sheet_by_name(tallest)
    except (CalamineError, OSError):
        raise InputError(_DAMAGED) from None
    if not sheet.height:
        raise InputError("it is empty. Check that the export finished.")
    return ([_text(cell) for cell in row] for row in sheet.iter_rows())


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:12]))


def _check_size(content: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("it is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise too_large(f"{MAX_UNPACKED >> 20} MB when unpacked")
            for name in archive.namelist():
                if name.startswith("xl/worksheets/"):
                    with archive.open(name) as member:
                        _check_extent(iter(lambda: member.read(2**22), b""))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError):
        raise InputError(_DAMAGED) from None


def _check_extent(chunks: Iterator[bytes]) -> None:
    height = width = 1
    for chunk in chunks:
        height = max([height, *map(int, re.findall(rb'row r="(\d{1,9})"', chunk))])
        for letters in set(re.findall(rb'c r="([A-Z]{1,3})', chunk)):
            width = max(width, sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1])))
        if height * width > MAX_SHEET_CELLS:
            raise too_large(f"{MAX_SHEET_CELLS:,} cells in a sheet")


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="microseconds")
    return f"{cell.total_seconds()} s" if isinstance(cell, timedelta) else str(cell)
