"""autotuner demo: the whole job on a simulated PLC, over a real socket."""

from pathlib import Path
from typing import Annotated

import typer

from autotuner.cli.live.interrupts import interrupts
from autotuner.cli.options import AsJson, Report, Verbose, failure_as_json
from autotuner.errors import InputError
from autotuner.service.signals import noting_signals

PANEL = "Get started"


def command(
    opcua: Annotated[bool, typer.Option("--opcua", help="Talk OPC UA instead of Modbus TCP.")] = False,
    folder: Annotated[Path, typer.Option(help="Where the configuration, the runs and the report go.")] = Path(
        "autotuner-demo"
    ),
    serve: Annotated[bool, typer.Option("--serve", help="Serve the console on a small plant, until Ctrl-C.")] = False,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="For --serve. By default 8080, or any that is free.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Start a simulated PLC on this machine, tune its loop over the wire, write the gains and leave a report.

    Example: autotuner demo --serve
    """
    if serve and (report or as_json):
        raise InputError("--serve makes no run by itself, so --report and --json do not apply. Leave them out.")
    if port is not None and not serve:
        raise InputError("--port is the console's. Add --serve.")
    if serve:
        with noting_signals() as signals:
            from autotuner.cli.demo.site import serve_demo

            serve_demo(folder, port, signals, opcua=opcua, verbose=verbose)
        return
    with failure_as_json(as_json, None), interrupts() as caught:
        from autotuner.cli.demo.plant import demonstrate

        demonstrate(folder, report, caught, opcua=opcua, as_json=as_json, verbose=verbose)
