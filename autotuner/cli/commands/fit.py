"""autotuner fit: a model and gains from recorded data."""

import json
from typing import Annotated

import typer

from autotuner.cli import file_options as shared
from autotuner.cli.file_options import flag
from autotuner.cli.options import AsJson, Report
from autotuner.cli.settings import parse_goal

PANEL = "Without a plant"
GAINS = "The gains"


def command(
    file: shared.File,
    time: shared.Time = None,
    op: shared.Op = None,
    pv: shared.Pv = None,
    sp: shared.Sp = None,
    mode: shared.Mode = None,
    scan: shared.Scan = None,
    op_before: Annotated[float | None, flag("OP", "OP before the first row, with the plant at rest.")] = None,
    start: shared.Start = None,
    end: shared.End = None,
    op_range: shared.OpRange = None,
    pv_range: Annotated[tuple[float, float] | None, flag("LOW HIGH", "The range of the PV transmitter.")] = None,
    method: Annotated[str | None, flag("NAME", "auto, structures or subspace.")] = None,
    dialect: Annotated[str | None, flag("NAME", "Whose PID block; see `autotuner convert --list`.", GAINS)] = None,
    structure: Annotated[str | None, flag("KIND", "pi or pid.", GAINS)] = None,
    ms: Annotated[float | None, flag("PEAK", "Bound on the sensitivity peaks; 1.4 if left out.", GAINS)] = None,
    op_noise: Annotated[float | None, flag("OP", "Largest standard deviation of OP from noise.", GAINS)] = None,
    goal: Annotated[list[str] | None, flag("KEY=VALUE", "Any other key of a goal, such as lambda=30.", GAINS)] = None,
    interval: shared.Interval = None,
    time_unit: shared.TimeUnit = None,
    dates: shared.Dates = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    auto_value: shared.AutoValue = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Find a model and certified gains in a historian export or a lab record.

    The record needs a move of OP in manual, or of SP. Data that cannot support a model exit with 3 and the reason.

    Example: autotuner fit examples/recorded/oven.csv --report oven.html
    """
    flags = dict(locals())

    from autotuner.identify.files.reading import content_of
    from autotuner.mistakes import validate
    from autotuner.model.goal import Goal
    from autotuner.report.page import check_destination, write_page

    stated = parse_goal(goal) | {key: flags[key] for key in ("structure", "ms", "op_noise") if flags[key] is not None}
    options = shared.options_from(flags | {"goal": validate(Goal, stated, "the goal")})
    if report:
        check_destination(report)
    content = content_of(file)

    from threadpoolctl import threadpool_limits

    from autotuner.cli.views.recorded import show_fit
    from autotuner.runs.recorded.fitting import fit_file

    with threadpool_limits(1):  # threads only slow matrices this small
        result = fit_file(content, file.name, options)
    if as_json:
        typer.echo(json.dumps(result.summary()))
    else:
        show_fit(result)
    if report:
        from autotuner.report.recorded.page import file_page

        write_page(file_page(result), report)
        typer.echo(f"Report: {report}", err=True)
    raise typer.Exit(result.exit_code)
