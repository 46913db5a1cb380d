"""What a user may say about a file. Each field is the flag of the same name."""

import codecs
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

MOST_IN_A_ROLE = 4


def _several(value: Any) -> Any:
    return tuple(str(each) for each in ([value] if isinstance(value, str | int) else value or ()))


Columns = Annotated[tuple[str, ...], BeforeValidator(_several), Field(max_length=MOST_IN_A_ROLE)]
Seconds = Annotated[float, Field(ge=1e-6, le=1e8)]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "day"]


class Hints(BaseModel):
    """A column is given by its name, or by its number from 1."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    time: str | None = None
    op: Columns = ()
    pv: Columns = ()
    sp: Columns = ()
    mode: str | None = None
    auto_value: str | None = None
    """What the mode column holds in automatic."""
    scan: Seconds | None = None
    interval: Seconds | None = None
    """The time between rows, in place of a time column. Where there is no such column it defaults to `scan`."""
    time_unit: TimeUnit | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    start: float | None = Field(default=None, ge=0)
    end: float | None = Field(default=None, gt=0)
    """Seconds from the first row."""

    @field_validator("encoding")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        try:
            return name and (b"0000".decode(name, "replace") and codecs.lookup(name).name)
        except (LookupError, ValueError):
            raise ValueError("give an encoding such as utf-8, cp1252, cp1251, gbk or cp932") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.time and self.interval:
            raise ValueError("give --time or --interval, not both")
        if self.end is not None and self.end <= (self.start or 0):
            raise ValueError("--end must come after --start")
        return self
