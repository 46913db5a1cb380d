"""What the commands that drive a loop share: the station, the link, progress, and delivering the result."""

import asyncio
import contextlib
import json
import sys
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NoReturn

import typer

from autotuner.cli.live.interrupts import Interrupts
from autotuner.cli.live.logs import logging_to_stderr
from autotuner.cli.live.progress import progress_line
from autotuner.cli.views.result import show
from autotuner.errors import InputError
from autotuner.loop.config.file import Config, load_config
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.report.page import check_destination
from autotuner.runs.export import export
from autotuner.runs.history import APPLIED, Wanted, find, tested
from autotuner.runs.named import Connect
from autotuner.runs.recovery import Recovered, recover
from autotuner.runs.result import Result
from autotuner.runs.station import Station
from autotuner.runs.workers import warm_up
from autotuner.service.presence import running_daemon
from drivers.pool import Pool

Job = Callable[[Connect, Handle], Awaitable[Result]]


@dataclass(frozen=True)
class Outputs:
    config: Path
    as_json: bool = False
    report: Path | None = None
    export: Path | None = None
    hints: bool = True
    """Say which command comes next."""

    def check(self) -> None:
        """Before the plant is touched, so that no test is spent on a result with nowhere to go."""
        for path in filter(None, (self.report, self.export)):
            if path.resolve() == self.config.resolve():
                raise InputError(f"{path} is the configuration. Choose another file to write to.")
            check_destination(path)

    def deliver(self, station: Station, result: Result) -> None:
        """Print the result and write the files. Nothing here hides the result or changes its exit code."""
        if self.as_json:
            typer.echo(json.dumps(result.summary(), allow_nan=False))
            if result.exit_code:
                print(f"autotuner: {result.reason}", file=sys.stderr)
        else:
            show(result, self.config if self.hints else None)
        try:
            if self.export:
                test = tested(station.store, result)
                for number, name in enumerate(test.names, 1):
                    # A loop's name may hold anything, so the files of several loops are numbered.
                    own = self.export.with_stem(f"{self.export.stem}-{number}") if test.names[1:] else self.export
                    for path in export(own, station.store.samples(test.run, name), result.response):
                        typer.echo(f"Exported: {path}", err=self.as_json)
            if self.report:
                from autotuner.report.run_page import write_report

                write_report(result, self.report)
                typer.echo(f"Report: {self.report}", err=self.as_json)
        except InputError as error:
            print(f"autotuner: {error} `autotuner runs CONFIG {result.run}` can write it later.", file=sys.stderr)


def live_loop(configuration: Config, pool: Pool, name: str, loop: LoopConfig) -> LiveLoop:
    if loop.connection not in configuration.connections:
        raise InputError(f"The configuration no longer has the connection {loop.connection!r}. Put it back.")
    settings = configuration.connections[loop.connection]
    return LiveLoop(name, loop, pool.link(settings), settings.place(loop.tags.op))


@contextlib.contextmanager
def following(
    loop: LoopConfig, station: Station, caught: Interrupts, *, verbose: bool, coupled: bool = False
) -> Iterator[Handle]:
    """Logs, the progress line and compiled kernels. From here on a signal aborts the run instead of the process."""
    with logging_to_stderr(verbose=verbose), progress_line(loop) as line:
        if station.workers:
            warm_up(coupled)
        handle = Handle(line.follow)
        caught.pass_to(handle)
        yield handle


def drive(configuration: Config, name: str, station: Station, caught: Interrupts, job: Job, *, verbose: bool) -> Result:
    loop, coupled = configuration.loop(configuration.members(name)[-1]), configuration.coupled(name) is not None
    # Warming up can take a minute. A second tuner is refused now, not started when the first happens to have ended.
    with station.ownership.of(name):
        pass

    async def run(handle: Handle) -> Result:
        async with Pool() as pool:
            if station.workers:
                await station.warm_up(handle, coupled=coupled)
            return await job(partial(live_loop, configuration, pool), handle)

    with following(loop, station, caught, verbose=verbose, coupled=coupled) as handle:
        return asyncio.run(run(handle))


def follow_up(
    procedure: Callable[..., Awaitable[Result]],
    wanted: Wanted,
    word: str | None,
    outputs: Outputs,
    caught: Interrupts,
    *,
    force: bool,
    verbose: bool,
) -> None:
    """Carry out `apply` or `rollback` on the stored run that `word` means."""
    configuration = load_config(outputs.config)
    outputs.check()
    with Station.on_disk(configuration.state_dir, workers=0) as station:
        source = find(station.store, word, configuration.names, wanted)
        caught.heed_abort(configuration, source.loop)

        if daemon := running_daemon(configuration.state_dir):
            from autotuner.cli.live.via_daemon import run_by_daemon

            path = f"/runs/{source.run}/{'rollback' if wanted is APPLIED else 'apply'}"
            run = run_by_daemon(daemon, configuration, source.loop, path, {"force": force}, caught)
            finish(station, station.store.load(run), outputs)

        def job(connect: Connect, handle: Handle) -> Awaitable[Result]:
            return procedure(station, configuration, source, connect, force=force, handle=handle)

        finish(station, drive(configuration, source.loop, station, caught, job, verbose=verbose), outputs)


def recover_all(configuration: Config, station: Station, only: str | None) -> list[Recovered]:
    async def run() -> list[Recovered]:
        async with Pool() as pool:
            return await recover(station, partial(live_loop, configuration, pool), only)

    with logging_to_stderr(verbose=False):
        return asyncio.run(run())


def finish(station: Station, result: Result, outputs: Outputs) -> NoReturn:
    with contextlib.suppress(BrokenPipeError):
        outputs.deliver(station, result)
    raise typer.Exit(result.exit_code)
