"""autotuner init: a configuration to start from."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from autotuner.cli.hints import as_typed
from autotuner.errors import InputError

PANEL = "Get started"


class Protocol(StrEnum):
    modbus = "modbus"
    opcua = "opcua"


def command(
    file: Annotated[Path, typer.Argument(help="Where to write it; - prints it.")] = Path("plant.toml"),
    protocol: Annotated[Protocol, typer.Option(help="How the PLC is reached.")] = Protocol.modbus,
    dialect: Annotated[str, typer.Option(help="The PLC's PID block; see: autotuner convert --list")] = "ideal",
) -> None:
    """Write a commented configuration for one loop. It never replaces a file.

    Example: autotuner init plant.toml --protocol opcua --dialect siemens-pid-compact
    """
    from autotuner.loop.config.example import LOOP, example
    from autotuner.loop.dialect.presets import PRESETS, find

    text = example(find(dialect, PRESETS), opcua=protocol == Protocol.opcua)
    if str(file) == "-":
        typer.echo(text, nl=False)
        return
    if file.suffix.lower() == ".json":
        raise InputError(f"The example is TOML, for the sake of its comments. Call it {file.with_suffix('.toml')}.")
    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise InputError(f"{file} already exists and was left alone. Give another name: autotuner init FILE") from None
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}. Choose another place.") from None
    name = as_typed(file)
    typer.echo(f"Wrote {file}. Enter your PLC's address, scan, tags and limits there. Then:")
    typer.echo(f"  autotuner check {name}\n  autotuner tune {name} {LOOP}")
