"""Each maker's units, switches and habits. Where a maker's filter is optional or undocumented, there is none."""

from collections.abc import Mapping
from typing import ClassVar

from sim.blocks.equations import Positional, Series, Terms, Velocity, ideal_terms
from sim.blocks.modes import Memory, PulsedMode, RequestBits, TargetAndActual
from sim.scenario import GainsSpec, ScenarioError

MANUAL_BIT: Mapping[str, int] = {"manual": 1, "auto": 0, "cascade": 2}


def switched(gains: GainsSpec, kp: float, ti: float, td: float) -> Memory:
    """Registers of a block whose gains are positive, and whose action switch is set for an error of PV - SP."""
    return {"kp": abs(kp), "ti": abs(ti), "td": abs(td), "action": float(gains.kp < 0)}


def action(memory: Memory) -> float:
    return -1.0 if memory["action"] else 1.0


class Parallel(Positional):
    def registers(self, gains: GainsSpec) -> Memory:
        return {"kp": gains.kp, "ti": gains.kp / gains.ti if gains.ti else 0.0, "td": gains.kp * gains.td}

    def terms(self, memory: Memory) -> Terms:
        kp, kd = memory["kp"], memory["td"]
        return Terms(kp, memory["ti"], kd, abs(kd / kp) / 10 if kp else 0.0)


class SiemensPidCompact(Positional):
    mode_logic = PulsedMode
    modes: ClassVar[Mapping[str, int]] = {"off": 0, "auto": 3, "manual": 4, "cascade": 6}
    has_manual_op = True

    def registers(self, gains: GainsSpec) -> Memory:
        return switched(gains, gains.kp / self.percent, gains.ti, gains.td)

    def terms(self, memory: Memory) -> Terms:
        gain = action(memory) * memory["kp"] * self.percent
        return ideal_terms(gain, memory["ti"], memory["td"], 0.2 * memory["td"])


class SiemensContC(Positional):
    modes = MANUAL_BIT
    has_manual_op = derivative_on_error = True
    register_types: ClassVar[Mapping[str, str]] = {"ti": "i32", "td": "i32"}
    TM_LAG = 2.0

    def registers(self, gains: GainsSpec) -> Memory:
        return {"kp": gains.kp, "ti": gains.ti * 1000, "td": gains.td * 1000}

    def terms(self, memory: Memory) -> Terms:
        return ideal_terms(memory["kp"], memory["ti"] / 1000, memory["td"] / 1000, self.TM_LAG)


class RockwellPidIndependent(Positional):
    """The form bit decides what the second and third registers mean."""

    modes = MANUAL_BIT
    has_manual_op = manual_op_follows = True
    dependent: ClassVar[bool] = False
    independent_seconds: ClassVar[float] = 1.0

    def registers(self, gains: GainsSpec) -> Memory:
        gain, unit = gains.kp * self.pv_span / self.op_span, self.independent_seconds
        if self.dependent:
            return switched(gains, gain, gains.ti / 60, gains.td / 60) | {"form": 1.0}
        rate = gain / gains.ti * unit if gains.ti else 0.0
        return switched(gains, gain, rate, gain * gains.td / unit) | {"form": 0.0}

    def terms(self, memory: Memory) -> Terms:
        scale, unit = action(memory) * self.op_span / self.pv_span, self.independent_seconds
        if memory["form"]:
            return ideal_terms(scale * memory["kp"], memory["ti"] * 60, memory["td"] * 60, 0.0)
        return Terms(scale * memory["kp"], scale * memory["ti"] / unit, scale * memory["td"] * unit, 0.0)


class RockwellPidDependent(RockwellPidIndependent):
    dependent = True


class RockwellPideIndependent(Velocity, RockwellPidIndependent):
    mode_logic = RequestBits
    modes = Positional.modes
    independent_seconds = 60.0


class RockwellPideDependent(RockwellPideIndependent):
    dependent = True


class DeltaVStandard(Positional):
    mode_logic = TargetAndActual
    modes: ClassVar[Mapping[str, int]] = {"off": 128, "manual": 16, "auto": 8, "cascade": 4}
    ALPHA: ClassVar[float] = 0.125

    def registers(self, gains: GainsSpec) -> Memory:
        own = super().registers(gains)
        return switched(gains, own["kp"] * self.pv_span / self.op_span, own["ti"], own["td"])

    def terms(self, memory: Memory) -> Terms:
        gain = action(memory) * memory["kp"] * self.op_span / self.pv_span
        return ideal_terms(gain, memory["ti"], memory["td"], self.ALPHA * memory["td"])


class DeltaVSeries(DeltaVStandard, Series):
    lag_share = DeltaVStandard.ALPHA


class Unfiltered(Positional):
    """A library block: a signed gain on the error alone, and a manual input."""

    modes = MANUAL_BIT
    has_manual_op = derivative_on_error = True

    def terms(self, memory: Memory) -> Terms:
        return ideal_terms(memory["kp"], memory["ti"], memory["td"], 0.0)


class Codesys(Unfiltered):
    """The cautious reading of its manual: new gains read back at once, but act only after manual."""

    _was_manual = True

    def configure(self, memory: Memory, in_manual: bool) -> None:
        if in_manual or self._was_manual:
            super().configure(memory, in_manual)
        self._was_manual = in_manual


class OscatCtrlPid(Unfiltered):
    """In manual the integrator runs on, and does not track the output."""

    def manual(self, pv: float, sp: float, value: float) -> float:
        self.run(pv, sp)
        return min(max(value, self.low), self.high)


class OscatFtPid(OscatCtrlPid):
    """The gain multiplies the stored integral."""

    kp = 0.0

    def configure(self, memory: Memory, in_manual: bool) -> None:
        before = self.kp
        super().configure(memory, in_manual)
        self.integral *= self.kp / before if before else 0.0


class OpenPlc(Positional):
    """The example block of IEC 61131-3. It has no output limits, and in manual it gives KP times X0."""

    has_manual_op = True

    def registers(self, gains: GainsSpec) -> Memory:
        if not gains.ti or not gains.kp:
            raise ScenarioError("the IEC block needs both a gain and an integral time; give kp and ti")
        return {"kp": -gains.kp, "ti": gains.ti, "td": gains.td}

    def configure(self, memory: Memory, in_manual: bool) -> None:
        self.gain, self.reset, self.rate = memory["kp"], memory["ti"], memory["td"]

    def run(self, pv: float, sp: float) -> float:
        error, (first, second, third) = pv - sp, self.earlier
        self.earlier: tuple[float, float, float] = (error, first, second)
        self.integral += error * self.scan
        slope = (3 * (error - third) + first - second) / (10 * self.scan)
        return self.gain * (error + self.integral / self.reset + slope * self.rate) if self.reset else float("nan")

    def track(self, pv: float, sp: float, op: float) -> None:
        self.manual(pv, sp, self.manual_value(op))

    def manual(self, pv: float, sp: float, value: float) -> float:
        error = pv - sp
        self.earlier = (error, error, error)
        self.integral = self.reset * (value - error)
        return self.gain * value

    def manual_value(self, op: float) -> float:
        return op / self.gain if self.gain else 0.0


class Eurotherm3200(Positional):
    """A band in PV units and whole seconds, all kept in memory that wears out."""

    modes = MANUAL_BIT
    wears = ("sp", "kp", "ti", "td")
    register_types: ClassVar[Mapping[str, str]] = {"kp": "u16*0.1", "ti": "u16", "td": "u16"}

    def registers(self, gains: GainsSpec) -> Memory:
        if not gains.kp:
            raise ScenarioError("a proportional band cannot express kp = 0; give a gain")
        return switched(gains, 100 * self.percent / gains.kp, gains.ti, gains.td)

    def terms(self, memory: Memory) -> Terms:
        gain = action(memory) * 100 * self.percent / max(memory["kp"], 1e-6)
        return ideal_terms(gain, memory["ti"], memory["td"], memory["td"] / 10)


BLOCKS: Mapping[str, type[Positional]] = {
    "ideal": Positional,
    "series": Series,
    "parallel": Parallel,
    "siemens-pid-compact": SiemensPidCompact,
    "siemens-cont-c": SiemensContC,
    "rockwell-pid-independent": RockwellPidIndependent,
    "rockwell-pid-dependent": RockwellPidDependent,
    "rockwell-pide-independent": RockwellPideIndependent,
    "rockwell-pide-dependent": RockwellPideDependent,
    "deltav-standard": DeltaVStandard,
    "deltav-series": DeltaVSeries,
    "codesys": Codesys,
    "oscat-ctrl-pid": OscatCtrlPid,
    "oscat-ft-pid": OscatFtPid,
    "openplc": OpenPlc,
    "eurotherm-3200": Eurotherm3200,
}
