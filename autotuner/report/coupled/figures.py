"""Plots of coupled loops. Loops go by their numbers, as no figure takes a user's text."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from autotuner.analysis.coupled import arrays
from autotuner.analysis.coupled.prediction import CoupledPrediction
from autotuner.model.arrays import Complexes, Floats
from autotuner.report.figures.panes import Panes
from autotuner.report.figures.style import (
    AMBER,
    AMBER_WASH,
    BLUE,
    FAINT,
    GREY,
    INK,
    LIMIT,
    NEW,
    OLD,
    draw,
    figure,
    time_unit,
)

_TURN = np.append(np.exp(1j * np.linspace(0, math.tau, 49)), np.nan)
_ZERO = {"zeroline": True, "zerolinecolor": FAINT}
_LOG = {"type": "log", "dtick": 1, "tickformat": "~g"}
_DASHES = ("solid", "dash", "dot", "dashdot")


def _line(n: int) -> dict[str, object]:
    return {"color": (BLUE, GREY)[n % 2], "width": 1.8, "dash": _DASHES[n // 2 % 4]}


def _within(values: Complexes, reach: float) -> Complexes:
    return np.where(abs(values) < reach, values, np.nan)


def step_grid(steps: Mapping[str, Mapping[str, CoupledPrediction]], rows: Mapping[str, tuple[str, int]]) -> go.Figure:
    """A column for each step, with its predictions by name, the new one last. A row shows a loop's "pv" or "op"."""
    panes = Panes(list(rows), list(steps))
    unit, title = time_unit(max(each.time[-1] for column in steps.values() for each in column.values()))
    for j, column in enumerate(steps.values()):
        for i, (signal, loop) in enumerate(rows.values()):
            panes.axes(i, j, {"title": {"text": title if i == len(rows) - 1 else ""}}, _ZERO)
            for n, (name, each) in enumerate(column.items(), 1):
                # Close together at the start, where a fast loop does all its work.
                kept = np.unique((np.linspace(0, 1, 400) ** 2 * (len(each.time) - 1)).astype(int))
                values = getattr(each, signal)[loop, kept]
                panes.draw(i, j, each.time[kept] / unit, values, name, NEW if n == len(column) else OLD)
    return panes.figure()


def loci(curves: Mapping[str, Complexes], peak: float | None, faint: Sequence[Complexes] = ()) -> go.Figure:
    """Curves beside the point -1, with the circle that bounds |S| by `peak`."""
    plot = figure("Real part", "Imaginary part")
    draw(plot, _TURN.real, _TURN.imag, "|L| = 1", {"color": FAINT, "width": 1}, showlegend=False, hoverinfo="skip")
    if peak:
        circle, shading = _TURN[:-1] / peak - 1, {"fill": "toself", "fillcolor": AMBER_WASH, "legendrank": 2000}
        draw(plot, circle.real, circle.imag, f"Ms = {peak:g}", {"color": AMBER, "width": 1.2}, **shading)
    if faint:
        joined = np.concatenate([np.append(_within(each, 30), np.nan) for each in faint]).astype(np.complex64)
        line = {"color": "rgba(43, 93, 140, 0.2)", "width": 1}
        draw(plot, joined.real, joined.imag, "Uncertainty", line, hoverinfo="skip", legendrank=1500)
    for n, (name, values) in enumerate(curves.items()):
        draw(plot, _within(values, 30).real, values.imag, name, _line(n))
    marker = {"symbol": "cross-thin", "size": 10, "line": {"color": INK, "width": 1.5}}
    plot.add_scatter(x=[-1], y=[0], mode="markers", marker=marker, showlegend=False, hoverinfo="skip")
    y = {"range": [-1.5, 0.85], "scaleanchor": "x", **_ZERO}
    return plot.update_layout(xaxis={"range": [-2.2, 0.8], **_ZERO}, yaxis=y)


def over_frequency(omega: Floats, title: str, curves: Mapping[str, Floats], limit: float | None) -> go.Figure:
    plot = figure("Frequency, rad/s", title)
    for n, (name, values) in enumerate(curves.items()):
        draw(plot, omega, values, name, _line(n))
    if limit:
        draw(plot, omega[[0, -1]], [limit, limit], "Bound", LIMIT)
    top = min(max(limit or 1.0, *(float(values.max()) for values in curves.values())), 12.0)
    return plot.update_layout(xaxis=_LOG, yaxis={"range": [0, 1.08 * top]})


def transmittance_grid(omega: Floats, found: arrays.Transmittances) -> go.Figure:
    loops = range(found.closed.shape[-1])
    panes = Panes([f"PV {i + 1}" for i in loops], [f"SP {j + 1}" for j in loops])
    for i in loops:
        for j in loops:
            title = {"title": {"text": "Frequency, rad/s" if i == loops[-1] else ""}}
            panes.axes(i, j, _LOG | title, {"range": [0, 1.08 * max(1.0, *(abs(each).max() for each in found))]})
            panes.draw(i, j, omega, abs(found.closed[:, i, j]), "Whole", NEW)
        panes.draw(i, i, omega, abs(found.parallel[:, i]), "By way of the other loops", OLD)
    return panes.figure()


def nyquist_array(values: Complexes, inverse: bool) -> go.Figure:
    """GK with bands by columns, or its inverse with bands by rows. The bands have to keep clear of -1."""
    values = np.asarray(np.linalg.inv(values), complex) if inverse else values
    columns, loops = values.swapaxes(1, 2) if inverse else values, range(values.shape[-1])
    wide, narrow = arrays.column_radii(columns), arrays.ostrowski_radii(columns, np.ones(1, complex))
    dominant = np.asarray((wide < abs(1 + arrays.diagonal(values))).all(axis=1))
    panes = Panes([f"Row {i + 1}" for i in loops], [f"Column {j + 1}" for j in loops], min(240, 1100 // len(loops)))
    reach = 4.0 if inverse else 2.0
    for i in loops:
        own = values[:, i, i]
        seen = np.flatnonzero((abs(own) < 1.5 * reach) & (abs(own) > 0.05))
        at = seen[np.linspace(0, len(seen) - 1, 14).astype(int)] if len(seen) else seen
        for name, radii, where, colour in (
            ("Gershgorin", wide, at, GREY),
            ("Ostrowski", narrow, at[dominant[at]], AMBER),
        ):
            circles = (own[where, None] + radii[where, i, None] * _TURN).ravel()
            panes.draw(i, i, circles.real, circles.imag, name, {"color": colour, "width": 0.7}, hoverinfo="skip")
        panes.mark(i, i, -1, 0)
        for j in loops:
            box = {"range": [-reach, reach], **_ZERO}
            panes.axes(i, j, box, box, square=True)
            entry = _within(values[:, i, j], 5 * reach)
            panes.draw(i, j, entry.real, entry.imag, "Entry", NEW | {"width": 1.6}, showlegend=False)
    return panes.figure()
