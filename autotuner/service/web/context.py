"""What the routes are given: the daemon, and the caller whom the gate let in."""

from typing import Annotated

from fastapi import Depends, Request

from autotuner.service.access import Caller
from autotuner.service.daemon import Daemon


async def _daemon(request: Request) -> Daemon:
    daemon: Daemon = request.app.state.daemon
    return daemon


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


TheDaemon = Annotated[Daemon, Depends(_daemon)]
TheCaller = Annotated[Caller, Depends(_caller)]
