"""PID gains in the one form that the tuner thinks in."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Gains:
    """Ideal form, in OP units per PV unit and seconds. `kp` has the sign of the process gain; `ti` 0 is no integral."""

    kp: float
    ti: float = 0.0
    td: float = 0.0
