"""/api/v1/runs: the history, one run with its report and samples, and what can be done with it."""

import asyncio
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from autotuner.errors import Refusal
from autotuner.service import paperwork
from autotuner.service.access import Caller
from autotuner.service.daemon import Daemon
from autotuner.service.logbook import Entry
from autotuner.service.web import views
from autotuner.service.web.context import TheCaller, TheDaemon
from autotuner.service.web.schemas import ActiveRun, RedesignAsked, WriteAsked
from autotuner.service.web.tables import csv_text, download

router = APIRouter(tags=["runs"])
SLIDER = (1.2, 2.0)
"""The sensitivity peaks that an operator may ask for."""


@router.get("/runs", response_model=list[Entry])
async def list_runs(
    daemon: TheDaemon,
    loop: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    before: Annotated[str | None, Query(description="The last run of the previous page")] = None,
    format: Literal["json", "csv"] = "json",
) -> list[Entry] | Response:
    """Stored runs, the latest first. Those still in the queue are under /status."""
    entries = await asyncio.to_thread(daemon.logbook.entries, loop, limit, before)
    return entries if format == "json" else download(await asyncio.to_thread(_history_csv, entries), "runs.csv")


@router.get("/runs/{run}")
async def show_run(run: str, daemon: TheDaemon) -> dict[str, Any]:
    """While `status` is queued or running, an ActiveRun. Afterwards, what `autotuner tune --json` prints."""
    if job := daemon.dispatcher.jobs.get(run):
        return views.active_runs(daemon, [job])[0].model_dump()
    entry = await asyncio.to_thread(daemon.logbook.entry, run)
    summary = await daemon.desk.work(paperwork.summary, daemon.state_dir, run)
    return summary | {"who": entry.who, "rejected": entry.rejected, "stranded": entry.stranded}


@router.get("/runs/{run}/report", response_class=Response)
async def download_report(run: str, daemon: TheDaemon) -> Response:
    """One HTML file that needs no network."""
    entry = await asyncio.to_thread(daemon.logbook.entry, run)
    return download(await daemon.desk.work(paperwork.report, daemon.state_dir, run), f"{entry.run}.html", "text/html")


@router.get("/runs/{run}/{what}.csv", response_class=Response)
async def download_table(
    run: str,
    what: Literal["samples", "response"],
    daemon: TheDaemon,
    loop: Annotated[str | None, Query(description="A member, for a run on a cascade or group")] = None,
) -> Response:
    """The run's samples, or the frequency response that it measured."""
    entry = await asyncio.to_thread(daemon.logbook.entry, run)
    table = await daemon.desk.work(paperwork.table, daemon.state_dir, run, what, loop)
    return download(table, f"{entry.run}-{what}.csv")


@router.get("/runs/{run}/writes")
async def list_writes(run: str, daemon: TheDaemon) -> list[dict[str, float | str]]:
    """Every write to the PLC that the run set out to make."""
    await asyncio.to_thread(daemon.logbook.entry, run)
    rows = await asyncio.to_thread(daemon.station.store.writes, run)
    return [dict(zip(("unix_time", "loop", "role", "value"), row, strict=True)) for row in rows]


@router.post("/runs/{run}/abort", status_code=202)
async def abort_run(run: str, daemon: TheDaemon, caller: TheCaller) -> list[ActiveRun]:
    """Stop a run and put its loop back. Runs that wait for the same loop are dropped too."""
    caller.require("operator", "Aborting a run")
    if job := daemon.dispatcher.jobs.get(run):
        return views.active_runs(daemon, await daemon.operations.abort(caller, [job]))
    entry = await asyncio.to_thread(daemon.logbook.entry, run)
    if entry.status == "running":
        raise Refusal(f"Run {run} is not the daemon's. `autotuner abort` stops it.")
    raise Refusal(f"Run {run} has ended already: its status is {entry.status}.")


@router.post("/runs/{run}/apply", status_code=202)
async def apply_run(run: str, daemon: TheDaemon, caller: TheCaller, asked: WriteAsked | None = None) -> ActiveRun:
    """Write a proposal without a bump, watch the loop, and roll back if it does worse than predicted. A new run."""
    job = await daemon.operations.apply(caller, run, force=bool(asked and asked.force))
    return views.active_runs(daemon, [job])[0]


@router.post("/runs/{run}/rollback", status_code=202)
async def roll_back(run: str, daemon: TheDaemon, caller: TheCaller, asked: WriteAsked | None = None) -> ActiveRun:
    """Put back the gains that an applied run replaced. A new run, which goes ahead of the queue."""
    job = await daemon.operations.rollback(caller, run, force=bool(asked and asked.force))
    return views.active_runs(daemon, [job])[0]


@router.post("/runs/{run}/reject", status_code=204)
async def reject_run(run: str, daemon: TheDaemon, caller: TheCaller) -> None:
    """Turn a proposal down. Writes nothing to the loop."""
    await daemon.operations.reject(caller, run)


@router.post("/runs/{run}/redesign", status_code=201)
async def redesign_run(run: str, asked: RedesignAsked, daemon: TheDaemon, caller: TheCaller) -> dict[str, Any]:
    """New gains from the run's model, with no plant test. The answer is a new run, which can be applied."""
    caller.require("operator", "Storing a redesign")
    entry = await asyncio.to_thread(daemon.logbook.entry, run)
    redesign = allowed_redesign(daemon, caller, entry, asked.goal)
    summary = await daemon.desk.work(paperwork.keep_redesign, daemon.state_dir, run, redesign)
    detail = ", ".join([f"run {run}", *(f"{key} = {value}" for key, value in asked.goal.items())])
    await daemon.operations.record(caller, "redesign", entry.loop, summary["run"], detail)
    await asyncio.to_thread(daemon.logbook.refresh, entry.loop)
    return summary


def allowed_redesign(daemon: Daemon, caller: Caller, entry: Entry, goal: Mapping[str, Any]) -> paperwork.Redesign:
    peak = goal.get("ms", SLIDER[0])
    if goal.keys() - {"ms", "structure"} or not (isinstance(peak, int | float) and SLIDER[0] <= peak <= SLIDER[1]):
        caller.require("engineer", f"Changing a goal beyond its structure and an ms of {SLIDER[0]} to {SLIDER[1]}")
    return daemon.site.part_for(entry.loop), goal


def _history_csv(entries: list[Entry]) -> str:
    gains = ("kp", "ti", "td")
    head = ("run", "started", "loop", "kind", "method", "who", "status", *gains, *(f"previous_{g}" for g in gains))
    rows = (
        (
            *(entry.run, entry.started.isoformat(timespec="seconds"), loop, entry.kind, entry.method, entry.who),
            "rejected" if entry.rejected else entry.status,
            *(
                (each.get(loop, {}) if entry.members else each).get(g)
                for each in (entry.gains, entry.previous)
                for g in gains
            ),
            *(entry.ms, entry.reason),
        )
        for entry in entries
        for loop in entry.members or [entry.loop]
    )
    return csv_text((*head, "ms", "reason"), rows)
