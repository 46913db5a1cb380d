"""CSV downloads."""

import csv
import io
from collections.abc import Iterable, Sequence

from fastapi import Response


def csv_text(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([head, *([_cell(value) for value in row] for row in rows)])
    return text.getvalue()


def download(content: str, name: str, media_type: str = "text/csv") -> Response:
    """`name` is ours, never a user's."""
    body = content.encode(errors="replace")
    return Response(body, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{name}"'})


def _cell(value: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return f"{value:.7g}" if isinstance(value, float) else value
