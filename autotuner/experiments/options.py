"""The settings that a method takes from `--set NAME=VALUE`."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]


class NoOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PllOptions(NoOptions):
    phase: Annotated[float, Field(ge=-360, le=-5)] | None = None
    """Degrees of lag to seek, whatever the sign of the plant. The default target is -180."""
    gain: Positive | None = None
    seek: Literal["gain-crossover", "phase-crossover", "ms"] | None = None
    """A point of a candidate loop. Its gains are `kp`, `ti` and `td`, or else the design so far."""
    kp: float | None = None
    ti: Annotated[float, Field(ge=0)] = 0.0
    td: Annotated[float, Field(ge=0)] = 0.0
    amplitude: Positive | None = None
    """Of the cosine, in OP units. It can lower the amplitude that the limits allow, and never raises it."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if sum(target is not None for target in (self.phase, self.gain, self.seek)) > 1:
            raise ValueError("give only one of phase, gain and seek")
        if (self.kp is not None and not self.seek) or (not self.kp and (self.ti or self.td or self.kp == 0)):
            raise ValueError("candidate gains need seek, and a kp other than 0")
        return self


class SweepOptions(NoOptions):
    low: Positive | None = None
    """rad/s. By default the band runs from 30 to 200 degrees of lag."""
    high: Positive | None = None
    accuracy: Annotated[float, Field(ge=0.001, le=0.2)] = 0.01
    """The relative standard error at which to stop."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low and self.high and self.low >= self.high:
            raise ValueError("low must be less than high")
        return self


class StepOptions(NoOptions):
    closed_loop: Positive | None = Field(None, alias="lambda")
    """The closed-loop time constant in seconds."""
