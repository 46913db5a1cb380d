"""What the engineer wants from the gains."""

import math
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

Structure = Literal["pi", "pid"]
STYLES = {"robust": 1.25, "normal": 1.4, "fast": 1.7}
BACKSTOP = 2.0


class Intervals(BaseModel):
    """How far the plant may be from its model, either way, as fractions. `lag` moves all the lags together."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    gain: float = Field(default=0.0, ge=0, lt=1)
    lag: float = Field(default=0.0, ge=0, lt=1)
    delay: float = Field(default=0.0, ge=0, le=1)


class Goal(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True)

    structure: Structure = "pid"
    ms: float = Field(default=1.4, gt=1, le=5)
    """Bound on both peaks, of |S| and of |T|. Left out, it follows from the rest of the goal."""
    style: Literal["robust", "normal", "fast"] | None = None
    """Shorthand for `ms`."""
    op_noise: float | None = Field(default=None, gt=0)
    """Largest standard deviation of OP that sensor noise may cause."""
    gm: float | None = Field(default=None, gt=1, le=1000)
    """Gain margin, as a ratio."""
    pm: float | None = Field(default=None, gt=0, lt=180)
    """Phase margin in degrees."""
    exact: bool = False
    """Meet gm and pm with equality; and ms too, if it is stated and they are not both."""
    crossover: float | None = Field(default=None, gt=0)
    """For an exact PID with pm and one of gm and ms: the gain crossover in rad/s. Left out, the best one is taken."""
    aim: Literal["load", "setpoint", "level"] = "load"
    """Least IAE after a load step or after a setpoint step, or the calmest OP that holds a level."""
    overshoot: float | None = Field(default=None, ge=0, le=100)
    """Largest overshoot after a setpoint step, in percent."""
    weights: bool = False
    """The design may choose the block's setpoint weight."""
    closed_loop: float | Literal["robust"] | None = Field(default=None, alias="lambda")
    """Lambda tuning: the closed loop's time constant in seconds, or the shortest one that is within the bounds."""
    filter: bool = False
    """With lambda, the design may choose the block's filter time, as IMC-PID asks."""
    level_swing: float | None = Field(default=None, gt=0)
    """Averaging level control: how far PV may move after a load of `load_step`."""
    load_step: float | None = Field(default=None, gt=0)
    """The largest load, as the change of OP that makes up for it."""
    uncertainty: Intervals | None = None
    """Every plant within these intervals is held to `ms`."""

    @property
    def states_ms(self) -> bool:
        return "ms" in self.model_fields_set or self.style is not None

    @property
    def exact_ms(self) -> bool:
        return self.exact and not (self.gm and self.pm) and (self.states_ms or not (self.gm or self.pm))

    def _implied_ms(self) -> float:
        if self.style:
            return STYLES[self.style]
        if not (self.gm or self.pm or self.closed_loop):
            return STYLES["normal"]
        # Who states robustness in other terms gets those terms. The peak then only stops a loop from meeting them at
        # two frequencies and grazing -1 in between, so it lies well above what they imply.
        by_gain = self.gm / (self.gm - 1) if self.gm else 1.0
        by_phase = 0.5 / math.sin(math.radians(self.pm) / 2) if self.pm else 1.0
        return min(5.0, max(BACKSTOP, round(1.5 * max(by_gain, by_phase), 2)))

    @field_validator("closed_loop", mode="before")
    @classmethod
    def _time_or_robust(cls, value: object) -> object:
        if value not in (None, "robust") and not (isinstance(value, int | float) and 0 < value < 1e12):
            raise ValueError('give a time in seconds above 0, or "robust"')
        return value

    @model_validator(mode="after")
    def _settle(self) -> Self:
        level, by_lambda, pid = self.aim == "level", self.closed_loop is not None, self.structure == "pid"
        deciders = sum((self.exact, by_lambda, self.aim != "load"))
        conflicts = {
            "give style or ms, not both": self.style and "ms" in self.model_fields_set,
            'aim = "level" needs level_swing and load_step': level and not (self.level_swing and self.load_step),
            'level_swing and load_step need aim = "level"': not level and (self.level_swing or self.load_step),
            "exact, lambda and aim each decide the gains, so give one of them": deciders > 1,
            'weights needs an overshoot, or aim = "setpoint"': self.weights and self.overshoot_bound is None,
            'filter needs a lambda and structure = "pid"': self.filter and not (by_lambda and pid),
            'crossover needs structure = "pid", exact, pm, and gm or ms': self.crossover
            and not (pid and self.exact and self.pm and (self.gm or self.states_ms)),
        }
        for remedy, found in conflicts.items():
            if found:
                raise ValueError(remedy)
        if "ms" not in self.model_fields_set:
            self.__dict__["ms"] = self._implied_ms()
        return self

    @property
    def overshoot_bound(self) -> float | None:
        return 5.0 if self.overshoot is None and self.aim == "setpoint" else self.overshoot

    @model_serializer(mode="wrap")
    def _as_stated(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """An implied `ms` stays out, or it would come back as a stated one."""
        fields: dict[str, Any] = dump(self)
        if "ms" not in self.model_fields_set:
            fields.pop("ms", None)
        return fields


DEFAULT_GOAL = Goal()
