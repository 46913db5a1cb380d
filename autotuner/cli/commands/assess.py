"""autotuner assess: which loops of a recorded file need attention."""

import json
from typing import Annotated

import typer

from autotuner.cli import file_options as shared
from autotuner.cli.options import AsJson

PANEL = "Without a plant"


def command(
    file: shared.File,
    time: shared.Time = None,
    op: shared.Op = None,
    pv: shared.Pv = None,
    sp: shared.Sp = None,
    mode: shared.Mode = None,
    scan: shared.Scan = None,
    dead_time: Annotated[float | None, shared.flag("S", "The loop's, for the minimum-variance index.")] = None,
    start: shared.Start = None,
    end: shared.End = None,
    op_range: shared.OpRange = None,
    interval: shared.Interval = None,
    time_unit: shared.TimeUnit = None,
    dates: shared.Dates = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    auto_value: shared.AutoValue = None,
    as_json: AsJson = False,
) -> None:
    """Rank the loops of a recorded file by their health, and say what each needs.

    It looks for oscillation, a sticking valve, time on a limit or in manual, noise, slow control and changed gains.
    Routine data will do. With --json it prints one line a loop, worst first. It exits with 0 whatever the verdict.

    Example: autotuner assess examples/recorded/unit.csv
    """
    options = shared.options_from(dict(locals()))

    from autotuner.cli.views.recorded import show_health
    from autotuner.identify.files.reading import content_of
    from autotuner.runs.recorded.assessing import assess_file

    loops = assess_file(content_of(file), file.name, options)
    if as_json:
        typer.echo("\n".join(json.dumps(loop.summary()) for loop in loops))
    else:
        show_health(loops)
