"""The look of every plot: grey, with one blue for the new gains, and amber kept for limits.

plotly reads its labels as HTML, so no figure takes text that a user wrote. That goes in the page around it.
"""

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go

from autotuner.model.arrays import Floats

INK = "#23282d"
GREY = "#7b838b"
FAINT = "#c9ced3"
GRID = "#e8eaec"
BLUE = "#2b5d8c"
BLUE_WASH = "rgba(43, 93, 140, 0.13)"
AMBER = "#b36b00"
AMBER_WASH = "rgba(214, 138, 20, 0.12)"

OLD = {"color": GREY, "width": 1.6, "dash": "dash"}
NEW = {"color": BLUE, "width": 2.2}
LIMIT = {"color": AMBER, "width": 1.2, "dash": "dot"}
MOST_POINTS = 3000

_AXIS = {
    "gridcolor": GRID,
    "linecolor": FAINT,
    "showline": True,
    "zeroline": False,
    "automargin": True,
    "exponentformat": "power",
    "minexponent": 6,
    "hoverformat": ".4~g",
    "title": {"standoff": 8},
}
_LAYOUT = {
    "font": {"family": "system-ui, 'Segoe UI', Roboto, sans-serif", "size": 12, "color": INK},
    "paper_bgcolor": "rgba(0, 0, 0, 0)",
    "plot_bgcolor": "rgba(0, 0, 0, 0)",
    "colorway": [BLUE, GREY, INK, AMBER],
    "margin": {"l": 56, "r": 12, "t": 30, "b": 44},
    "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    "hoverlabel": {"bgcolor": "white", "font": {"color": INK}},
    "modebar": {"bgcolor": "rgba(0, 0, 0, 0)", "color": FAINT, "activecolor": GREY},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}


def figure(x: str, y: str, lower: str | None = None) -> go.Figure:
    """An empty plot with these axis titles. `lower` adds a second pane below, whose axis is "y2"."""
    layout: dict[str, Any] = {"template": {"layout": _LAYOUT}, "xaxis": {"title": x}, "yaxis": {"title": y}}
    if lower:
        layout["xaxis"]["anchor"] = "y2"
        layout["yaxis"]["domain"] = [0.42, 1]
        layout["yaxis2"] = {"title": lower, "domain": [0, 0.34], "anchor": "x"}
    return go.Figure(layout=layout)


def draw(plot: go.Figure, x: Any, y: Any, name: str, line: dict[str, Any], **options: Any) -> None:
    """Add a line. Lines of one name share a legend entry."""
    options.setdefault("showlegend", all(trace.name != name for trace in plot.data))
    plot.add_scatter(x=x, y=y, name=name, legendgroup=name, line=line, mode="lines", **options)


def time_unit(seconds: float) -> tuple[float, str]:
    """Seconds in the unit that suits a span of time, and the axis title."""
    size, name = (1, "s") if seconds < 900 else (60, "min") if seconds < 36_000 else (3600, "h")
    return size, f"Time, {name}"


def thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A long trend cut down to the highest and lowest value of each short span, so that no peak is lost."""
    width = math.ceil(2 * len(values) / MOST_POINTS)
    if width <= 2:
        return time, values
    starts = np.arange(0, len(values), width)
    spans = np.pad(values, (0, len(starts) * width - len(values)), mode="edge").reshape(-1, width)
    kept = np.unique([0, len(values) - 1, *(starts + spans.argmin(axis=1)), *(starts + spans.argmax(axis=1))])
    return time[kept], values[kept]
