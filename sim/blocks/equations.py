"""The arithmetic of PID blocks. Each vendor's block says how its registers become these terms."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from sim.blocks.modes import Memory, ModeWord
from sim.scenario import GainsSpec, LoopSpec, ScenarioError


class Terms(NamedTuple):
    """Parallel form, in seconds and the units of the tags, signed for an error of SP - PV."""

    kp: float
    ki: float
    kd: float
    filter_time: float


def ideal_terms(gain: float, ti: float, td: float, filter_time: float) -> Terms:
    return Terms(gain, gain / ti if ti > 0 else 0.0, gain * td, max(filter_time, 0.0))


class Positional:
    """The reference block: OP = P + I + D, with the integral held while it would push OP further into a limit."""

    mode_logic: ClassVar[type[ModeWord]] = ModeWord
    modes: ClassVar[Mapping[str, int]] = {"manual": 0, "auto": 1, "cascade": 2}
    has_manual_op: ClassVar[bool] = False
    manual_op_follows: ClassVar[bool] = False
    """Whether the manual value follows the output in automatic."""
    derivative_on_error: ClassVar[bool] = False
    wears: ClassVar[tuple[str, ...]] = ()
    register_types: ClassVar[Mapping[str, str]] = {}

    def __init__(self, loop: LoopSpec) -> None:
        self.scan = loop.scan
        self.low, self.high = loop.op_range
        self.op_span, self.pv_span = self.high - self.low, loop.pv_range[1] - loop.pv_range[0]
        self.percent = 1.0 if max(-self.low, self.high) <= 100 else self.op_span / 100
        """For a block that computes in percent: a wider OP tag, such as 0..27648, is a scaled image of that."""
        self.integral = self.derivative = 0.0
        self.last = 0.0 if self.derivative_on_error else -loop.rest_pv

    def registers(self, gains: GainsSpec) -> Memory:
        """What an engineer would type in for these gains."""
        return {"kp": gains.kp, "ti": gains.ti, "td": gains.td}

    def terms(self, memory: Memory) -> Terms:
        return ideal_terms(memory["kp"], memory["ti"], memory["td"], memory["td"] / 10)

    def configure(self, memory: Memory, in_manual: bool) -> None:
        """Called on the scan after a setting or the mode has changed."""
        kp, ki, kd, lag = self.terms(memory)
        self.kp, self.ki = kp, ki * self.scan
        self.kd, self.pole = kd / (lag + self.scan), lag / (lag + self.scan)

    def run(self, pv: float, sp: float) -> float:
        error = sp - pv
        signal = error if self.derivative_on_error else -pv
        self.derivative = self.pole * self.derivative + self.kd * (signal - self.last)
        self.last = signal
        rest, step = self.kp * error + self.derivative, self.ki * error
        op = rest + self.integral + step
        if op > self.high:
            op, step = self.high, min(step, max(0.0, self.high - rest - self.integral))
        elif op < self.low:
            op, step = self.low, max(step, min(0.0, self.low - rest - self.integral))
        self.integral += step
        return op

    def track(self, pv: float, sp: float, op: float) -> None:
        """Follow an output that is set from outside, so that automatic starts from it."""
        self.last = sp - pv if self.derivative_on_error else -pv
        self.derivative = 0.0
        self.integral = op - self.kp * (sp - pv)

    def settle(self, pv: float, op: float) -> None:
        self.track(pv, pv, op)

    def manual(self, pv: float, sp: float, value: float) -> float:
        op = self.low if value < self.low else self.high if value > self.high else value
        self.track(pv, sp, op)
        return op

    def manual_value(self, op: float) -> float:
        """The manual value that gives this output."""
        return op


class Velocity(Positional):
    """Adds each scan's change to the last output, so that a change of gains moves nothing."""

    error = op = slope = 0.0

    def run(self, pv: float, sp: float) -> float:
        error = sp - pv
        slope = -pv - self.last
        change = self.kp * (error - self.error) + self.ki * error + self.kd * (slope - self.slope)
        self.error, self.last, self.slope = error, -pv, slope
        self.op = min(max(self.op + change, self.low), self.high)
        return self.op

    def track(self, pv: float, sp: float, op: float) -> None:
        self.error, self.last, self.slope, self.op = sp - pv, -pv, 0.0, op


class Series(Positional):
    """A lead-lag on PV, ahead of a PI."""

    lag_share: ClassVar[float] = 0.1

    def __init__(self, loop: LoopSpec) -> None:
        super().__init__(loop)
        self.lagged = loop.rest_pv

    def registers(self, gains: GainsSpec) -> Memory:
        if 0 < gains.ti < 4 * gains.td:
            raise ScenarioError("a series block needs ti of at least 4 times td; lower td")
        share = (1 + math.sqrt(1 - 4 * gains.td / gains.ti)) / 2 if gains.ti else 1.0
        return {"kp": gains.kp * share, "ti": gains.ti * share, "td": gains.td / share}

    def configure(self, memory: Memory, in_manual: bool) -> None:
        super().configure(memory, in_manual)
        self.kd = 0.0
        self.lead = max(memory["td"], 0.0)

    def run(self, pv: float, sp: float) -> float:
        rate = (pv - self.lagged) / (self.lag_share * self.lead + self.scan)
        self.lagged += rate * self.scan
        return super().run(self.lagged + self.lead * rate, sp)

    def track(self, pv: float, sp: float, op: float) -> None:
        super().track(pv, sp, op)
        self.lagged = pv
