"""The console's pages. They hold what is configured and stored; their scripts fetch what is live from the API."""

import asyncio
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response
from jinja2 import Environment, PackageLoader, StrictUndefined

from autotuner.experiments.model_free.options import MODEL_FREE
from autotuner.loop.commissioning.readiness import lost_link_warning
from autotuner.loop.dialect.presets import PRESETS
from autotuner.report.words import duration, goal_in_words, number
from autotuner.runs.named import methods_for
from autotuner.service import paperwork
from autotuner.service.denials import NotFound
from autotuner.service.presence import fingerprint
from autotuner.service.web import views
from autotuner.service.web.assets import static_url
from autotuner.service.web.context import TheCaller, TheDaemon
from autotuner.service.web.gate import MAX_UPLOAD, csrf_token
from autotuner.service.web.runs import SLIDER, allowed_redesign

router = APIRouter()
PAGE = 100
_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(duration=duration, number=number, goal=goal_in_words, component=lambda s: quote(s, safe=""))
_templates.globals["lost_link_warning"] = lost_link_warning


async def _page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    state = request.app.state
    values |= {
        "user": getattr(request.state, "caller", None),
        "csrf": csrf_token(request.cookies.get(state.doorkeeper.cookie, "")),
        "static": static_url(),
        "area": state.daemon.path.stem,
        "read_only": state.daemon.site.read_only,
        "page": template,
    }
    html = await asyncio.to_thread(lambda: _templates.get_template(f"{template}.html").render(values))
    return HTMLResponse(html.encode(errors="replace"), status)


@router.get("/login")
async def login_page(request: Request) -> Response:
    return await _page(request, "login")


@router.get("/")
async def loops_page(request: Request) -> Response:
    return await _page(request, "loops")


@router.get("/loop")
async def loop_page(request: Request, daemon: TheDaemon, name: str = "") -> Response:
    """The name is in the query, because a browser would resolve a path such as /loops/.. before sending it."""
    site = daemon.site
    try:
        members = [site.monitor(member).loop.config for member in site.members(name)]
        if coupled := site.config.coupled(name):
            members = [coupled.member(loop, "setpoint") for loop in members]
    except NotFound as error:
        return await _page(request, "missing", 404, problem=str(error))
    return await _page(
        request,
        "loop",
        name=name,
        kind=site.kind(name),
        description=site.table(name).description,
        members=members,
        fingerprint=fingerprint(site.config, name),
        method=site.table(name).method,
        goal=members[0].goal,
        interacts=sorted(site.neighbours(name)),
        methods=methods_for(site.config, name),
        trial_methods=MODEL_FREE,
    )


@router.get("/runs/{run}")
async def run_page(request: Request, daemon: TheDaemon, run: str) -> Response:
    if job := daemon.dispatcher.jobs.get(run):
        return RedirectResponse(f"/loop?name={quote(job.loop, safe='')}", 303)
    try:
        entry = await asyncio.to_thread(daemon.logbook.entry, run)
    except NotFound as error:
        return await _page(request, "missing", 404, problem=str(error))
    written = await asyncio.to_thread(daemon.logbook.last_written, entry.loop)
    configured = entry.loop in daemon.site.names
    return await _page(
        request,
        "run",
        entry=entry,
        configured=configured,
        members=entry.members or [entry.loop],
        later=written if written and written.started > entry.started else None,
        slider=SLIDER,
    )


@router.get("/console/runs/{run}/{part}")
async def run_sheet(
    run: str,
    part: paperwork.Part,
    daemon: TheDaemon,
    caller: TheCaller,
    ms: Annotated[float | None, Query(allow_inf_nan=False)] = None,
    structure: Literal["pi", "pid"] | None = None,
) -> dict[str, Any]:
    entry = await asyncio.to_thread(daemon.logbook.entry, run)
    goal = {key: value for key, value in {"ms": ms, "structure": structure}.items() if value is not None}
    redesign = allowed_redesign(daemon, caller, entry, goal) if goal else None
    return await daemon.desk.work(paperwork.sheet, daemon.state_dir, run, part, redesign)


@router.get("/history")
async def history_page(request: Request, daemon: TheDaemon, loop: str = "", before: str | None = None) -> Response:
    entries = await asyncio.to_thread(daemon.logbook.entries, loop or None, PAGE + 1, before)
    return await _page(request, "history", entries=entries[:PAGE], more=len(entries) > PAGE, only=loop)


@router.get("/audit")
async def audit_page(
    request: Request, daemon: TheDaemon, loop: str = "", before: Annotated[int | None, Query(ge=0, le=2**62)] = None
) -> Response:
    deeds = await asyncio.to_thread(daemon.audit.deeds, PAGE + 1, before, loop or None)
    return await _page(request, "audit", deeds=deeds[:PAGE], more=len(deeds) > PAGE, only=loop)


@router.get("/file")
async def file_page(request: Request) -> Response:
    return await _page(request, "file", dialects=list(PRESETS), limit=MAX_UPLOAD)


@router.get("/system")
async def system_page(request: Request, daemon: TheDaemon) -> Response:
    config = daemon.site.config
    connections = [
        (name, str(settings.endpoint), sum(len(p.monitors) for p in daemon.site.pollers if p.connection == name))
        for name, settings in config.connections.items()
    ]
    values: dict[str, Any] = {"status_now": views.status(daemon), "server": config.server, "connections": connections}
    return await _page(request, "system", path=daemon.path, state_dir=daemon.state_dir, **values)
