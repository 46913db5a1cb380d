"""autotuner browse: find a loop's tags on an OPC UA server."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.errors import InputError, NeedsAttention

if TYPE_CHECKING:
    from drivers.opcua.browse import Variable
    from drivers.settings import ConnectionSettings

PANEL = "Get started"
OBJECTS_FOLDER = "i=85"


def command(
    server: Annotated[
        str, typer.Argument(help="An opc.tcp:// URL, or a configuration if the server needs security or a login.")
    ],
    words: Annotated[list[str] | None, typer.Argument(help="Show only tags whose path or id has every word.")] = None,
    connection: Annotated[str | None, typer.Option(metavar="NAME", help="Which of the file's connections.")] = None,
    under: Annotated[str, typer.Option(metavar="NODE", help="Search below this node id.")] = OBJECTS_FOLDER,
    limit: Annotated[int, typer.Option(min=1, help="Stop at this many tags.")] = 200,
    max_nodes: Annotated[int, typer.Option(min=1, help="Visit no more nodes than this.")] = 50_000,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Search an OPC UA server for numeric tags, and show each one's value, type and access. Writes nothing.

    Example: autotuner browse opc.tcp://127.0.0.1:4840 TIC101
    """
    import asyncio

    from autotuner.cli.views.terminal import aligned, printable
    from drivers.link import LinkDown, TagError
    from drivers.opcua.browse import search

    settings = _settings(server, connection)
    try:
        settings.check_tag(under)
        found, complete = asyncio.run(search(settings, words or [], under, limit, max_nodes))
    except TagError as error:
        raise InputError(printable(str(error))) from None
    except LinkDown as error:
        advice = " Such keys go in a [connections.NAME] table: give browse that file in place of the URL."
        needs_keys = "://" in server and ("offers:" in str(error) or "wants a login" in str(error))
        raise NeedsAttention(printable(str(error)) + advice * needs_keys) from None
    if as_json:
        typer.echo(json.dumps({"complete": complete, "tags": [_summary(variable) for variable in found]}))
    elif found:
        typer.echo("\n".join(aligned([("Path", "Value", "Type", "Access", "Tag"), *map(_row, found)], numbers=(1,))))
    else:
        typer.echo("No numeric tag matches. Try fewer or shorter words.", err=True)
    if not complete:
        typer.echo(
            "There may be more. Narrow the search with words or --under, or raise --limit or --max-nodes.", err=True
        )


def _settings(server: str, name: str | None) -> "ConnectionSettings":
    from autotuner.loop.config.file import load_config
    from autotuner.mistakes import quoted, suggest, validate
    from drivers.settings import ConnectionSettings

    if "://" in server:
        connections = {name or "": validate(ConnectionSettings, {"url": server}, "the server's address")}
    else:
        connections = load_config(Path(server)).connections
    usable = {key: settings for key, settings in connections.items() if not settings.is_modbus}
    if not usable:
        raise InputError("Only OPC UA can be browsed. Modbus has no list of tags: see the device's register map.")
    if name is None and len(usable) == 1:
        return next(iter(usable.values()))
    if name is None:
        raise InputError(f"There are several OPC UA connections: name one with --connection.{suggest('', usable)}")
    if name not in usable:
        raise InputError(f"There is no OPC UA connection {quoted(name)}.{suggest(name, usable)}")
    return usable[name]


def _summary(variable: "Variable") -> dict[str, object]:
    reading = variable.reading
    return {
        "path": variable.path,
        "tag": variable.tag,
        "type": variable.type,
        "writable": variable.writable,
        "value": reading.value if math.isfinite(reading.value) else None,
        "problem": reading.problem,
    }


def _row(variable: "Variable") -> tuple[str, ...]:
    value = variable.reading.problem or f"{variable.reading.value:.6g}"
    return variable.path, value, variable.type, "read, write" if variable.writable else "read", variable.tag
