"""autotuner rollback: put the earlier gains back."""

from typing import Annotated

import typer

from autotuner.cli.live.interrupts import interrupts
from autotuner.cli.options import AsJson, ConfigFile, Force, Verbose, failure_as_json

PANEL = "Tune a loop"


def command(
    config: ConfigFile,
    run: Annotated[str | None, typer.Argument(help="A run's id, or a loop for the last run that wrote gains.")] = None,
    force: Force = False,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Put back the gains that a run replaced, without a bump.

    Example: autotuner rollback plant.toml TIC101
    """
    with failure_as_json(as_json, None), interrupts() as caught:
        from autotuner.cli.live.session import Outputs, follow_up
        from autotuner.runs.history import APPLIED
        from autotuner.runs.named import rollback_named

        follow_up(rollback_named, APPLIED, run, Outputs(config, as_json), caught, force=force, verbose=verbose)
