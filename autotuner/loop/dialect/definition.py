"""A dialect is data: the equation, units and habits of one kind of PID block."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from autotuner.model.block import Block

GainRole = Literal["kp", "ti", "td"]
TimeUnit = Literal["ms", "s", "min"]
SECONDS: dict[TimeUnit, float] = {"ms": 0.001, "s": 1.0, "min": 60.0}


class Settings(BaseModel):
    """A table of the configuration: immutable, with no unknown key and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, ser_json_inf_nan="strings")


class Modes(Settings):
    manual: int = Field(description="what the mode tag holds in manual")
    auto: int = Field(description="what the mode tag holds in automatic")
    cascade: int | None = None
    """What it holds while the block takes its SP from an outer loop, if that is a mode of its own."""

    @model_validator(mode="after")
    def _differ(self) -> Self:
        if self.manual == self.auto:
            raise ValueError(f"manual and auto are both {self.auto}. Give the two values that the mode tag takes.")
        if self.cascade == self.manual:
            raise ValueError(
                f"manual and cascade are both {self.manual}. Give the value that the mode tag takes in each."
            )
        return self


class Dialect(Settings):
    """The defaults are the reference block. The roles kp, ti and td name the three registers, whatever they hold."""

    name: str = "custom"
    title: str = ""
    checked: str = "Defined in the configuration."
    """How far this description was checked."""
    labels: dict[GainRole, str] = Field(default_factory=dict)
    """What the maker calls each register."""

    form: Literal["ideal", "series", "parallel"] = "ideal"
    form_value: int | None = None
    """What the `form` tag reads when the block runs this form."""
    proportional: Literal["gain", "band"] = "gain"
    scaling: Literal["units", "span", "percent_per_unit"] = "units"
    """The gain is OP units per PV unit, % of OP span per % of PV span, or % of output per PV unit."""
    time_unit: TimeUnit = "s"
    derivative_unit: TimeUnit | None = None
    """Where it differs from `time_unit`."""
    integral: Literal["time", "rate"] = "time"
    integral_off: Annotated[float, Field(allow_inf_nan=True)] | Literal["never"] = 0.0
    action: Literal["signed", "inverted", "switch"] = "signed"
    """The gain has the sign of the process gain, or the opposite sign, or a switch holds the sign."""
    action_positive: Literal[0, 1] = 0
    """What the `action` tag reads when PV rises with OP."""
    ranges: dict[GainRole, tuple[float, float]] = Field(default_factory=dict)
    """The sizes that the block accepts in each register, apart from "off"."""

    filter_ratio: float = Field(10.0, ge=0)
    filter_time: float = Field(0.0, ge=0)
    derivative: Literal["backward", "four_sample"] = "backward"
    p_weight: float = Field(1.0, ge=0, le=1)
    d_weight: float = Field(0.0, ge=0, le=1)
    anti_windup: Literal["velocity", "discard", "position", "none"] = "velocity"

    bump: Literal["none", "error", "output", "deferred", "unknown"] = "error"
    """What a new gain rescales in automatic. "deferred": it only takes effect through manual."""
    tracks_manual: bool = True
    """The integral follows the manual output, so that the return to automatic is smooth."""
    manual_times_gain: bool = False
    """In manual the output is the manual value times the kp register."""
    modes: Modes | None = None
    actual_modes: Modes | None = None
    mode_change: Literal["value", "pulse", "request"] = "value"
    needs: tuple[Literal["manual_op", "actual_mode"], ...] = ()
    """Tags that a loop must have, because the block keeps these apart from op and mode."""
    wears: tuple[Literal["sp", "op", "kp", "ti", "td"], ...] = ()
    """Roles kept in memory that wears out."""

    @model_validator(mode="before")
    @classmethod
    def _parallel_takes_a_rate(cls, table: object) -> object:
        return {"integral": "rate", **table} if isinstance(table, dict) and table.get("form") == "parallel" else table

    @field_validator("integral_off")
    @classmethod
    def _not_nan(cls, value: float | str) -> float | str:
        if value != value:
            raise ValueError('should be a number, inf or "never".')
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.form == "parallel" and self.proportional == "band":
            raise ValueError('a parallel block has no proportional band. Set proportional = "gain".')
        if self.manual_times_gain and self.proportional == "band":
            raise ValueError('manual_times_gain needs proportional = "gain".')
        for role, (low, high) in self.ranges.items():
            if not 0 <= low < high:
                raise ValueError(f"ranges.{role} should be [smallest, largest], from 0 upwards.")
        return self

    def block(self, scan: float | None) -> Block:
        return Block(
            scan=scan,
            form="series" if self.form == "series" else "ideal",
            filter_ratio=self.filter_ratio,
            filter_time=self.filter_time,
            derivative=self.derivative,
            p_weight=self.p_weight,
            d_weight=self.d_weight,
            anti_windup=self.anti_windup,
        )

    def label(self, role: str) -> str:
        """The register's name on the maker's screens."""
        plain = {
            "kp": "PB" if self.proportional == "band" else "Kp",
            "ti": "Ki" if self.integral == "rate" else "Ti",
            "td": "Kd" if self.form == "parallel" else "Td",
        }
        return next((label for own, label in self.labels.items() if own == role), plain[role])

    def unit(self, role: str) -> str:
        """The register's unit in words."""
        if role == "td":
            return self.derivative_unit or self.time_unit
        if role == "ti":
            per = "1/" if self.form == "parallel" else "repeats/"
            return (per if self.integral == "rate" else "") + self.time_unit
        if self.proportional == "band":
            return "% of span" if self.scaling == "span" else "PV units"
        return {"units": "OP per PV unit", "span": "%/%", "percent_per_unit": "% per PV unit"}[self.scaling]
