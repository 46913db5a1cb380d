"""autotuner redesign: new gains from stored runs, with no plant test."""

from typing import Annotated

import typer

from autotuner.cli.options import AsJson, ConfigFile, Report
from autotuner.cli.settings import parse_goal

PANEL = "Past runs"


def command(
    config: ConfigFile,
    runs: Annotated[
        list[str] | None,
        typer.Argument(help="A loop for its latest test, or runs' ids. Several give gains that hold for them all."),
    ] = None,
    structure: Annotated[str | None, typer.Option(help="pi or pid.")] = None,
    ms: Annotated[float | None, typer.Option(help="Bound on the sensitivity peaks.")] = None,
    style: Annotated[str | None, typer.Option(help="robust, normal or fast.")] = None,
    gm: Annotated[float | None, typer.Option(help="Least gain margin.")] = None,
    pm: Annotated[float | None, typer.Option(help="Least phase margin, in degrees.")] = None,
    op_noise: Annotated[float | None, typer.Option(help="Largest standard deviation of OP from noise.")] = None,
    goal: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Any other key of a goal, such as lambda=30 or uncertainty.gain=0.2."),
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Design again from stored runs, to the configuration's goal with these changes. `apply` writes the result.

    Example: autotuner redesign plant.toml TIC101 --structure pi --ms 1.6
    """
    import asyncio

    from autotuner.cli.live.session import Outputs, finish
    from autotuner.loop.config.file import load_config
    from autotuner.runs.history import TEST, find
    from autotuner.runs.named import redesign_named
    from autotuner.runs.station import Station

    configuration, outputs = load_config(config), Outputs(config, as_json, report)
    outputs.check()
    flags = {"structure": structure, "ms": ms, "style": style, "gm": gm, "pm": pm, "op_noise": op_noise}
    changes = parse_goal(goal) | {key: value for key, value in flags.items() if value is not None}
    with Station.on_disk(configuration.state_dir, workers=0) as station:
        words: list[str | None] = list(dict.fromkeys(runs)) if runs else [None]
        sources = [find(station.store, word, configuration.names, TEST) for word in words]
        finish(station, asyncio.run(redesign_named(station, configuration, sources, changes)), outputs)
