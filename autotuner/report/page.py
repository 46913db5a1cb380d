"""A page as data, and as one HTML file that needs no network."""

import json
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from autotuner.errors import InputError

if TYPE_CHECKING:
    import plotly.graph_objects as go
    from jinja2 import Environment

Level = Literal["normal", "warning", "alarm"]


@dataclass(frozen=True)
class Banner:
    headline: str
    text: str = ""
    level: Level = "normal"
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    """The first column names the rows."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    strong: int | None = None
    """The column to read first."""


@dataclass(frozen=True)
class Section:
    title: str
    figure: "go.Figure | None" = None
    table: Table | None = None
    notes: Sequence[str] = ()
    """Small print under the figure or table."""
    statements: Sequence[str] = ()
    problems: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    wide: bool = False
    stacked: bool = False
    """Goes under the section before it, in the same column."""


@dataclass(frozen=True)
class Page:
    """All of its text is shown as text."""

    title: str
    subtitle: str = ""
    verdict: Banner | None = None
    sections: Sequence[Section] = ()

    @property
    def cells(self) -> list[list[Section]]:
        cells: list[list[Section]] = []
        for section in self.sections:
            if not (section.stacked and cells):
                cells.append([])
            cells[-1].append(section)
        return cells


def render(page: Page) -> str:
    from plotly.offline import get_plotlyjs

    has_plots = any(section.figure is not None for section in page.sections)
    return _templates().get_template("page.html").render(page=page, plotly=get_plotlyjs() if has_plots else "")


def render_sections(page: Page) -> str:
    """The verdict and the sections alone, for the console to put in a page of its own."""
    return _templates().get_template("sections.html").render(page=page)


@cache
def _templates() -> "Environment":
    # Imported here, so that checking a destination before a plant test costs nothing.
    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["plain"] = lambda figure: json.loads(figure.to_json())
    return pages


def check_destination(path: Path) -> None:
    """Raise InputError if a page could not be written to `path`, or would replace a file of another kind."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the report a file name, such as {path / 'report.html'}.")
        if path.exists() and path.suffix.lower() not in (".html", ".htm") and not _is_replaceable(path):
            raise InputError(f"{path} exists and is not a report. Give the report another name, ending in .html.")
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from None


def write_page(page: Page, path: Path) -> None:
    """An earlier file stays whole until the new one is."""
    check_destination(path)
    content, partial = render(page), path.with_name(f".report-{os.urandom(6).hex()}.tmp")
    try:
        partial.write_text(content, encoding="utf-8", errors="replace")
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise _unwritable(path, error) from None


def _is_replaceable(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(15) in (b"", b"<!doctype html>")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"The report cannot be written to {path}: {error.strerror}. Choose another place.")
