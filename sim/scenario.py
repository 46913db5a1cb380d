"""What is simulated: loops, their plants and instruments, and the faults that befall them. Times are seconds."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints, model_validator

MAX_LOOPS = 1024
MAX_ORDER = 24

Number = Annotated[float, Field(ge=-1e12, le=1e12)]
Size = Annotated[float, Field(ge=0, le=1e12)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
Name = Annotated[str, StringConstraints(pattern=r"^[\w][\w.\-]{0,63}$")]
Mode = Literal["manual", "auto", "cascade"]
Dialect = Literal[
    "ideal", "series", "parallel", "siemens-pid-compact", "siemens-cont-c", "rockwell-pid-independent",
    "rockwell-pid-dependent", "rockwell-pide-independent", "rockwell-pide-dependent", "deltav-standard",
    "deltav-series", "codesys", "oscat-ctrl-pid", "oscat-ft-pid", "openplc", "eurotherm-3200",
]  # fmt: skip
FaultKind = Literal[
    "pv_frozen", "pv_nan", "pv_out_of_range", "pv_bad_quality", "manual_ignored", "op_overwritten", "restart",
    "cold_restart", "link_lost", "write_fails", "operator", "permissive_lost",
]  # fmt: skip


def ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("give the low end first, then a higher one, as in [0, 100]")
    return ends


def polynomial(coefficients: tuple[float, ...]) -> tuple[float, ...]:
    first = next((place for place, value in enumerate(coefficients) if value), len(coefficients) - 1)
    return coefficients[first:]


Range = Annotated[tuple[Number, Number], AfterValidator(ascending)]
Polynomial = Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_ORDER + 1), AfterValidator(polynomial)]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class PlantSpec(Spec):
    """PV units for each OP unit, highest power of s first."""

    num: Polynomial
    den: Polynomial = (1.0,)
    delay: Size = 0.0

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        if not self.den[0]:
            raise ValueError("den is all zeros; for a plant with no lag write den = [1]")
        if len(self.num) > len(self.den):
            raise ValueError("num has a higher order than den, which no real plant has; add a lag to den")
        return self


class GainsSpec(Spec):
    """Ideal form, seconds, OP units for each PV unit, whatever the block. kp has the sign of the process gain."""

    kp: Number
    ti: Size = 0.0
    td: Size = 0.0


class NoiseSpec(Spec):
    sigma: Size = 0.0
    lag: Size = 0.0
    resolution: Annotated[float, Field(ge=1e-12, le=1e12)] | Literal[0] = 0
    spike_rate: Annotated[float, Field(ge=0, le=1)] = 0.0
    spike_size: Size = 0.0
    report_on_change: Size = 0.0


class ValveSpec(Spec):
    """In OP units."""

    limits: Range | None = None
    rate: Positive | None = None
    deadband: Size = 0.0
    stiction: Size = 0.0
    slip: Size | None = None

    @model_validator(mode="after")
    def _slips_within_its_stiction(self) -> Self:
        if self.slip and self.slip > self.stiction:
            raise ValueError("slip cannot exceed stiction; lower it or leave it out")
        return self


class WanderSpec(Spec):
    sigma: Size
    lag: Positive


class SineSpec(Spec):
    amplitude: Size
    period: Annotated[float, Field(ge=1e-6, le=1e12)]


class LoopSpec(Spec):
    plant: PlantSpec
    scan: Annotated[float, Field(ge=1e-4, le=1e6)]
    start: GainsSpec
    dialect: Dialect = "ideal"
    pv_range: Range = (0.0, 100.0)
    op_range: Range = (0.0, 100.0)
    pv: Number | None = None
    """Where PV and SP are at rest. The middle of the range by default, as for `op`."""
    op: Number | None = None
    mode: Mode | None = None
    noise: NoiseSpec = NoiseSpec()
    valve: ValveSpec = ValveSpec()
    loads: Annotated[tuple[tuple[Number, Number], ...], Field(max_length=10_000)] = ()
    drift: Number = 0.0
    wander: WanderSpec | None = None
    sine: SineSpec | None = None
    couplings: Annotated[dict[str, PlantSpec], Field(max_length=16)] = {}
    """The plants from other loops' valves to this PV."""
    inner: str | None = None
    """The loop whose SP this one's OP drives. `plant` then runs from that loop's PV to this one."""
    manual_op: bool = False
    permissive: bool = False
    faceplate: bool = False
    watchdog: Positive | None = None
    """The timeout of the heartbeat watchdog, if the loop has one."""
    tags: dict[str, str] = {}
    """Modbus tags, by role, that differ from the default map."""
    tuner: dict[str, Any] = {}
    """Laid over this loop's table in the matching configuration."""

    @property
    def rest_pv(self) -> float:
        return sum(self.pv_range) / 2 if self.pv is None else self.pv

    @property
    def rest_op(self) -> float:
        return sum(self.op_range) / 2 if self.op is None else self.op

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for key, value, ends in (("pv", self.rest_pv, self.pv_range), ("op", self.rest_op, self.op_range)):
            if not ends[0] <= value <= ends[1]:
                raise ValueError(f"{key} = {value:g} is outside {key}_range; move it or widen the range")
        if self.valve.limits and not self.valve.limits[0] <= self.rest_op <= self.valve.limits[1]:
            raise ValueError(f"op = {self.rest_op:g} is outside valve.limits; move it or widen the limits")
        if self.inner and self.valve != ValveSpec():
            raise ValueError("an outer loop has no valve; move valve to its inner loop")
        if self.inner and self.op is not None:
            raise ValueError("an outer loop's op follows from its inner loop's pv; set that instead")
        return self


class Fault(Spec):
    """Strikes at a time or on the nth write over a link, and lasts for `duration` or for good."""

    kind: FaultKind
    loop: str | None = None
    """The first loop by default."""
    at: Size | None = None
    write: Annotated[int, Field(ge=1)] | None = None
    counting: str | None = None
    """Count only the writes to this role of the loop."""
    when: Literal["before", "after"] = "after"
    """Whether it strikes before or after that write lands."""
    duration: Positive | None = None
    tag: str | None = None
    """The role that an operator changes, or whose writes fail."""
    value: Number | Mode | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.at is not None and self.write is not None:
            raise ValueError("give either at or write, not both")
        if self.kind == "operator" and (self.tag is None or self.value is None):
            raise ValueError('an operator needs a tag and a value, as in tag = "mode", value = "manual"')
        if self.kind == "write_fails" and self.tag is None:
            raise ValueError('write_fails needs the role whose writes fail, as in tag = "ti"')
        if self.value is not None and isinstance(self.value, str) != (self.tag == "mode"):
            raise ValueError('value is "manual", "auto" or "cascade" with tag = "mode", and a number otherwise')
        return self


class Scenario(Spec):
    loops: Annotated[dict[Name, LoopSpec], Field(min_length=1, max_length=MAX_LOOPS)]
    faults: Annotated[tuple[Fault, ...], Field(max_length=10_000)] = ()
    seed: int = 0
    latency: Annotated[float, Field(ge=0, le=3600)] = 0.0
    """The round trip of a request."""
    unit: Annotated[int, Field(ge=1, le=247)] = 1
    byte_order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    tuner: dict[str, Any] = {}
    """Laid over the matching configuration."""

    @model_validator(mode="after")
    def _links_loops_that_exist(self) -> Self:
        for name, loop in self.loops.items():
            for key, other in [("inner", loop.inner), *(("couplings", other) for other in loop.couplings)]:
                if other is not None and (other == name or other not in self.loops):
                    raise ValueError(f'loops.{name}.{key} names "{other}", which is not another loop of this scenario')
                if other is not None and self.loops[other].inner:
                    raise ValueError(f'loops.{name}.{key} names "{other}", an outer loop; name a loop with a valve')
        inners = [loop.inner for loop in self.loops.values() if loop.inner]
        if len(set(inners)) < len(inners):
            raise ValueError("two loops name the same inner loop; an SP can follow only one OP")
        for name, loop in self.loops.items():
            if loop.mode == "cascade" and name not in inners:
                raise ValueError(f'loops.{name}.mode is "cascade", but no loop has inner = "{name}"')
        return self


class ScenarioError(ValueError):
    """A scenario that is well formed but cannot be run. The message names the key and the remedy."""
