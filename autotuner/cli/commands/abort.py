"""autotuner abort: stop a run that another process is making."""

import contextlib
import json
import time
from typing import Annotated

import typer

from autotuner.cli.options import AsJson, ConfigFile
from autotuner.errors import AutotunerError, NeedsAttention

PANEL = "Tune a loop"
WAIT = 90.0


def command(
    config: ConfigFile,
    name: Annotated[str | None, typer.Argument(help="A loop or a run's id. By default, every run under way.")] = None,
    as_json: AsJson = False,
) -> None:
    """Stop a run from another terminal, and wait until its loop is back as it was.

    Example: autotuner abort plant.toml TIC101
    """
    from autotuner.loop.config.file import load_config
    from autotuner.runs.stopping import call_off, request_stop
    from autotuner.service.presence import running_daemon

    configuration = load_config(config)
    if name is None or name in configuration.names:
        call_off(configuration.state_dir, name)
    asked = request_stop(configuration.state_dir, name)

    # The request is out before the slow imports, because somebody is in a hurry.
    if daemon := running_daemon(configuration.state_dir):
        from autotuner.cli.live.via_daemon import abort_by_daemon

        with contextlib.suppress(AutotunerError):  # its runs see the request in the store all the same
            asked |= abort_by_daemon(daemon, configuration, name)

    from autotuner.cli.live.session import recover_all
    from autotuner.cli.views.terminal import printable
    from autotuner.runs.station import Station

    with Station.on_disk(configuration.state_dir, workers=0) as station:
        if name and not asked and name not in configuration.names:
            station.store.load(name)  # complains if it is no run either
        deadline, stranded = time.monotonic() + WAIT, False
        for run, loop in asked.items():
            # A run whose process has died cannot answer, so it is recovered instead.
            while station.store.load(run).status == "running" and not stranded:
                stranded = any(done.stranded for done in recover_all(configuration, station, loop))
                if time.monotonic() > deadline:
                    raise NeedsAttention(f"Run {run} has not stopped in {WAIT:g} s. End its process, then use recover.")
                time.sleep(0.2)
        results = [station.store.load(run) for run in asked]
    if as_json:
        typer.echo(json.dumps([result.summary() for result in results], allow_nan=False))
    else:
        lines = [f"{result.loop}: run {result.run} is {result.status}. {result.reason or ''}" for result in results]
        typer.echo("\n".join(map(printable, lines)) or "No run is under way. One that was starting will not begin.")
    if stranded or any(result.stranded for result in results):
        raise NeedsAttention("The loop could not be restored. Put it back by hand, or use `autotuner recover` later.")
