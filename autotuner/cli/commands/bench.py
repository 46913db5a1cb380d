"""autotuner bench: the whole procedure on simulated plants."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from autotuner.cli.options import Report
from autotuner.cli.settings import Settings, parse_settings

PANEL = "Without a plant"


class Structure(StrEnum):
    pi = "pi"
    pid = "pid"


class Inject(StrEnum):
    output = "output"
    setpoint = "setpoint"


def command(
    batch: Annotated[
        str, typer.Argument(help="A batch or a scenario, or one of the bundled batches: standard, rough.")
    ] = "standard",
    method: Annotated[str | None, typer.Option(help="The experiment, as for tune. The default is auto.")] = None,
    structure: Annotated[Structure | None, typer.Option(help="The default is pid.")] = None,
    inject: Annotated[Inject | None, typer.Option(help="The default is output.")] = None,
    sp_step: Annotated[
        float | None, typer.Option(min=0, help="The largest move of SP, with setpoint injection.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**31, help="Chooses the noise.")] = None,
    only: Annotated[list[str] | None, typer.Option(metavar="ID", help="Just this plant. May be repeated.")] = None,
    settings: Settings = None,
    jobs: Annotated[int | None, typer.Option(min=1, max=256, help="Processes. The default is one a core.")] = None,
    report: Report = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON a plant.")] = False,
) -> None:
    """Tune simulated plants in simulated time and score the gains. With your own scenario, it is a rehearsal.

    Example: autotuner bench examples/temperature/scenario.toml --report rehearsal.html
    """
    from autotuner.cli.bench.batch import run_batch
    from autotuner.cli.bench.cases import Choices, read_cases
    from autotuner.report.page import check_destination

    options = tuple(parse_settings(settings).items())
    choices = Choices(method, structure and structure.value, inject and inject.value, sp_step, seed, options)
    cases = read_cases(batch, choices, only or [])
    if report:
        check_destination(report)
    chosen = [method, structure and structure.value.upper(), inject and f"{inject.value} injection"]
    run_batch(cases, ", ".join(filter(None, [Path(batch).name, *chosen])), jobs, report, as_json)
