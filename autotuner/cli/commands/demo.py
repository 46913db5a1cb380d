"""autotuner demo: the whole job on a simulated PLC, over a real socket."""

from pathlib import Path
from typing import Annotated

import typer

from autotuner.cli.interrupts import interrupts
from autotuner.cli.options import AsJson, Report, Verbose, failure_as_json

PANEL = "Get started"


def command(
    opcua: Annotated[bool, typer.Option("--opcua", help="Talk OPC UA instead of Modbus TCP.")] = False,
    folder: Annotated[Path, typer.Option(help="Where the configuration, the runs and the report go.")] = Path(
        "autotuner-demo"
    ),
    report: Report = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Start a simulated PLC on this machine, tune its loop over the wire, write the gains and leave a report.

    Example: autotuner demo --opcua
    """
    with failure_as_json(as_json, None), interrupts() as caught:
        from autotuner.cli.demo_plant import demonstrate

        demonstrate(folder, report, caught, opcua=opcua, as_json=as_json, verbose=verbose)
