"""autotuner check: test a configuration against the PLC, reading only."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from autotuner.loop.commissioning.check import SiteCheck

PANEL = "Get started"


def command(
    config: Annotated[Path, typer.Argument(help="The configuration file.", show_default=False)],
    name: Annotated[
        str | None, typer.Argument(help="Check only this loop, cascade or group.", show_default=False)
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Read every tag, and say what is wrong with the configuration and how to mend it. Writes nothing.

    Example: autotuner check plant.toml TIC101
    """
    import asyncio

    from autotuner.cli.hints import as_typed
    from autotuner.cli.views.check import show
    from autotuner.cli.views.terminal import printable
    from autotuner.loop.commissioning.check import check
    from autotuner.loop.config.file import load_config
    from drivers.pool import Pool

    configuration = load_config(config)

    async def run() -> "SiteCheck":
        async with Pool() as pool:
            return await check(configuration, name, pool.link)

    result = asyncio.run(run())
    if as_json:
        typer.echo(json.dumps(result.summary(), allow_nan=False))
    else:
        show(result, configuration)
        if not result.exit_code:
            chosen = name or (configuration.names[0] if len(configuration.names) == 1 else "NAME")
            typer.echo(printable(f"To test a loop and get gains: autotuner tune {as_typed(config)} {as_typed(chosen)}"))
    raise typer.Exit(result.exit_code)
