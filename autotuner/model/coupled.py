"""The plants of loops that act on each other. Whatever each loop has of its own goes in a sequence, in loop order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from autotuner.errors import InputError
from autotuner.model.plant import Plant

INNER, OUTER = 0, 1
MOST_LOOPS = 8
Each = TypeVar("Each")
Rows = tuple[tuple[Plant | None, ...], ...]
Matrix = tuple[tuple[float, ...], ...]


def in_series(first: Plant, second: Plant) -> Plant:
    num, den = np.convolve(first.num, second.num), np.convolve(first.den, second.den)
    return Plant(tuple(num), tuple(den), first.delay + second.delay)


def _path(plant: Plant | None) -> Plant | None:
    """Rows over a common denominator come with zeros for no path, and with powers of s that cancel."""
    if plant is None or not any(plant.num):
        return None
    while len(plant.den) > 1 and not plant.num[-1] and not plant.den[-1]:
        plant = Plant(plant.num[:-1], plant.den[:-1], plant.delay)
    return plant


@dataclass(frozen=True)
class Cascade:
    """The outer block runs just before the inner one. A delay in handing its OP over belongs in `outer.delay`."""

    inner: Plant
    """From the inner OP to the inner PV."""
    outer: Plant
    """From the inner PV to the outer PV."""
    scale: float = 1.0
    """Units of the inner SP for one unit of the outer OP."""
    names: tuple[str, ...] = ("inner", "outer")

    @property
    def size(self) -> int:
        return 2

    @property
    def rows(self) -> Rows:
        """As a group has them. The outer OP reaches no PV but through the inner block."""
        return (self.inner, None), (in_series(self.inner, self.outer), None)

    def check(self) -> None:
        for plant in (self.inner, self.outer, in_series(self.inner, self.outer)):
            plant.check()
        if not 1e-12 < abs(self.scale) < 1e12:
            raise InputError("A cascade's scale is the inner SP's span over the outer OP's, so it cannot be 0.")

    def arrange(self, values: Sequence[Each]) -> dict[str, Each]:
        return {"inner": values[INNER], "outer": values[OUTER]}

    def plain(self) -> dict[str, Any]:
        return self.arrange([self.inner.as_dict(), self.outer.as_dict()])


@dataclass(frozen=True)
class Group:
    rows: Rows
    """`rows[i][j]` leads from OP j to PV i, and is None where there is no path. Loop i pairs PV i with OP i."""
    names: tuple[str, ...] = ()
    spans: tuple[float, ...] = ()
    """Changes of each PV that count the same. The multivariable peak compares PVs in these units."""
    decoupler: Matrix | None = None
    """Valve i moves by `decoupler[i][j]` for one unit of OP j."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", tuple(tuple(map(_path, row)) for row in self.rows))
        object.__setattr__(self, "names", tuple(self.names) or tuple(f"loop {i + 1}" for i in range(self.size)))
        object.__setattr__(self, "spans", tuple(map(float, self.spans)) or (1.0,) * self.size)
        if self.decoupler is not None:
            object.__setattr__(self, "decoupler", tuple(tuple(map(float, row)) for row in self.decoupler))

    @property
    def size(self) -> int:
        return len(self.rows)

    def check(self) -> None:
        size = self.size
        if not 2 <= size <= MOST_LOOPS or any(len(row) != size for row in self.rows):
            raise InputError(f"A group has 2 to {MOST_LOOPS} rows, one for each PV, and as many plants in each row.")
        if len(self.names) != size or len(self.spans) != size or not all(0 < span < math.inf for span in self.spans):
            raise InputError(f"A group of {size} loops needs {size} names, and {size} spans above 0.")
        if self.decoupler is not None and [len(row) for row in self.decoupler] != [size] * size:
            raise InputError(f"The decoupler of {size} loops has {size} rows of {size} numbers.")
        if not all(map(any, self.rows)):
            raise InputError("No OP acts on one of the PVs, as its row has only zeros. Leave that loop out.")
        for plant in paths(self):
            plant.check()

    def arrange(self, values: Sequence[Each]) -> list[Each]:
        return list(values)

    def plain(self) -> list[list[dict[str, Any]]]:
        return [[(plant or Plant((0.0,), (1.0,))).as_dict() for plant in row] for row in self.rows]


System = Cascade | Group


def paths(system: System) -> list[Plant]:
    return [plant for row in system.rows for plant in row if plant]
