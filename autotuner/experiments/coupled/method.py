"""The terms between a method for several loops and the run that carries it out.

As for one loop, a method is a generator. It is sent one loop's number and its next sample, and answers with the move
for that loop. The loops take their turns in any order, each at its own scan.
"""

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeVar

from autotuner.experiments.method import Brief, Move
from autotuner.model.block import Block
from autotuner.model.coupled import OUTER
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.record import Sample

DONE = Move("fitting")
"""Ends the experiment on the loop that it is given to. Any other move without an offset only lets go of the loop."""


@dataclass(frozen=True)
class CoupledBrief:
    cascade: bool
    names: tuple[str, ...]
    loops: tuple[Brief, ...]
    """A cascade's order is inner, outer."""

    @property
    def driven(self) -> tuple[int, ...]:
        """The loops whose SP is free to be moved."""
        return (OUTER,) if self.cascade else tuple(range(len(self.loops)))

    @property
    def scans(self) -> tuple[float, ...]:
        return tuple(loop.scan for loop in self.loops)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(loop.block for loop in self.loops)

    @property
    def goals(self) -> tuple[Goal, ...]:
        return tuple(loop.goal for loop in self.loops)

    @property
    def present(self) -> tuple[Gains, ...]:
        return tuple(loop.present for loop in self.loops)

    @property
    def duration(self) -> float:
        return min(loop.duration for loop in self.loops)

    @property
    def spans(self) -> tuple[float, ...]:
        return tuple(loop.pv_range[1] - loop.pv_range[0] for loop in self.loops)

    @property
    def usual_scale(self) -> float:
        """Of a cascade whose outer OP range maps onto the inner PV range. It serves until the scale is measured."""
        low, high = self.loops[OUTER].op_range
        return self.spans[0] / (high - low)


@dataclass(frozen=True)
class CoupledFinding:
    estimate: CoupledEstimate
    start: tuple[Gains, ...] | None = None
    """The latest design, from which the final one can start."""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


Outcome = TypeVar("Outcome")
Turns = Generator[Move, tuple[int, Sample], Outcome]
CoupledMethod = Callable[[CoupledBrief, Executor], Turns[CoupledFinding]]
