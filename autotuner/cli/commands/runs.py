"""autotuner runs: list past runs, or show one."""

import json
from typing import Annotated

import typer

from autotuner.cli.options import AsJson, ConfigFile, Export, Report
from autotuner.errors import InputError

PANEL = "Past runs"


def command(
    config: ConfigFile,
    run: Annotated[str | None, typer.Argument(help="A loop to list, or a run's id to show in full.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many of the latest runs to list.")] = 20,
    writes: Annotated[bool, typer.Option("--writes", help="List every write that the run made.")] = False,
    report: Report = None,
    export: Export = None,
    as_json: AsJson = False,
) -> None:
    """List past runs, latest first. Given a run, show it, or write its report and samples.

    Example: autotuner runs plant.toml TIC101
    """
    from autotuner.cli.live.session import Outputs
    from autotuner.cli.views.result import show_list, show_writes
    from autotuner.loop.config.file import load_config
    from autotuner.runs.history import ANY, find
    from autotuner.runs.station import Station

    configuration = load_config(config)
    with Station.on_disk(configuration.state_dir, workers=0) as station:
        listing = run is None or run in configuration.names
        if listing and not (writes or report or export):
            results = station.store.runs(run, limit)
            if as_json:
                typer.echo(json.dumps([result.summary() for result in results], allow_nan=False))
            elif results:
                show_list(results)
            else:
                typer.echo("No runs yet. `autotuner tune CONFIG NAME` makes one.")
            return
        result = find(station.store, run, configuration.names, ANY)
        if not writes:
            outputs = Outputs(config, as_json, report, export)
            outputs.check()
            outputs.deliver(station, result)
        elif report or export:
            raise InputError("--writes prints a list of its own. Ask for the report or the export separately.")
        elif as_json:
            keys = ("unix_time", "loop", "role", "value")
            typer.echo(json.dumps([dict(zip(keys, row, strict=True)) for row in station.store.writes(result.run)]))
        else:
            show_writes(station.store.writes(result.run))
