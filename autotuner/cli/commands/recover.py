"""autotuner recover: clean up after a crash."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from autotuner.cli.options import AsJson, ConfigFile
from autotuner.errors import InputError, NeedsAttention

PANEL = "Tune a loop"


def command(
    config: ConfigFile,
    name: Annotated[
        str | None, typer.Argument(help="Recover only this loop, cascade or group.", show_default=False)
    ] = None,
    dismiss: Annotated[
        bool, typer.Option("--dismiss", help="You have put the loop right yourself: forget it, and write nothing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Put back what a killed run left changed, unless a person has changed it since. Starts no test.

    Example: autotuner recover plant.toml
    """
    from autotuner.cli.live.session import recover_all
    from autotuner.cli.views.terminal import printable
    from autotuner.loop.config.file import load_config
    from autotuner.runs import recovery
    from autotuner.runs.station import Station

    configuration = load_config(config)
    if dismiss and name is None:
        raise InputError("--dismiss needs the name of the loop that you have put right.")
    with Station.on_disk(configuration.state_dir, workers=0) as station:
        if name is not None and all(name not in (debt.loop, debt.run_on) for debt in station.store.debts()):
            configuration.members(name)  # complains of a misspelt name
        done = recovery.dismiss(station, name) if dismiss and name else recover_all(configuration, station, name)
    if as_json:
        typer.echo(json.dumps([asdict(recovered) for recovered in done]))
    else:
        typer.echo("\n".join(printable(recovered.account) for recovered in done) or "There is nothing to recover.")
    if stranded := [recovered.loop for recovered in done if recovered.stranded]:
        raise NeedsAttention(f"Not restored: {printable(', '.join(stranded))}. Try again when the PLC answers.")
