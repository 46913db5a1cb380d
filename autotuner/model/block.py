"""The equation that a PID block runs, apart from its gains."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Block:
    """The defaults, with a scan, are the reference block."""

    scan: float | None = None
    """Seconds between runs of the block. None is continuous time."""
    form: Literal["ideal", "series"] = "ideal"
    """A series block can only take ti >= 4*td, and filters its lead factor. Parallel blocks compute the ideal form."""
    filter_ratio: float = 10.0
    """The derivative filter is td/filter_ratio + filter_time. 0 leaves out the first term."""
    filter_time: float = 0.0
    derivative: Literal["backward", "four_sample"] = "backward"
    p_weight: float = 1.0
    """Share of the setpoint that the proportional term sees."""
    d_weight: float = 0.0
    anti_windup: Literal["velocity", "discard", "position", "none"] = "velocity"


CONTINUOUS = Block()
