"""/api/v1/loops and /api/v1/trends. A name may hold slashes, so it always ends its path or is followed by a verb."""

import asyncio
import math
from datetime import UTC, datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from autotuner.service import paperwork
from autotuner.service.states import STATES, State
from autotuner.service.web import views
from autotuner.service.web.context import TheCaller, TheDaemon
from autotuner.service.web.schemas import ActiveRun, LoopDetail, LoopList, Trend, TuneAsked
from autotuner.service.web.tables import csv_text, download

router = APIRouter(tags=["loops"])


@router.get("/loops")
async def list_loops(
    daemon: TheDaemon,
    q: Annotated[str, Query(max_length=200, description="Words that the name or description must hold")] = "",
    state: Annotated[list[State] | None, Query()] = None,
    order: Literal["attention", "name"] = "attention",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> LoopList:
    """Loops, cascades and groups. By default those that need attention come first."""
    board, site, words = daemon.board(), daemon.site, q.casefold().split()
    states = board.states()
    names = [name for name, found in states.items() if found in state] if state else list(states)
    if words:
        texts = ((name, f"{name} {site.table(name).description}".casefold()) for name in names)
        names = [name for name, text in texts if all(word in text for word in words)]
    if order == "attention":
        pressing = [name for name in names if states[name] != "idle"]
        pressing.sort(key=lambda name: (STATES.index(states[name]), -board.severity(name)))
        names = pressing + [name for name in names if states[name] == "idle"]
    return LoopList(loops=[views.loop_row(daemon, board, name) for name in names[offset:][:limit]], total=len(names))


@router.post("/loops/{name:path}/runs", status_code=202)
async def start_tune(
    name: str, daemon: TheDaemon, caller: TheCaller, response: Response, asked: TuneAsked | None = None
) -> ActiveRun:
    """Start a test, or queue it behind the runs that it would disturb. No gain is changed unless `apply` is set."""
    asked = asked or TuneAsked()
    job = await daemon.operations.tune(caller, name, asked.method, asked.options, apply=asked.apply)
    daemon.desk.prepare(paperwork.warm_up)
    response.headers["Location"] = f"/api/v1/runs/{job.run}"
    return views.active_runs(daemon, [job])[0]


@router.post("/loops/{name:path}/abort", status_code=202)
async def abort_loop(name: str, daemon: TheDaemon, caller: TheCaller) -> list[ActiveRun]:
    """Stop whatever has this loop or waits for it."""
    jobs = [job for job in daemon.dispatcher.jobs.values() if name == job.loop or name in job.loops]
    if not jobs:
        daemon.site.members(name)
    return views.active_runs(daemon, await daemon.operations.abort(caller, jobs))


@router.post("/loops/{name:path}/dismiss", status_code=204)
async def dismiss(name: str, daemon: TheDaemon, caller: TheCaller) -> None:
    """Say that a person has put right a loop that could not be restored. Writes nothing to the PLC."""
    await daemon.operations.dismiss(caller, name)


@router.get("/loops/{name:path}")
async def show_loop(name: str, daemon: TheDaemon) -> LoopDetail:
    return views.loop_detail(daemon, name)


@router.get("/trends/{name:path}", response_model=Trend)
async def show_trend(
    name: str,
    daemon: TheDaemon,
    after: Annotated[float | None, Query(allow_inf_nan=False, description="An earlier answer's cursor")] = None,
    format: Literal["json", "csv"] = "json",
) -> Response:
    """A loop's recent PV, SP and OP, from memory. Null is a gap or a bad value."""
    monitor, now = daemon.site.monitor(name), asyncio.get_running_loop().time()
    rows, limits = monitor.trend(-math.inf if after is None or after > now else after), views.bands(daemon, monitor)

    def answer() -> Response:
        trend = views.trend(rows, now, after, limits)
        if format == "json":
            return Response(trend.model_dump_json(), media_type="application/json")
        times = (datetime.fromtimestamp(at, UTC).isoformat(timespec="milliseconds") for at in trend.time)
        table = zip(times, trend.pv, trend.sp, trend.op, map(int, trend.automatic), strict=True)
        return download(csv_text(("time", "pv", "sp", "op", "automatic"), table), "trend.csv")

    return await asyncio.to_thread(answer) if len(rows) > 200 else answer()
