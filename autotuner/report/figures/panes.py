"""One figure made of rows and columns of small plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from autotuner.report.figures.style import GREY, figure

ROW_HEIGHT = 150


class Panes:
    """Traces are gathered as plain data: plotly takes seconds to add them one at a time to 64 panes."""

    def __init__(self, rows: Sequence[str], columns: Sequence[str], row_height: int = ROW_HEIGHT) -> None:
        self._width, self._traces, self._named = len(columns), list[dict[str, Any]](), set[str]()
        height = max(380, 90 + row_height * len(rows))
        self.layout: dict[str, Any] = {"height": height, "annotations": [], "margin": {"t": 56}}
        self.layout["legend"] = {"y": 1 + 24 / (height - 100)}
        for i, row in enumerate(rows):
            for j in range(len(columns)):
                n, across, down = self._number(i, j), 1 / len(columns), 1 / len(rows)
                x = [j * across + (0.13 * across if j else 0.0), (j + 1) * across]
                y = [max(0.0, 1 - (i + 1) * down + (30 / height if i < len(rows) - 1 else 0.0)), 1 - i * down]
                self.layout[f"xaxis{n}"] = {"domain": x, "anchor": f"y{n}", "title": {"text": ""}}
                self.layout[f"yaxis{n}"] = {"domain": y, "anchor": f"x{n}", "title": {"text": "" if j else row}}
        for j, text in enumerate(columns):
            at = {"x": (j + 0.5) / len(columns), "y": 1, "xref": "paper", "yref": "paper", "yanchor": "bottom"}
            self.layout["annotations"].append({"text": text, "showarrow": False, "xanchor": "center", **at})

    def _number(self, i: int, j: int) -> str:
        return str(i * self._width + j + 1) if i or j else ""

    def axes(self, i: int, j: int, x: dict[str, Any], y: dict[str, Any], square: bool = False) -> None:
        n = self._number(i, j)
        self.layout[f"xaxis{n}"] |= x
        self.layout[f"yaxis{n}"] |= y | ({"scaleanchor": f"x{n}"} if square else {})

    def draw(self, i: int, j: int, x: Any, y: Any, name: str, line: dict[str, Any], **options: Any) -> None:
        n, legend = self._number(i, j), {"name": name, "legendgroup": name, "showlegend": name not in self._named}
        points = {"x": np.asarray(x, np.float32), "y": np.asarray(y, np.float32), "xaxis": f"x{n}", "yaxis": f"y{n}"}
        self._traces.append({"type": "scatter", "mode": "lines", "line": line, **points, **legend, **options})
        self._named.add(name)

    def mark(self, i: int, j: int, x: float, y: float) -> None:
        marker = {"symbol": "cross-thin", "size": 10, "line": {"color": GREY, "width": 1.5}}
        self.draw(i, j, [x], [y], "", {}, mode="markers", marker=marker, showlegend=False, hoverinfo="skip")

    def figure(self) -> go.Figure:
        return go.Figure(self._traces, {**self.layout, "template": figure("", "").layout.template})
