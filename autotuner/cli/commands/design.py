"""autotuner design: gains for a known plant."""

from pathlib import Path
from typing import Annotated

import typer

PANEL = "Without a plant"


def command(
    case: Annotated[Path, typer.Argument(help="A plant and a goal, in TOML or JSON.", show_default=False)],
    trade_off: Annotated[bool, typer.Option("--trade-off", help="Add IAE against Ms and against OP noise.")] = False,
    scan_advice: Annotated[bool, typer.Option("--scan-advice", help="Add what other scans would cost.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Design gains for a known plant, or for a measured frequency response.

    A case has a plant (num, den, delay) and a goal (structure, and ms, gm or pm). Without a scan it is continuous.

    The plant may be a cascade (inner, outer) or a group (rows of plants), or give way to a file of steps.

    A goal that cannot be met exits with 3 and says what can.

    Example: autotuner design examples/cases/margins.toml --trade-off
    """
    from autotuner.cli.cases import answers
    from autotuner.cli.cases.case import case_data, is_coupled, read_case
    from autotuner.cli.views.case import show
    from autotuner.design.result import Unreachable

    if is_coupled(data := case_data(case)):
        from autotuner.cli.cases.coupled import dispatch

        dispatch.design(case, data, report, as_json, trade_off or scan_advice)
        return
    read = read_case(case, data)
    try:
        found = answers.solve(read)
    except Unreachable as error:
        show(answers.refused(error) | answers.advice(read, trade_off, scan_advice), as_json)
        if report:
            answers.write_report(report, case.stem, read, None, read.block, str(error))
        raise
    show(answers.designed(read, found) | answers.advice(read, trade_off, scan_advice), as_json)
    if report:
        answers.write_report(report, case.stem, read, found.gains, found.applied_to(read.block), None, found.notes)
