"""Puts the routes together behind the gate, and turns every refusal into a sentence with a status."""

import contextlib
import shutil
from collections import Counter
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST

from autotuner.errors import AutotunerError, InputError
from autotuner.service.daemon import Daemon
from autotuner.service.denials import Forbidden
from autotuner.service.states import STATES
from autotuner.service.web import assets, console, files, loops, runs, sessions, system
from autotuner.service.web.context import TheDaemon
from autotuner.service.web.gate import Doorkeeper, Gate, refusal
from autotuner.service.web.schemas import Failure

_open = APIRouter(tags=["open"])


@_open.get("/healthz", openapi_extra={"security": []})
async def healthz(daemon: TheDaemon) -> JSONResponse:
    """200 while the daemon serves, even with a PLC down: restarting it would not bring the PLC back."""
    outages, stopping = daemon.site.connections().values(), daemon.dispatcher.closing is not None
    health = {"status": "stopping" if stopping else "ok", "ready": daemon.operations.kernels.ready}
    return JSONResponse(health | {"connections_down": sum(map(bool, outages))}, 503 if stopping else 200)


@_open.get("/metrics", response_class=Response, openapi_extra={"security": []})
async def metrics(daemon: TheDaemon) -> Response:
    """In Prometheus's text format."""
    counts, jobs = Counter(daemon.board().states().values()), daemon.dispatcher.jobs.values()
    disk: dict[str, float] = {}
    with contextlib.suppress(OSError):
        disk["store_bytes"] = sum(file.stat().st_size for file in daemon.state_dir.glob("runs.sqlite*"))
        disk["disk_free_bytes"] = shutil.disk_usage(daemon.state_dir).free
    text = daemon.metrics.exposition(
        {state: counts[state] for state in STATES},
        {name: outage is None for name, outage in daemon.site.connections().items()},
        runs_active=sum(job.started is not None for job in jobs),
        runs_queued=sum(job.started is None for job in jobs),
        ready=daemon.operations.kernels.ready,
        read_only=daemon.site.read_only,
        config_valid=daemon.reload_problem is None,
        **disk,
    )
    return Response(text, media_type=CONTENT_TYPE_LATEST)


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """The gate does the checking, so the routes cannot say that they need a token."""
        schema = super().openapi()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        return schema | {"security": [{"token": []}]}


def build_app(daemon: Daemon, port: int) -> FastAPI:
    app = _Api(
        title="autotuner",
        version=version("soft-autotuner"),
        openapi_url="/api/v1/openapi.json",
        docs_url=None,  # both of FastAPI's viewers load from the internet
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={AutotunerError: _refuse, RequestValidationError: _explain},
    )
    app.state.daemon, app.state.doorkeeper = daemon, Doorkeeper(daemon, port)
    app.include_router(_open)
    for module in (loops, runs, files, system):
        app.include_router(module.router, prefix="/api/v1", responses={"4XX": {"model": Failure}})
    for module in (sessions, console, assets):
        app.include_router(module.router, include_in_schema=False)
    app.add_middleware(Gate, doorkeeper=app.state.doorkeeper)
    return app


async def _refuse(request: Request, error: AutotunerError) -> Response:
    if isinstance(error, Forbidden) and (caller := getattr(request.state, "caller", None)):
        daemon, named = request.app.state.daemon, request.path_params
        with contextlib.suppress(AutotunerError):
            await daemon.operations.record(caller, "denied", named.get("name"), named.get("run"), str(error))
    return refusal(error)


async def _explain(_: Request, error: RequestValidationError) -> Response:
    """Without the input, which may be long or hold a NaN."""
    mistakes = [
        f"{'.'.join(str(part)[:60] for part in mistake['loc'][1:]) or 'The body'}: {mistake['msg']}."
        for mistake in error.errors()[:8]
    ]
    return refusal(InputError(f"{' '.join(mistakes)} See /api/v1/openapi.json."))
