"""autotuner apply: write a stored proposal."""

from typing import Annotated

import typer

from autotuner.cli.live.interrupts import interrupts
from autotuner.cli.options import AsJson, ConfigFile, Force, Report, Verbose, failure_as_json

PANEL = "Tune a loop"


def command(
    config: ConfigFile,
    run: Annotated[str | None, typer.Argument(help="A run's id, or a loop for its latest proposal.")] = None,
    force: Force = False,
    report: Report = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Write a proposal's gains without a bump, watch the loop, and roll back if it is worse than predicted.

    A quiet loop is given one small nudge, well within its limits, in case the process has changed.

    Example: autotuner apply plant.toml TIC101
    """
    with failure_as_json(as_json, None), interrupts() as caught:
        from autotuner.cli.live.session import Outputs, follow_up
        from autotuner.runs.history import PROPOSAL
        from autotuner.runs.named import apply_named

        follow_up(apply_named, PROPOSAL, run, Outputs(config, as_json, report), caught, force=force, verbose=verbose)
