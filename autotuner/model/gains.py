"""PID gains in the one form that the tuner thinks in."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Gains:
    """Ideal form, in OP units per PV unit and seconds. `kp` has the sign of the process gain; `ti` 0 is no integral."""

    kp: float
    ti: float = 0.0
    td: float = 0.0

    @property
    def ki(self) -> float:
        return self.kp / self.ti if self.ti else 0.0

    @property
    def kd(self) -> float:
        return self.kp * self.td

    def as_dict(self) -> dict[str, float]:
        return {"kp": self.kp, "ti": self.ti, "td": self.td}

    def __str__(self) -> str:
        return f"kp {self.kp:.4g}, ti {self.ti:.4g} s, td {self.td:.4g} s"
