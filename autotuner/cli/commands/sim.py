"""autotuner sim: a PLC to practise on."""

import json
import signal
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.cli.hints import as_typed
from autotuner.errors import InputError

if TYPE_CHECKING:
    from sim.plc import Write
    from sim.serve import Served

PANEL = "Without a plant"


class Protocol(StrEnum):
    both = "both"
    modbus = "modbus"
    opcua = "opcua"


def command(
    scenario: Annotated[Path, typer.Argument(help="A scenario, in TOML or JSON.", show_default=False)],
    protocol: Annotated[Protocol, typer.Option(help="Which servers to start.")] = Protocol.both,
    modbus_port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 5020,
    opcua_port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 4840,
    write_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a configuration that reaches this PLC.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Let --write-config replace a file.")] = False,
    duration: Annotated[float | None, typer.Option(min=0, metavar="SECONDS", help="Stop after this long.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the addresses and tags as one line of JSON.")] = False,
) -> None:
    """Serve simulated plants over Modbus and OPC UA, on this computer only, until Ctrl-C.

    Example: autotuner sim examples/flow/scenario.toml --write-config flow.toml
    """
    import asyncio

    from autotuner.documents import read_document
    from autotuner.mistakes import validate
    from sim import Scenario, ScenarioError
    from sim.serve import PortError, serve

    document = read_document(scenario)
    if isinstance(document, dict) and "connections" in document:
        raise InputError(
            f"{scenario} is a tuner's configuration. Give a scenario, such as examples/flow/scenario.toml."
        )
    plan = validate(Scenario, document, source=str(scenario))

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    async def run() -> None:
        stop, clock = asyncio.Event(), asyncio.get_running_loop()
        for number in handlers:
            signal.signal(number, lambda *_: clock.is_closed() or clock.call_soon_threadsafe(stop.set))
        ports = (None if protocol == "opcua" else modbus_port, None if protocol == "modbus" else opcua_port)
        async with serve(plan, *ports) as served:
            if write_config:
                _write_configuration(served, write_config, force)
            typer.echo(_as_json(served) if as_json else _as_text(served, write_config))
            served.plc.on_write = _show
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), duration)

    try:
        asyncio.run(run())
    except ScenarioError as error:
        raise InputError(f"{scenario}: {error}.") from None
    except PortError as error:
        raise InputError(f"{error}. Stop what is using it, or choose another with --{error.protocol}-port.") from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _write_configuration(served: "Served", path: Path, force: bool) -> None:
    from autotuner.loop.config.file import parse_config
    from sim.configuration import to_toml, tuner_configuration

    table = tuner_configuration(served.plc.scenario, served.modbus_url or str(served.opcua_url))
    parse_config(table, source="the configuration that this scenario gives")
    content = to_toml(table).encode()
    try:
        if path.exists() and not force and (path.stat().st_size != len(content) or path.read_bytes() != content):
            raise InputError(f"{path} already exists. Choose another name, or replace it with --force.")
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None


def _as_json(served: "Served") -> str:
    loops = {
        name: {role: {"modbus": tag.modbus, "opcua": tag.node} for role, tag in tags.items()}
        for name, tags in served.plc.tags.items()
    }
    return json.dumps({"modbus": served.modbus_url, "opcua": served.opcua_url, "loops": loops})


def _as_text(served: "Served", configuration: Path | None) -> str:
    scenario = served.plc.scenario
    lines = []
    if served.modbus_url:
        lines.append(f"Modbus  {served.modbus_url}  unit {scenario.unit}, byte order {scenario.byte_order}")
    if served.opcua_url:
        lines.append(f"OPC UA  {served.opcua_url}  no security")
    first, *others = scenario.loops
    lines += ["", f"{first}: {scenario.loops[first].dialect} block, scan {scenario.loops[first].scan:g} s"]
    lines += [f"  {role:<16}{tag.modbus:<18}{tag.node}" for role, tag in served.plc.tags[first].items()]
    if others:
        lines.append(f"Also {', '.join(others[:8])}{' and more' * (len(others) > 8)}; --json lists every tag.")
    if configuration:
        lines += ["", f"In another terminal: autotuner tune {as_typed(configuration)} {as_typed(first)}"]
    return "\n".join([*lines, "", "Running. Ctrl-C stops it."])


def _show(write: "Write") -> None:
    if write.role in ("op", "sp", "manual_op", "heartbeat") and write.by == "link":
        return
    value = write.value if isinstance(write.value, str) else f"{write.value:g}"
    note = " (operator)" if write.by == "operator" else "" if write.landed else " (lost)"
    with suppress(OSError):  # a closed terminal must not fail a client's write
        typer.echo(f"{write.time:9.1f} s  {write.loop} {write.role} = {value}{note}", err=True)
