"""Arguments that the commands on runs share."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from autotuner.cli.live.interrupts import Interrupted
from autotuner.errors import NeedsAttention, Refusal

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML report.", show_default=False)]
Export = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Write the samples as CSV, and a measured frequency response beside them as NAME-response.csv.",
        show_default=False,
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Write even if somebody has changed the gains since the run.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Log each phase on a terminal too.")]


@contextlib.contextmanager
def failure_as_json(as_json: bool, loop: str | None) -> Iterator[None]:
    """A run that could not begin still gives a script a result to read."""
    try:
        yield
    except (Refusal, NeedsAttention) as error:
        if as_json:
            status = "aborted" if isinstance(error, NeedsAttention | Interrupted) else "refused"
            empty = dict.fromkeys(("gains", "previous", "model", "ultimate", "margins", "experiment"))
            said = {"run": None, "loop": loop, "status": status, "reason": str(error)}
            typer.echo(json.dumps({**said, "warnings": [], **empty}))
        raise
