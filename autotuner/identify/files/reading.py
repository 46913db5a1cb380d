"""A file's bytes to a recording."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from autotuner.errors import InputError
from autotuner.identify.files.hints import Hints
from autotuner.identify.files.layout import read_table
from autotuner.identify.files.recording import Recording, recording_of
from autotuner.identify.files.roles import choose, tagged_loops
from autotuner.identify.files.signals import signals_of
from autotuner.identify.files.table import MAX_BYTES, too_large

__all__ = ["MAX_BYTES", "Preview", "content_of", "preview", "read_loops", "read_recording"]


@dataclass(frozen=True)
class Preview:
    names: list[str]
    """Of the columns, or of the tags in a long table."""
    guess: dict[str, list[str]]
    rows: int
    problem: str | None = None
    """Why there is no guess."""


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def content_of(path: Path) -> bytes:
    with _about(str(path)):
        try:
            if path.stat().st_size > MAX_BYTES:
                raise too_large(f"{MAX_BYTES >> 20} MB")
            with path.open("rb") as file:
                return file.read(MAX_BYTES + 1)  # a pipe has no size
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}. Check the name and its permissions.") from None


def read_recording(content: bytes, name: str, hints: Hints) -> Recording:
    """Raises InputError for a file that is bad or could be read in more than one way."""
    notes: list[str] = []
    with _about(name):
        signals, clock = signals_of(read_table(content, hints), hints, notes)
        return recording_of(choose(signals, hints, notes), clock, hints, notes)


def read_loops(content: bytes, name: str, hints: Hints) -> Iterator[tuple[str, Recording]]:
    """Each loop of the file by itself, under its name."""
    notes: list[str] = []
    with _about(name):
        signals, clock = signals_of(read_table(content, hints), hints, notes)
        loops = {} if hints.op or hints.pv else tagged_loops(signals)
        each: list[dict[str, tuple[str, ...]]] = [{}]
        if len(loops) > 1:
            each = [{"pv": (signal.column.name,)} for signal in loops.values()]
        elif len(hints.pv) > 1:
            given = {"pv": hints.pv, "op": hints.op, "sp": hints.sp}
            each = [{role: names[n : n + 1] for role, names in given.items()} for n in range(len(hints.pv))]
        for columns in each:
            own, said = hints.model_copy(update=columns), list(notes)
            roles = choose(signals, own, said)
            roles.other_op.clear()
            named = next((loop for loop, signal in loops.items() if signal is roles.pv[0] and len(loop) > 1), None)
            yield named or roles.pv[0].column.name, recording_of(roles, clock, own, said)


def preview(content: bytes, name: str, hints: Hints) -> Preview:
    with _about(name):
        table = read_table(content, hints)
    names, rows = [column.name for column in table.columns], len(table.columns[0].cells)
    try:
        with _about(name):
            signals, clock = signals_of(table, hints, [])
            names = list(dict.fromkeys([*([clock] if clock else []), *(signal.column.name for signal in signals)]))
            return Preview(names, recording_of(choose(signals, hints, []), clock, hints, []).columns, rows)
    except InputError as error:
        return Preview(names, {}, rows, str(error))
