"""The console's scripts and styles, all from installed packages: a plant network has no internet."""

import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from autotuner.service.denials import NotFound

router = APIRouter()
# Windows takes these from its registry, where .js is often plain text.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@cache
def _files() -> dict[str, Path]:
    here, plotly = Path(__file__).parent, find_spec("plotly")
    assert plotly and plotly.origin
    borrowed = (here.parents[1] / "report/assets/report.css", Path(plotly.origin).parent / "package_data/plotly.min.js")
    return {file.name: file for file in (*(here / "static").iterdir(), *borrowed)}


@cache
def static_url() -> str:
    """It changes when any file does, so that browsers may keep them for good."""
    stamps = sorted((name, file.stat().st_mtime_ns, file.stat().st_size) for name, file in _files().items())
    return f"/static/{hashlib.sha256(repr(stamps).encode()).hexdigest()[:10]}"


@router.get("/static/{_edition}/{name}")
async def asset(_edition: str, name: str) -> FileResponse:
    if not (file := _files().get(name)):
        raise NotFound("There is no such file. Load the page again.")
    return FileResponse(file, media_type=_TYPES[file.suffix], headers={"Cache-Control": "max-age=31536000, immutable"})
