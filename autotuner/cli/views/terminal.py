"""Text and tables for a terminal."""

from collections.abc import Container, Iterable, Iterator, Sequence

from rich.console import Console
from rich.text import Text


def terminal() -> Console:
    return Console(soft_wrap=True, highlight=False, markup=False, emoji=False)


def printable(text: str) -> str:
    """Names come from files and servers, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def aligned(rows: Sequence[Sequence[str]], numbers: Container[int]) -> Iterator[str]:
    """The columns in `numbers` go to the right. Nothing is wrapped or cut, so that a tag or an id can be copied."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (cell.rjust(widths[n]) if n in numbers else cell.ljust(widths[n]) for n, cell in enumerate(row))
        yield "  ".join(padded).rstrip()


def print_table(console: Console, rows: Sequence[Sequence[str]], numbers: Container[int], indent: str = "") -> None:
    """The first row is the head."""
    for index, line in enumerate(aligned(rows, numbers)):
        console.print(indent + line, style="dim" if index == 0 else None)


def print_warnings(console: Console, warnings: Iterable[str]) -> None:
    for warning in warnings:
        console.print(Text.assemble(("warning: ", "yellow"), printable(warning)))
