"""/api/v1/files: a recorded file, sent as the request's body, with the flags of `autotuner fit` in the query."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from autotuner.errors import InputError
from autotuner.service import uploads
from autotuner.service.web.context import TheCaller, TheDaemon
from autotuner.service.web.tables import download

router = APIRouter(tags=["files"])
_BODY = {"requestBody": {"required": True, "content": {"application/octet-stream": {}}}}
_SEVERAL, _RANGES, _GOAL = ("op", "pv", "sp"), ("op_range", "pv_range"), ("ms", "structure", "op_noise")


@router.post("/files/{task}", openapi_extra=_BODY, response_model=dict[str, Any])
async def study_file(
    task: uploads.Task,
    request: Request,
    daemon: TheDaemon,
    caller: TheCaller,
    name: Annotated[str, Query(max_length=255, description="The file's name")] = "upload",
    format: Annotated[Literal["json", "sections", "report"], Query(description="For fit")] = "json",
) -> dict[str, Any] | Response:
    """`preview` shows the columns and their guessed roles, `fit` gives a model and gains, `assess` the loops' health.

    Further query keys are the flags of `autotuner fit`, such as `op`, `pv`, `scan`, `dialect`, `ms` and
    `op_range=0,100`. The file is not kept.
    """
    content = await request.body()
    if not content:
        raise InputError("The file is empty. Send it as the request's body.")
    options = _options(request)
    if task != "preview":
        await daemon.operations.record(caller, f"{task} a file", detail=f"{name}, {len(content):,} bytes")
    answer = await daemon.uploads.work(uploads.study, task, content, name, options, format)
    return download(answer, "report.html", "text/html") if isinstance(answer, str) else answer


def _options(request: Request) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, value in request.query_params.multi_items():
        if key in ("name", "format") or not value.strip():
            continue
        if key in _SEVERAL:
            options.setdefault(key, []).append(value)
        elif key in _GOAL:
            options.setdefault("goal", {})[key] = value
        elif key != "goal":
            options[key] = value.split(",") if key in _RANGES else value
    return options
