"""The API's routes for the daemon as a whole: its status, the event stream, the audit trail and reloading."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator
from dataclasses import astuple, fields
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from autotuner.errors import AutotunerError
from autotuner.service.audit import Deed
from autotuner.service.daemon import Daemon
from autotuner.service.web import views
from autotuner.service.web.context import TheCaller, TheDaemon
from autotuner.service.web.schemas import ActiveRun, Status
from autotuner.service.web.tables import csv_text, download

router = APIRouter(tags=["daemon"])
TICK, TICKS_A_STATUS = 1.0, 5


@router.get("/status")
async def show_status(daemon: TheDaemon) -> Status:
    return views.status(daemon)


@router.post("/abort", status_code=202)
async def abort_all(daemon: TheDaemon, caller: TheCaller) -> list[ActiveRun]:
    """Stop every run, and empty the queue."""
    return views.active_runs(daemon, await daemon.operations.abort(caller, list(daemon.dispatcher.jobs.values())))


@router.post("/reload")
async def reload_configuration(daemon: TheDaemon, caller: TheCaller) -> Status:
    """Read the configuration file again. Runs under way finish as they began."""
    await daemon.reload(caller)
    return views.status(daemon)


@router.get("/audit", response_model=list[Deed])
async def list_audit(
    daemon: TheDaemon,
    loop: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    before: Annotated[int | None, Query(ge=0, le=2**62, description="The last id of the previous page")] = None,
    format: Literal["json", "csv"] = "json",
) -> list[Deed] | Response:
    """Who did what, the latest first."""
    deeds = await asyncio.to_thread(daemon.audit.deeds, limit, before, loop)
    if format == "json":
        return deeds
    head = [field.name for field in fields(Deed)]
    return download(await asyncio.to_thread(csv_text, head, map(astuple, deeds)), "audit.csv")


@router.get("/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
async def stream_events(
    request: Request,
    daemon: TheDaemon,
    loop: Annotated[
        list[str] | None, Query(max_length=50, description="Loops whose values to send each second")
    ] = None,
) -> StreamingResponse:
    """Server-sent events: `run`, `connection` and `reload` as they happen, `status` every 5 s, and `loop`."""
    for name in loop or ():
        daemon.site.members(name)
    daemon.events.require_room()
    return StreamingResponse(_events(request, daemon, loop or []), media_type="text/event-stream")


async def _events(request: Request, daemon: Daemon, loops: list[str]) -> AsyncIterator[str]:
    clock, ticks = asyncio.get_running_loop(), 0
    with daemon.events.listen() as inbox, contextlib.suppress(AutotunerError):
        while True:
            if ticks % TICKS_A_STATUS == 0:
                if not await request.app.state.doorkeeper.identify(request):  # revoked, or signed out
                    return
                yield _message("status", views.status(daemon).model_dump_json())
            board, ticks, until = daemon.board(), ticks + 1, clock.time() + TICK
            for row in [views.loop_row(daemon, board, name) for name in loops]:
                yield _message("loop", row.model_dump_json())
            while True:
                try:
                    async with asyncio.timeout_at(until):
                        event = await inbox.get()
                except TimeoutError:
                    break
                if event is None:
                    return
                yield _message(event[0], json.dumps(event[1]))


def _message(name: str, data: str) -> str:
    return f"event: {name}\ndata: {data}\n\n"
