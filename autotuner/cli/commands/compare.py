"""autotuner compare: PID against the model-based laws."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.cli.options import AsJson, Report
from autotuner.errors import Refusal

if TYPE_CHECKING:
    from autotuner.design.problem import Problem

PANEL = "Without a plant"


def command(
    source: Annotated[Path, typer.Argument(metavar="CASE|CONFIG", help="A case, or a configuration with stored runs.")],
    run: Annotated[str | None, typer.Argument(help="With a configuration: a loop or a run's id.")] = None,
    ms: Annotated[float | None, typer.Option(help="Bound on the sensitivity peaks.")] = None,
    aim: Annotated[str | None, typer.Option(help="Judge by the error after a load or a setpoint step.")] = None,
    uncertainty: Annotated[
        float | None, typer.Option(help="How far gain, lags and dead time may each be off, such as 0.2.")
    ] = None,
    law: Annotated[str | None, typer.Option(help="The law to export. By default the best.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a law's coefficients as JSON.")] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Would something better than PID pay? Tune PID and seven model-based laws to one robustness, and compare them.

    The laws are smith, imc, dahlin, lq, modified-lq, deadbeat and horizon. `control` can run any of them.

    Example: autotuner compare examples/cases/dead-time.toml --report laws.html
    """
    from autotuner.cli.cases.problem import changed
    from autotuner.cli.views.sections import show_sections
    from autotuner.design.laws.coefficients import coefficients
    from autotuner.design.laws.contest import contest
    from autotuner.design.laws.tuning import check_law_name
    from autotuner.report.laws.export import check_export, write_export
    from autotuner.report.laws.tables import summary, tables
    from autotuner.report.page import Banner, check_destination, write_page

    check_law_name(law or "pid")
    title, problem = _read(source, run)
    for path, check in ((export, check_export), (report, check_destination)):
        if path:
            check(path)
    found = contest(changed(problem, ms, aim, uncertainty))
    if as_json:
        typer.echo(json.dumps(summary(found), allow_nan=False))
    else:
        headline, grounds = found.verdict
        show_sections(Banner(headline, " ".join((grounds, *found.notes))), tables(found))
    if report:
        from autotuner.report.laws.page import contest_page

        write_page(contest_page(title, found), report)
        typer.echo(f"Report: {report}", err=as_json)
    if export:
        name = law or (found.best_law or found.entries[0]).name
        entry = next((entry for entry in found.entries if entry.name == name), None)
        if entry is None:
            raise Refusal(f"There is no {name} law to export. {found.left_out.get(name) or found.notes[-1]}")
        write_export(export, {"scan": found.problem.block.scan} | coefficients(entry.controller))
        typer.echo(f"Exported {entry.title}: {export}", err=as_json)


def _read(source: Path, run: str | None) -> tuple[str, "Problem"]:
    from autotuner.cli.cases.problem import from_case, from_run
    from autotuner.documents import read_document

    document = read_document(source)
    if run is None and not (isinstance(document, dict) and "connections" in document):
        return source.stem, from_case(source)

    from autotuner.loop.config.file import load_config
    from autotuner.runs.history import TEST, find
    from autotuner.runs.station import Station

    configuration = load_config(source)
    with Station.on_disk(configuration.state_dir, workers=0) as station:
        result = find(station.store, run, configuration.loops, TEST)
    return result.loop, from_run(result)
