"""Translates between the tuner's gains and the numbers in a block's registers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from autotuner.errors import Refusal
from autotuner.loop.dialect.definition import SECONDS, Dialect
from autotuner.model.gains import Gains

Raw = Mapping[str, float]
"""Values by tag role, as the PLC holds them."""

# Gains cannot hold integral action alone, so it gets a proportional term worth this many seconds of it.
_PURE_INTEGRAL_TIME = 1e-6


@dataclass(frozen=True)
class Write:
    role: str
    value: float
    wait: float = 0.0
    """Seconds to let pass before the next write."""


@dataclass(frozen=True)
class Registers:
    """The three gain registers of one block."""

    dialect: Dialect
    pv_span: float = 100.0
    op_span: float = 100.0
    switch: int = 1
    """The sign of the process gain that the block's action switch is set for, if it has one."""
    op_percent: float = 1.0
    """OP units in 1% of the block's output."""

    def gains(self, raw: Raw) -> Gains:
        dialect = self.dialect
        proportional, integral, derivative = raw["kp"], raw["ti"], raw.get("td", 0.0)
        off = integral == dialect.integral_off or integral == 0
        for role, value in (("kp", proportional), ("ti", 0.0 if off else integral), ("td", derivative)):
            if not math.isfinite(value):
                raise self._unreadable(role, value)
        if dialect.proportional == "band":
            if proportional == 0:
                raise Refusal("The proportional band is 0, which means on/off control. Enter a wide band first.")
            proportional = 100 / proportional
        rate = 0.0 if off else (integral if dialect.integral == "rate" else 1 / integral) / SECONDS[dialect.time_unit]
        lead = derivative * self._derivative_seconds
        if dialect.form == "parallel":
            proportional = proportional or rate * _PURE_INTEGRAL_TIME
            rate, lead = (rate / proportional, lead / proportional) if proportional else (0.0, 0.0)
        if rate < 0 or lead < 0:
            raise self._unreadable(*(("ti", integral) if rate < 0 else ("td", derivative)))
        interaction = 1 + lead * rate if dialect.form == "series" else 1.0
        gains = Gains(
            proportional * self._scale * interaction, interaction / rate if rate else 0.0, abs(lead) / interaction
        )
        if not math.isfinite(gains.kp + gains.ti + gains.td):
            raise self._unreadable("kp", raw["kp"])
        return gains

    def raw(self, gains: Gains) -> dict[str, float]:
        dialect = self.dialect
        proportional, rate, lead = gains.kp / self._scale, 1 / gains.ti if gains.ti else 0.0, gains.td
        if dialect.action == "switch" and proportional < 0:
            moves = "rises" if gains.kp > 0 else "falls"
            raise Refusal(
                f"PV {moves} when OP rises, but the block's action is set for the opposite. "
                "Check the action in the PLC and in the configuration; the tuner never changes it."
            )
        if dialect.form == "series":
            share = _series_share(gains)
            proportional, rate, lead = proportional * share, rate / share, lead / share
        elif dialect.form == "parallel":
            rate, lead = rate * proportional, lead * proportional
        if dialect.proportional == "band":
            if proportional == 0:
                raise Refusal("A gain of 0 has no proportional band. Give a gain other than 0.")
            proportional = 100 / proportional
        raw = {"kp": proportional, "ti": self._integral(rate), "td": lead / self._derivative_seconds + 0.0}
        for role, (low, high) in dialect.ranges.items():
            in_use = {"kp": True, "ti": rate != 0, "td": lead != 0}[role]
            if in_use and not low <= abs(raw[role]) <= high:
                raise Refusal(
                    f"{dialect.label(role)} would be {raw[role]:.4g} {dialect.unit(role)}, and {dialect.name} takes "
                    f"{low:g} to {high:g}. Choose a goal that the block can hold."
                )
        return raw

    def _integral(self, rate: float) -> float:
        dialect = self.dialect
        if rate:
            per_unit = rate * SECONDS[dialect.time_unit]
            return per_unit if dialect.integral == "rate" else 1 / per_unit
        if dialect.integral_off == "never":
            raise Refusal(f"The integral of {dialect.name} cannot be turned off by its gains. Use an integral time.")
        return dialect.integral_off

    @property
    def _scale(self) -> float:
        """The tuner's kp for a gain of 1 in the block."""
        size = {"units": 1.0, "span": self.op_span / self.pv_span, "percent_per_unit": self.op_percent}
        sign = {"signed": 1, "inverted": -1, "switch": self.switch}
        return size[self.dialect.scaling] * sign[self.dialect.action]

    @property
    def _derivative_seconds(self) -> float:
        return SECONDS[self.dialect.derivative_unit or self.dialect.time_unit]

    def _unreadable(self, role: str, value: float) -> Refusal:
        return Refusal(
            f"{self.dialect.label(role)} is {value:g}, which makes no sense for the dialect {self.dialect.name}. "
            f"Check the dialect, and the address, type and byte order of the {role} tag."
        )


def _series_share(gains: Gains) -> float:
    """The series gain as a share of the ideal one."""
    room = 1 - 4 * gains.td / gains.ti if gains.ti else 1.0
    if room < -1e-6:  # a design on the boundary may overstep it by rounding
        raise Refusal(
            f"A series block needs Ti of at least 4 Td, and these gains have Ti {gains.ti:.4g} s and "
            f"Td {gains.td:.4g} s. Shorten Td to {gains.ti / 4:.4g} s or less, or use PI."
        )
    return (1 + math.sqrt(max(room, 0.0))) / 2
