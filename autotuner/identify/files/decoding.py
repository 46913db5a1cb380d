"""Bytes to lines of text."""

import codecs
import io
from collections.abc import Iterator

from autotuner.errors import InputError
from autotuner.identify.files.hints import Hints
from autotuner.identify.files.names import folded, meaning
from autotuner.identify.files.table import MAX_ROWS, too_large

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1251", "gbk", "cp932", "cp949", "cp950")
_NOT_TABLES = {b"%PDF": "a PDF", b"\x1f\x8b": "compressed", b"\x89PNG": "a picture", b"PAR1": "a Parquet file"}
HEAD = 65_536
LONGEST_LINE = 100_000


def encoding_of(content: bytes, hints: Hints) -> str:
    """Digits are the same in every code page, so a wrong guess among those can only garble a name."""
    head = content[:HEAD]
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if kind := next((kind for mark, kind in _NOT_TABLES.items() if head.startswith(mark)), None):
        raise InputError(f"it is {kind}, not a table. Give a CSV, text or xlsx file.")
    if hints.encoding:
        return hints.encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if sum(head.count(control) for control in range(1, 9)) > len(head) / 100:
        raise InputError("it is not text. Export the data as CSV or xlsx.")
    text = head.decode("utf-8", "replace")
    if text[:-1].count("\ufffd") <= sum(letter > "\x7f" for letter in text) / 4:
        return "utf-8"
    return max(_CODE_PAGES, key=lambda page: _sense(head.decode(page, "replace"), hints))


def _sense(text: str, hints: Hints) -> int:
    """How many foreign words near the top are names that the user gave, or that say a role."""
    top = folded(text[:4000])
    given = sum(folded(name) in top for name in (hints.time or "", *hints.op, *hints.pv, *hints.sp))
    cells = {cell for cell in top.replace(";", " ").replace(",", " ").split() if not cell.isascii()}
    return 10 * given + sum(meaning([cell]) != meaning([cell.encode("ascii", "replace").decode()]) for cell in cells)


def lines_of(content: bytes, encoding: str) -> Iterator[str]:
    if max(content.count(b"\n"), content.count(b"\r")) > MAX_ROWS + 100:
        raise too_large(f"{MAX_ROWS:,} rows")
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, "replace")
    try:
        while line := stream.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise InputError(f"a line is longer than {LONGEST_LINE:,} characters. Export it with a row a sample.")
            yield line.strip("\0\x1a\ufeff")
    except UnicodeError:
        raise InputError(f"it is not {encoding} text. Check --encoding, or save it as UTF-8.") from None
