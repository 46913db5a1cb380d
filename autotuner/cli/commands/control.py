"""autotuner control: run a control law over the link, in place of the PLC's PID."""

from pathlib import Path
from typing import Annotated

import typer

from autotuner.cli.live.interrupts import interrupts
from autotuner.cli.options import AsJson, ConfigFile, Verbose, failure_as_json
from autotuner.errors import InputError

PANEL = "Tune a loop"


def command(
    config: ConfigFile,
    name: Annotated[str, typer.Argument(help="The loop or group to control.", show_default=False)],
    law: Annotated[str | None, typer.Option(help="For one loop: pid, or a law of `compare`. By default imc.")] = None,
    run: Annotated[str | None, typer.Option(help="The run with the model. By default the latest test.")] = None,
    case: Annotated[Path | None, typer.Option(metavar="FILE", help="Take the model and goal from a case.")] = None,
    closed_loop: Annotated[
        float | None, typer.Option("--lambda", help="Seconds: slow the law down. By default the fastest certified.")
    ] = None,
    ms: Annotated[float | None, typer.Option(help="Bound on the sensitivity peaks.")] = None,
    uncertainty: Annotated[
        float | None, typer.Option(help="How far gain, lags and dead time may each be off, such as 0.2.")
    ] = None,
    scan: Annotated[float | None, typer.Option(help="Seconds between moves, for a link slower than the PLC.")] = None,
    band: Annotated[
        float | None, typer.Option(help="Hand back if PV is this far from SP. By default pv_deviation.")
    ] = None,
    priority: Annotated[
        str | None, typer.Option(metavar="LOOP", help="The PV to hold when an OP is on a limit.")
    ] = None,
    duration: Annotated[float | None, typer.Option(help="Hand back after so many seconds.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the law and its certificate; touch nothing.")
    ] = False,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="CONFIG is a scenario: try the law on it in simulated time.")
    ] = False,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the law's coefficients as JSON.")] = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Control a loop or a group from this computer, with the PLC's block in manual. It needs the heartbeat watchdog.

    Ctrl-C, `autotuner abort` or any fault hands back to the PLC's PID. An operator's change of mode or OP ends it too.

    Example: autotuner control plant.toml TIC101 --law smith
    """
    for option, value in (("--lambda", closed_loop), ("--band", band), ("--duration", duration)):
        if value is not None and not 1e-6 <= value <= 1e9:
            raise InputError(f"{option} takes a number from 1e-6 to 1e9.")
    if run and case:
        raise InputError("Give --run or --case, not both.")
    with failure_as_json(as_json, name), interrupts() as caught:
        from autotuner.cli.soft.job import ControlJob, rehearse, take_over
        from autotuner.cli.soft.plan import Choice

        choice = Choice(law, run, case, closed_loop, ms, uncertainty, scan, priority)
        job = ControlJob(config, name, choice, duration, band, export, dry_run, as_json)
        if simulate:
            rehearse(job)
        else:
            take_over(job, caught, verbose=verbose)
