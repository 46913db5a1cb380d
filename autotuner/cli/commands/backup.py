"""autotuner backup: one file that holds everything worth keeping."""

import json
from pathlib import Path
from typing import Annotated

import typer

from autotuner.cli.options import AsJson, ConfigFile

PANEL = "Run as a service"


def command(
    config: ConfigFile,
    archive: Annotated[
        Path, typer.Argument(metavar="FILE", help="The zip file to write, or a folder for one named by the time.")
    ] = Path(),
    as_json: AsJson = False,
) -> None:
    """Copy the runs, audit trail, tokens, configuration and OPC UA identity. Safe while the daemon runs.

    Example: autotuner backup plant.toml /mnt/backups
    """
    from datetime import UTC, datetime

    from autotuner.loop.config.file import load_config
    from autotuner.service.backup import back_up

    if archive.is_dir():
        archive /= f"{config.stem}-{datetime.now(UTC):%Y%m%d-%H%M%S}.zip"
    runs = back_up(config, load_config(config).state_dir, archive)
    words = f"{archive} holds the configuration and {runs} run{'s' * (runs != 1)}."
    typer.echo(json.dumps({"file": str(archive), "runs": runs}) if as_json else words)
