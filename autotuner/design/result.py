"""What a design gives back, whether or not the goal can be met."""

from dataclasses import dataclass, replace
from typing import Any

from autotuner.analysis.margins import Margins
from autotuner.errors import Refusal
from autotuner.model.block import Block
from autotuner.model.gains import Gains


@dataclass(frozen=True)
class Design:
    gains: Gains
    margins: Margins
    iae: float
    """After a unit load step."""
    op_noise: float = 0.0
    alternatives: tuple[Gains, ...] = ()
    """Other solutions of an exact goal; or the best PI beside a PID, and the least-IAE PI beside the largest ki."""
    notes: tuple[str, ...] = ()
    p_weight: float | None = None
    """The setpoint weight that the block must be given for the goal to be met. None: leave it as it is."""
    filter_time: float | None = None
    """Likewise for the derivative filter, in seconds."""

    def applied_to(self, block: Block) -> Block:
        """The block with the settings that this design asks for."""
        if self.filter_time is not None:
            block = replace(block, filter_ratio=0.0, filter_time=self.filter_time)
        return block if self.p_weight is None else replace(block, p_weight=self.p_weight)


@dataclass(frozen=True)
class Reachable:
    """Which pairs of margins can be had: `met[i][j]` is for `gm[i]` with `pm[j]`."""

    gm: tuple[float, ...]
    pm: tuple[float, ...]
    met: tuple[tuple[int, ...], ...]
    """0 if the pair is out of reach. For an exact PI, the number of solutions."""
    exact: bool


class Unreachable(Refusal):
    """No gains meet the goal. `peak` is the least that can be reached, with `gains`; None if no loop was stable."""

    def __init__(
        self, reason: str, peak: float | None = None, gains: Gains | None = None, reachable: Reachable | None = None
    ) -> None:
        super().__init__(reason)
        self.peak, self.gains, self.reachable = peak, gains, reachable

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.peak, self.gains, self.reachable)
