"""autotuner serve: the daemon, with its console and API."""

from typing import Annotated

import typer

from autotuner.cli.hints import as_typed
from autotuner.cli.options import ConfigFile
from autotuner.service.signals import noting_signals

PANEL = "Run as a service"


def command(
    config: ConfigFile,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Instead of server.listen.", show_default=False)
    ] = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="Watch and judge, and write to no PLC.")] = False,
) -> None:
    """Sample every loop, and serve the console, the API and metrics. SIGTERM restores every loop; SIGHUP reloads.

    Example: autotuner serve plant.toml
    """
    with noting_signals() as signals:
        from autotuner.loop.config.file import load_config

        overrides = {key: value for key, value in {"listen": listen, "read_only": read_only}.items() if value}
        configuration = load_config(config)
        if signals.stop:
            return

        import asyncio

        from autotuner.loop.log import LOGGER
        from autotuner.service.daemon import Daemon
        from autotuner.service.logs import json_logs
        from autotuner.service.serving import serve

        def on_ready(daemon: Daemon, url: str) -> None:
            typer.echo(f"The console is at {url}")
            if not daemon.keyring.tokens():
                LOGGER.warning("nobody can sign in: there is no token")
                typer.echo(f"To sign in, make a token: autotuner token {as_typed(config)} NAME --role operator")

        with json_logs():
            asyncio.run(serve(config.absolute(), configuration, signals, on_ready, overrides))
