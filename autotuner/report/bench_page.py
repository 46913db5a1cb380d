"""How a batch went: its summary, and its page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from autotuner.report.page import Banner, Page, Section, Table

if TYPE_CHECKING:
    import plotly.graph_objects as go

IAE_ALLOWED = 1.25
AFTERMATH = 5  # ultimate periods for which PV is still watched after the loop is handed back


@dataclass(frozen=True)
class Score:
    """One tune, judged on the true plant."""

    id: str
    status: str
    reason: str | None
    good: bool = False
    stable: bool | None = None
    peak: float | None = None
    """The larger of Ms and Mt."""
    iae_ratio: float | None = None
    """Load IAE against the best that the goal allows."""
    periods: float | None = None
    """Plant time, in ultimate periods."""
    pv_used: float | None = None
    """The largest true excursion as a share of the limit, during the test and shortly after it."""
    cpu: float | None = None


def summary_rows(scores: Sequence[Score]) -> list[tuple[str, str]]:
    def spread(key: str, unit: str = "", form: str = ".2f") -> str:
        values = [value for score in scores if (value := getattr(score, key)) is not None and np.isfinite(value)]
        if len(values) < 2:
            return f"{values[0]:{form}}{unit}" if values else "-"
        median, high = np.quantile(values, [0.5, 0.9])
        return f"median {median:{form}}{unit}, 90th percentile {high:{form}}{unit}, most {max(values):{form}}{unit}"

    good = sum(score.good for score in scores)
    return [
        ("Good", f"{good} of {len(scores)} ({good / len(scores):.1%})"),
        ("Refused or aborted", str(sum(score.peak is None for score in scores))),
        ("Unstable", str(sum(score.stable is False for score in scores))),
        ("Peak over 2", str(sum((score.peak or 0) > 2 for score in scores))),
        ("PV limit breached", str(sum((score.pv_used or 0) > 1 for score in scores))),
        ("Plant time", spread("periods", " Tu", ".1f")),
        ("Peak", spread("peak")),
        ("IAE against the best", spread("iae_ratio")),
        ("PV limit used", spread("pv_used", form=".0%")),
        ("CPU a loop", spread("cpu", " s", ".1f")),
    ]


def plant_table(scores: Sequence[Score]) -> Table:
    def cell(value: float | None, form: str) -> str:
        return "-" if value is None else f"{value:{form}}" if np.isfinite(value) else "∞"

    rows = [
        (
            score.id,
            "good"
            if score.good
            else "unstable"
            if score.stable is False
            else "not good"
            if score.peak
            else score.status,
            cell(score.peak, ".2f"),
            cell(score.iae_ratio, ".3g"),
            cell(score.periods, ".1f"),
            cell(score.pv_used, ".0%"),
            score.reason or "",
        )
        for score in scores
    ]
    return Table(("Plant", "Verdict", "Peak", "IAE/best", "Time, Tu", "PV limit", ""), rows)


def bench_page(title: str, scores: Sequence[Score]) -> Page:
    good = sum(score.good for score in scores)
    harmed = any(score.stable is False or (score.pv_used or 0) > 1 for score in scores)
    verdict = Banner(
        f"{good} of {len(scores)} tunes are good",
        "Good means, on the true plant: stable, both peaks within the goal's allowance (1.5 for a goal of 1.4), a "
        "load IAE within 1.25 times the best, and PV within its limit. A refusal is not good.",
        "warning" if harmed else "normal",
    )
    quality = _scatter(scores, "peak", "iae_ratio", "Larger of Ms and Mt", "Load IAE against the best")
    cost = _scatter(scores, "periods", "pv_used", "Plant time, ultimate periods", "Share of the PV limit used")
    sections = (
        Section("Summary", facts=summary_rows(scores), wide=True),
        Section("Robustness and performance", quality, notes=("Hover for a plant's row in the table.",)),
        Section("What the tests cost", cost),
        Section("Every plant", table=_numbered(plant_table(scores)), wide=True),
    )
    return Page(f"Bench: {title}", "The production procedure on simulated plants, in simulated time", verdict, sections)


def _numbered(table: Table) -> Table:
    return Table(table.head, [(f"{number}. {row[0]}", *row[1:]) for number, row in enumerate(table.rows, 1)])


def _scatter(scores: Sequence[Score], x: str, y: str, x_title: str, y_title: str) -> "go.Figure":
    from autotuner.report.figures.style import AMBER, BLUE, figure

    plot = figure(x_title, y_title)
    for good, name, colour in ((True, "Good", BLUE), (False, "Not good", AMBER)):
        points = np.array(
            [(getattr(s, x), getattr(s, y), row) for row, s in enumerate(scores, 1) if s.good == good], float
        )
        points = points.reshape(-1, 3)[np.isfinite(points.reshape(-1, 3)).all(axis=1)]
        plot.add_scatter(
            x=points[:, 0].tolist(),
            y=points[:, 1].tolist(),
            customdata=points[:, 2].tolist(),
            name=name,
            mode="markers",
            marker={"color": colour, "size": 6, "opacity": 0.75},
            hovertemplate="row %{customdata}: %{x:.3g}, %{y:.3g}<extra></extra>",
        )
    return plot
