"""A file as named columns of text, and the limits on its size."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from autotuner.errors import InputError

MAX_BYTES = 200 * 2**20
MAX_ROWS = 2_500_000
MAX_CELLS = 15_000_000
MAX_COLUMNS = 1000

Cells = np.ndarray[Any, Any]
TEXT = np.dtypes.StringDType()


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    """From 1."""
    labels: tuple[str, ...]
    """Its name, then what the other header rows say of it, such as a unit. Empty if the file has no header."""
    cells: Cells

    @property
    def name(self) -> str:
        return self.labels[0] if self.labels else f"column {self.number}"

    def sample(self, count: int = 400) -> list[str]:
        """Cells that are not empty, from all along the column."""
        filled = np.flatnonzero(self.cells != "")
        return list(self.cells[filled[:: len(filled) // count + 1]].tolist())


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]
    delimiter: str
    """Empty for a workbook."""


def too_large(what: str) -> InputError:
    return InputError(
        f"it has more than {what}, which is the limit. Export fewer tags or a shorter time: the hours around a few "
        "moves of SP or OP are enough."
    )
