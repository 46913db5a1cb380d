"""With a daemon running, a command asks it for the run, so that the run is queued, audited and seen on the console."""

import contextlib
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

import typer

from autotuner.cli.live.interrupts import Interrupts
from autotuner.cli.live.progress import progress_line
from autotuner.errors import NeedsAttention, Refusal
from autotuner.loop.config.file import Config
from autotuner.loop.handle import Handle, Progress
from autotuner.model.record import Sample
from autotuner.service.client import Client, connected
from autotuner.service.presence import Presence, fingerprint

POLL = 0.25


def run_by_daemon(
    daemon: Presence, configuration: Config, name: str, path: str, body: Mapping[str, Any], caught: Interrupts
) -> str:
    """Ask for a run and follow it to its end. Returns its id, under which the store then has it."""
    with connected(configuration.state_dir, daemon) as client:
        known = client.ask("GET", loop_path(name))
        if known["fingerprint"] != fingerprint(configuration, name):
            raise Refusal(
                f"The daemon at {daemon.url} has other settings for {name} than the file has now. Reload it first: "
                f"`systemctl reload autotuner`, a SIGHUP to process {daemon.pid}, or the console's System page."
            )
        if known["state"] == "offline":
            raise NeedsAttention(f"The PLC of {name} is unreachable: {known['problem']}")
        handle = Handle()
        caught.pass_to(handle)
        run = client.ask("POST", path, json=body)
        waiting = f" It waits for {', '.join(run['waits_for']) or 'a free turn'}." * (run["status"] == "queued")
        typer.echo(f"The daemon at {daemon.url} makes run {run['run']}.{waiting}", err=True)
        try:
            _follow(client, configuration, run, handle)
        except NeedsAttention as silence:
            # A daemon that shuts down ends its runs first, and may be gone before it is asked again.
            if not client.has_ended(run["run"]):
                raise NeedsAttention(
                    f"{silence} Run {run['run']} may have left {name} changed: check it, and use `autotuner recover`."
                ) from None
        return str(run["run"])


def abort_by_daemon(daemon: Presence, configuration: Config, word: str | None) -> dict[str, str]:
    """Stop the daemon's runs, queued ones too: all, or those of the loop or with the id `word`. Returns {run: loop}."""
    with connected(configuration.state_dir, daemon) as client:
        stopped: dict[str, str] = {}
        for run in client.ask("GET", "/status")["runs"]:
            if word is None or word in (run["loop"], *run["members"]) or run["run"].endswith(word):
                with contextlib.suppress(Refusal):  # it ended meanwhile
                    stopped |= {each["run"]: each["loop"] for each in client.ask("POST", f"/runs/{run['run']}/abort")}
        while any(run["run"] in stopped for run in client.ask("GET", "/status")["runs"]):
            time.sleep(POLL)
        return stopped


def _follow(client: Client, configuration: Config, run: dict[str, Any] | None, handle: Handle) -> None:
    assert run
    wanted, shown = run["run"], run["members"][0]
    with progress_line(configuration.loop(shown)) as line:
        while run:
            if handle.reason and not run["aborting"]:
                try:
                    client.ask("POST", f"/runs/{wanted}/abort")
                except Refusal:
                    return  # it ended meanwhile
            if sample := run["sample"]:
                line.follow(Progress(shown, run["phase"], Sample(**sample, op_time=sample["time"])))
            time.sleep(POLL)
            run = next((each for each in client.ask("GET", "/status")["runs"] if each["run"] == wanted), None)


def loop_path(name: str) -> str:
    return f"/loops/{quote(name, safe='').replace('.', '%2E')}"
