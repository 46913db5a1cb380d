"""What the desk's worker does with stored runs. It opens the store itself, so no samples pass through the daemon."""

import asyncio
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal

from autotuner.loop.config.file import Config
from autotuner.report.page import Page, render, render_sections
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.export import response_csv, samples_csv
from autotuner.runs.history import tested
from autotuner.runs.named import redesign_named
from autotuner.runs.result import Result
from autotuner.runs.station import Station
from autotuner.runs.store import Store
from autotuner.service.denials import NotFound

Part = Literal["decision", "evidence"]
Redesign = tuple[Config, Mapping[str, Any]]
"""The configuration in force, and the changes to its goal."""


class _Sketchbook(Store):
    """Trying the slider must leave nothing in the history."""

    def save(self, result: Result) -> None:
        """Keep nothing."""


def warm_up() -> None:
    """Load the kernels and plotly while a test runs, so that its result page opens at once."""
    from autotuner.design.tuning import warm_up as load_kernels
    from autotuner.report.figures.style import draw, figure

    load_kernels()
    draw(figure("", "", "-"), [0], [0], "", {})


def summary(state_dir: Path, run: str) -> dict[str, Any]:
    return _load(state_dir, run).summary()


def report(state_dir: Path, run: str) -> str:
    return render(_page(_load(state_dir, run), brief=False))


def table(state_dir: Path, run: str, what: Literal["samples", "response"], loop: str | None) -> str:
    with Station(state_dir) as station:
        result = station.store.load(run)
        if what == "response":
            if not (result.response and result.response.points):
                raise NotFound(f"Run {run} measured no frequency response. The methods pll and sweep do.")
            return response_csv(result.response)
        result = tested(station.store, result)
        return samples_csv(station.store.samples(result.run, loop or result.loop))


def keep_redesign(state_dir: Path, run: str, asked: Redesign) -> dict[str, Any]:
    return _load(state_dir, run, asked, keep=True).summary()


def sheet(state_dir: Path, run: str, part: Part, asked: Redesign | None) -> dict[str, Any]:
    """Half of the console's result page, for the run or for a redesign of it that is not stored."""
    result = _load(state_dir, run, asked)
    if part == "evidence" and result.estimate is None:  # there is no more than the first half shows
        return {"html": ""}
    page = _page(result, brief=True)
    if part == "evidence":
        shown, whole = {section.title for section in page.sections}, _page(result, brief=False)
        rest = [replace(section, stacked=False) for section in whole.sections if section.title not in shown]
        return {"html": render_sections(replace(whole, verdict=None, sections=rest))}
    loops = result.members if isinstance(result, CoupledResult) else (result,)
    certificate = result.joint_certificate if isinstance(result, CoupledResult) else result.certificate
    structure = "pid" if any(loop.goal.structure == "pid" for loop in loops) else "pi"
    return {
        "html": render_sections(replace(page, verdict=None)),
        "verdict": page.verdict and asdict(page.verdict),
        "status": result.status,
        "certified": bool(certificate and certificate.passed and all(loop.settings for loop in loops)),
        "changes": [change for loop in loops for change in _changes(loop, named=len(loops) > 1)],
        "goal": {"ms": loops[-1].goal.ms, "structure": structure} if result.has_model else None,
        "has_response": bool(result.response and result.response.points),
    }


def _changes(result: Result, *, named: bool) -> Iterator[dict[str, Any]]:
    """What Apply would write, in the block's own words and units."""
    for role, value in result.settings.items():
        label = f"{result.loop}: " * named + result.dialect.label(role)
        yield {
            "label": label,
            "before": result.previous_settings[role],
            "after": value,
            "unit": result.dialect.unit(role),
        }


def _page(result: Result, *, brief: bool) -> Page:
    from autotuner.report.run_page import decision_page, run_page  # plotly stays out of the daemon's own process

    return decision_page(result) if brief else run_page(result)


def _load(state_dir: Path, run: str, asked: Redesign | None = None, *, keep: bool = False) -> Result:
    with Station(state_dir) as station:
        result = station.store.load(run)
        if asked is None:
            return result
        if not keep:
            station.store.close()
            station.store = _Sketchbook(state_dir)
        return asyncio.run(redesign_named(station, asked[0], [result], asked[1]))
