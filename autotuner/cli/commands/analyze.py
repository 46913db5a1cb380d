"""autotuner analyze: a verdict on given gains."""

from pathlib import Path
from typing import Annotated

import typer

from autotuner.errors import InputError

PANEL = "Without a plant"


def command(
    case: Annotated[Path, typer.Argument(help="A plant and gains, in TOML or JSON.", show_default=False)],
    scan_advice: Annotated[bool, typer.Option("--scan-advice", help="Add what other scans would cost.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Judge given gains: stability, margins, and the changes of the plant that the loop survives.

    A case has a plant (num, den, delay) and gains (kp, ti, td). It exits with 0 whatever the verdict.

    For a cascade or a group it says which loops may go to manual, and how the loops interact.

    Example: autotuner analyze examples/cases/uncertain.toml
    """
    from autotuner.cli.cases import answers
    from autotuner.cli.cases.case import case_data, is_coupled, read_case
    from autotuner.cli.views.case import show

    if is_coupled(data := case_data(case)):
        from autotuner.cli.cases.coupled import dispatch

        dispatch.analyze(case, data, report, as_json, scan_advice)
        return
    read = read_case(case, data)
    if read.gains is None:
        raise InputError(f'{case} has no gains to judge. Add gains = {{"kp": 1.5, "ti": 8, "td": 0}}, or run design.')
    answer = answers.analysis(read, read.gains, read.block, read.states_goal)
    show(answer | answers.advice(read, False, scan_advice), as_json)
    if report:
        answers.write_report(report, case.stem, read, read.gains, read.block, None, answer["notes"])
