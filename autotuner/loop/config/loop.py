"""One loop of the configuration, and what its tags' values mean."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from autotuner.errors import Refusal
from autotuner.loop.config.server import FaceplateTags, Tag
from autotuner.loop.dialect.definition import Dialect, Modes, Settings
from autotuner.loop.dialect.presets import PRESETS, find
from autotuner.loop.dialect.registers import Raw, Registers, Write
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal

Mode = Literal["manual", "auto"]
PULSE_SCANS = 3


def _ascending(given: Any, as_pair: ValidatorFunctionWrapHandler) -> tuple[float, float]:
    with suppress(ValidationError):
        low, high = as_pair(given)
        if 1e-12 < high - low < 1e30:
            return low, high
    raise ValueError("should be [low, high], two numbers with low below high, such as [0, 100].")


Range = Annotated[tuple[float, float], WrapValidator(_ascending)]


class Tags(Settings):
    pv: Tag = Field(description="the tag of the measurement")
    sp: Tag = Field(description="the tag of the setpoint")
    op: Tag = Field(description="the tag of the controller's output")
    kp: Tag = Field(description="the tag of the gain or proportional band")
    ti: Tag = Field(description="the tag of the integral time or gain")
    td: Tag | None = None
    mode: Tag | None = None
    manual_op: Tag | None = None
    actual_mode: Tag | None = None
    heartbeat: Tag | None = None
    permissive: Tag | None = None
    action: Tag | None = None
    form: Tag | None = None
    mode_pulse: Tag | None = None
    request_manual: Tag | None = None
    request_auto: Tag | None = None
    request_cascade: Tag | None = None

    @model_validator(mode="after")
    def _can_change_mode(self) -> Self:
        if self.request_manual or self.request_auto:
            if not (self.request_manual and self.request_auto and (self.actual_mode or self.mode)):
                raise ValueError("request bits need three tags: request_manual, request_auto and actual_mode.")
            if self.mode_pulse:
                raise ValueError("give mode_pulse or the request bits, not both.")
        elif not self.mode:
            raise ValueError("mode is missing. Add the tag that switches the block between manual and automatic.")
        return self

    def by_role(self) -> dict[str, str]:
        return {role: tag for role, tag in self if tag is not None}


class Limits(Settings):
    """Bounds on a run, from the values at its start."""

    pv_deviation: float = Field(gt=0, strict=True, description="how far PV may move, in PV units")
    op_step: float = Field(gt=0, strict=True, description="how far OP may move, in OP units")
    sp_step: float | None = Field(None, gt=0, strict=True)
    duration: float = Field(gt=0, strict=True, description="the longest run, in seconds")


class LoopConfig(Settings):
    name: str = ""
    description: str = Field("", max_length=1000)
    connection: str = Field(description="the name of a [connections.NAME] table")
    scan: float = Field(gt=0, le=86_400, strict=True, description="the seconds between runs of the PLC's PID block")
    dialect: Dialect = PRESETS["ideal"]
    pv_range: Range = Field(description="the scale of PV, such as [0, 100]")
    op_range: Range = Field(description="the scale of OP, such as [0, 100]")
    process_gain: Literal["positive", "negative"] | None = None
    """How the block's action switch is set, where no tag shows it."""
    modes: Modes | None = None
    actual_modes: Modes | None = None
    tags: Tags = Field(description="a table with the tags pv, sp, op, kp, ti, td and mode")
    limits: Limits = Field(description="a table with pv_deviation, op_step and duration")
    goal: Goal = Field(Goal(), validate_default=True)
    inject: Literal["output", "setpoint"] = "output"
    method: str = Field("auto", min_length=1, max_length=100)
    interacts: tuple[str, ...] = ()
    """Loops that the daemon must not test at the same time as this one."""
    faceplate: FaceplateTags = FaceplateTags()
    remote_sp: bool = False
    """The PLC moves SP, as it does for a cascade's inner loop, so a change of SP is no operator's doing."""

    @field_validator("dialect", mode="before")
    @classmethod
    def _by_name(cls, value: Any, info: ValidationInfo) -> Any:
        return find(value, (info.context or {}).get("dialects", PRESETS)) if isinstance(value, str) else value

    @field_validator("goal")
    @classmethod
    def _within_the_block(cls, goal: Goal, info: ValidationInfo) -> Goal:
        if "tags" not in info.data or info.data["tags"].td or goal.structure == "pi":
            return goal
        if "structure" in goal.model_fields_set:
            raise ValueError('a PID needs the tag td. Add it, or set structure = "pi".')
        return goal.model_copy(update={"structure": "pi"})

    @model_validator(mode="after")
    def _suits_its_dialect(self) -> Self:
        dialect, tags = self.dialect, self.tags
        kind = f"the dialect {dialect.name}"
        if not (self.modes or dialect.modes):
            raise ValueError("modes is missing. Add the mode tag's values, as in modes = { manual = 0, auto = 1 }.")
        if dialect.action == "switch" and not (tags.action or self.process_gain):
            raise ValueError(
                f'{kind} keeps its action in a switch. Add tags.action, or process_gain = "positive" if PV rises '
                'with OP and "negative" if it falls.'
            )
        if dialect.action != "switch" and (tags.action or self.process_gain):
            raise ValueError(f"{kind} keeps its action in the sign of the gain. Remove tags.action and process_gain.")
        if tags.form and dialect.form_value is None:
            raise ValueError(f"{kind} has no form bit. Remove tags.form, or give your dialect a form_value.")
        plain = 'If your program switches on one tag, define a dialect with mode_change = "value".'
        if dialect.mode_change == "pulse" and not tags.mode_pulse:
            raise ValueError(f"{kind} changes mode on a pulse. Add tags.mode_pulse. {plain}")
        if dialect.mode_change == "request" and not tags.request_manual:
            raise ValueError(f"{kind} changes mode on request. Add tags.request_manual and tags.request_auto. {plain}")
        if dialect.manual_times_gain and not tags.manual_op:
            raise ValueError(f"{kind} takes its manual output from an input of its own. Add tags.manual_op.")
        for role in dialect.needs:
            if not getattr(tags, role):
                twin = "op" if role == "manual_op" else "mode"
                raise ValueError(
                    f"{kind} needs tags.{role}. Add it; it may be the {twin} tag if your program joins them."
                )
        if (moved := "sp" if self.inject == "setpoint" else "op") in dialect.wears and not self.remote_sp:
            raise ValueError(
                f"{kind} keeps {moved} in memory that a test would wear out. Change inject, or point the tag at a "
                "register in RAM and define a dialect without it in `wears`."
            )
        return self

    @property
    def block(self) -> Block:
        return self.dialect.block(self.scan)

    @property
    def sp_step(self) -> float:
        """How far a test may move SP. By default no further than PV may go, unless a watchdog would put it back."""
        return self.limits.sp_step or self.limits.pv_deviation * (10 if self.tags.heartbeat else 1)

    @property
    def gain_roles(self) -> tuple[str, ...]:
        return ("kp", "ti", "td") if self.tags.td else ("kp", "ti")

    @property
    def setting_roles(self) -> tuple[str, ...]:
        """The gains, and the switches that decide what they mean."""
        return self.gain_roles + tuple(role for role in ("action", "form") if getattr(self.tags, role))

    @property
    def written_roles(self) -> tuple[str, ...]:
        """Every role that a run may write."""
        moved = ["manual_op" if self.tags.manual_op else "op"] + (["sp"] if self.inject == "setpoint" else [])
        modes = ["request_manual", "request_auto"] if self.tags.request_manual else ["mode", "mode_pulse"]
        return tuple(role for role in (*moved, *self.gain_roles, *modes, "heartbeat") if getattr(self.tags, role))

    @property
    def mode_role(self) -> str:
        """The tag that shows which mode the block is in."""
        return "actual_mode" if self.tags.actual_mode else "mode"

    def to_gains(self, raw: Raw) -> Gains:
        """What the values of `setting_roles` amount to."""
        return self.registers(raw).gains(raw)

    def to_raw(self, gains: Gains, present: Raw) -> dict[str, float]:
        """The values of `gain_roles` for `gains`, with the block's switches as they are in `present`."""
        if gains.td and not self.tags.td:
            raise Refusal("These gains have derivative action, and the loop has no td tag. Add it, or design a PI.")
        raw = self.registers(present).raw(gains)
        return {role: raw[role] for role in self.gain_roles}

    def registers(self, raw: Raw) -> Registers:
        dialect = self.dialect
        if self.tags.form and raw["form"] != dialect.form_value:
            raise Refusal(
                f"The form tag reads {raw['form']:g}, and the dialect {dialect.name} needs {dialect.form_value}, so "
                "the PLC reads its gains differently. Set the dialect to the form that the block runs."
            )
        positive = self.process_gain != "negative"
        if self.tags.action:
            positive = bool(raw["action"]) == bool(dialect.action_positive)
            if raw["action"] not in (0, 1) or (self.process_gain and positive != (self.process_gain == "positive")):
                raise Refusal(
                    f"The action tag reads {raw['action']:g}. It should be one bit, {dialect.action_positive} for a "
                    "positive process gain, and agree with process_gain where that is given. Check the tag."
                )
        (pv_low, pv_high), (op_low, op_high) = self.pv_range, self.op_range
        # An OP within 100 of zero is in % already. A wider one is an image of it, such as 0 to 27648.
        op_percent = max(1.0, (op_high - max(op_low, 0.0)) / 100) if op_high > 100 else 1.0
        return Registers(dialect, pv_high - pv_low, op_high - op_low, 1 if positive else -1, op_percent)

    def mode_writes(self, mode: Mode) -> tuple[Write, ...]:
        """The writes that ask for a mode. A bit is cleared first, so that the block sees an edge whatever it held."""
        hold = PULSE_SCANS * self.scan
        if self.tags.request_manual:
            wanted, other = f"request_{mode}", "request_auto" if mode == "manual" else "request_manual"
            return Write(other, 0), Write(wanted, 1, hold), Write(wanted, 0)
        target = Write("mode", getattr(self.modes or self.dialect.modes, mode))
        if self.tags.mode_pulse:
            return Write("mode_pulse", 0, hold / 2), target, Write("mode_pulse", 1, hold), Write("mode_pulse", 0)
        return (target,)

    def mode_of(self, values: Raw) -> Mode | None:
        """The block's mode from the value of `mode_role`. None is any other mode, such as cascade."""
        modes = self.modes or self.dialect.modes
        if self.tags.actual_mode:
            modes = self.actual_modes or self.dialect.actual_modes or modes
        assert modes is not None
        value = values[self.mode_role]
        return "manual" if value == modes.manual else "auto" if value == modes.auto else None

    def manual_write(self, op: float, raw: Raw) -> Write:
        """The write that gives the output `op` in manual, while the block holds the gains `raw`."""
        if not self.dialect.manual_times_gain:
            return Write("manual_op" if self.tags.manual_op else "op", op)
        if raw["kp"] == 0:
            raise Refusal("This block multiplies its manual output by its gain, which is 0. Enter a small gain first.")
        return Write("manual_op", op / raw["kp"])
