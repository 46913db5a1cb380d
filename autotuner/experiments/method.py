"""The terms between a tuning method and the run that carries it out.

A method is a generator. The run starts it with `next`, then each scan sends it a sample and gets a move back. It ends
by returning a finding or raising `Refusal`. It never sees a link or a clock, and the run may drop it at any yield.
"""

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from autotuner.model.block import Block
from autotuner.model.estimate import Estimate
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.record import Sample
from autotuner.model.response import FrequencyResponse

Inject = Literal["output", "setpoint"]


@dataclass(frozen=True)
class Brief:
    """All that a method is told before it starts."""

    scan: float
    block: Block
    goal: Goal
    present: Gains
    """The gains in the PLC. A hint at best: they may be zero, of the wrong sign, or in other units than we think."""
    inject: Inject
    pv_deviation: float
    op_step: float
    duration: float
    pv_range: tuple[float, float]
    op_range: tuple[float, float]
    sp_step: float = 0.0
    """Largest offset of SP. Used only with setpoint injection."""
    options: dict[str, str] = field(default_factory=dict)
    """Settings of one method, from `--set NAME=VALUE`."""


@dataclass(frozen=True, slots=True)
class Move:
    phase: str
    """One or two words for the progress display."""
    offset: float | None = None
    """Where OP (SP with setpoint injection) should be, from its value at the run's start.

    None leaves the loop alone. The first number takes it over, and the first None after that hands it back for good.
    """


@dataclass(frozen=True)
class Finding:
    estimate: Estimate
    gains: Gains | None = None
    """Set by a method with a tuning rule of its own. None: design from the estimate, to the goal."""
    response: FrequencyResponse | None = None
    """What the PLL or the multisine measured."""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What the method found that is no cause for concern, such as the point where the PLL locked."""


Outcome = TypeVar("Outcome")
Steps = Generator[Move, Sample, Outcome]
Method = Callable[[Brief, Executor], Steps[Finding]]
"""Slow work goes to the executor. The method polls the future once a scan, and keeps the plant in hand meanwhile."""
