"""The flags that `fit` and `assess` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotuner.errors import InputError

if TYPE_CHECKING:
    from autotuner.runs.recorded.options import FileOptions

READING = "If the file is ambiguous"


def flag(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


File = Annotated[Path, typer.Argument(help="CSV, text or xlsx.", show_default=False)]
Time = Annotated[str | None, flag("COL", "The time column. COL is a name or a number from 1; left out, it is guessed.")]
Op = Annotated[list[str] | None, flag("COL", "The controller output. Repeat it for several.")]
Pv = Annotated[list[str] | None, flag("COL", "The measurement. Repeat it for several, in the order of --op.")]
Sp = Annotated[list[str] | None, flag("COL", "The setpoint, or none.")]
Mode = Annotated[str | None, flag("COL", "The column that says automatic or manual, or none.")]
Scan = Annotated[float | None, flag("S", "The block's scan. With no time column, also the time between rows.")]
OpRange = Annotated[tuple[float, float] | None, flag("LOW HIGH", "The limits of OP, if not 0 and 100.")]
Start = Annotated[float | None, flag("S", "Leave out what comes before, in seconds from the first row.")]
End = Annotated[float | None, flag("S", "Leave out what comes after.")]
Interval = Annotated[float | None, flag("S", "The time between rows, in place of a time column.", READING)]
TimeUnit = Annotated[str | None, flag("UNIT", "ns, us, ms, s, min, h or day.", READING)]
Dates = Annotated[str | None, flag("ORDER", "dmy, mdy or ymd.", READING)]
Decimal = Annotated[str | None, flag("MARK", "point or comma.", READING)]
Encoding = Annotated[str | None, flag("NAME", "Such as cp1252, cp1251 or gbk.", READING)]
Sheet = Annotated[str | None, flag("NAME", "The sheet of a workbook.", READING)]
AutoValue = Annotated[str | None, flag("VALUE", "What the mode column holds in automatic.", READING)]


def options_from(flags: dict[str, Any]) -> "FileOptions":
    from pydantic import ValidationError

    from autotuner.runs.recorded.options import FileOptions

    given = {key: value for key, value in flags.items() if key in FileOptions.model_fields and value is not None}
    try:
        return FileOptions.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        words = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        place = "".join(f"--{key}: ".replace("_", "-") for key in problem["loc"][:1])
        raise InputError(f"{place}{words}.") from None
