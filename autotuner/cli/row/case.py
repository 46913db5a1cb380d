"""A case file for a row of actuators: a single zone's case, with the number of zones and the profile."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from autotuner.cli.cases.case import case_data
from autotuner.cli.cases.problem import from_case
from autotuner.design.row import Row
from autotuner.mistakes import validate
from autotuner.model.profile import Profile

MOST_ZONES = 1000
Share = Annotated[float, Field(ge=-100, le=100)]


class _RowKeys(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    zones: int = Field(ge=2, le=MOST_ZONES, strict=True, description="the number of actuators in the row")
    profile: tuple[tuple[Share, Share], ...] = Field(
        min_length=1,
        max_length=100,
        description="the response 0, 1, 2... zones from an actuator, such as [1, 0.3, -0.1]",
    )
    manual: tuple[int, ...] = Field(default=(), max_length=MOST_ZONES)

    @field_validator("profile", mode="before")
    @classmethod
    def _as_intervals(cls, shares: Any) -> Any:
        return [s if isinstance(s, list) else [s, s] for s in shares] if isinstance(shares, list) else shares

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.profile[0] != (1, 1):
            raise ValueError("profile starts with 1, the actuator's own zone. Divide it by that, and scale the plant")
        if any(low > high for low, high in self.profile):
            raise ValueError("an interval of the profile is [low, high], with the lower number first")
        if not all(1 <= zone <= self.zones for zone in self.manual):
            raise ValueError(f"manual lists zones by their numbers, from 1 to {self.zones}")
        if len(set(self.manual)) == self.zones:
            raise ValueError("manual lists every zone, which leaves nothing to control")
        return self


def read_row(path: Path) -> Row:
    document: Any = case_data(path)
    keys = validate(_RowKeys, document, source=str(path))
    zone = from_case(path, {key: value for key, value in document.items() if key not in _RowKeys.model_fields})
    shares = keys.profile[: keys.zones]
    profile = Profile(tuple((a + b) / 2 for a, b in shares), tuple((b - a) / 2 for a, b in shares))
    return Row(zone, profile, keys.zones, tuple(sorted({zone - 1 for zone in keys.manual})))
