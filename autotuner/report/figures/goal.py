"""Plots of a design against its goal: what the loop survives, what robustness costs, and what can be had at all."""

from collections.abc import Sequence

import plotly.graph_objects as go

from autotuner.analysis.region import Slice
from autotuner.design.result import Reachable
from autotuner.model.goal import Goal, Intervals
from autotuner.report.figures.style import AMBER, BLUE, BLUE_WASH, GRID, INK, LIMIT, NEW, draw, figure, time_unit


def stable_region_plot(slices: Sequence[Slice], delay: float, stated: Intervals | None = None) -> go.Figure:
    """The process gains and dead times, changed together, under which the loop is stable."""
    bounded = [delay + each.delay_up for each in slices if each.delay_up is not None]
    at_model = min(slices, key=lambda each: abs(each.gain - 1)).delay_up
    top = 1.1 * min(max(bounded, default=3 * delay), 2 * (delay + at_model) if at_model else float("inf")) or 1.0
    unit, title = time_unit(top)
    factors = [each.gain for each in slices]
    longest = [(2 * top if each.delay_up is None else delay + each.delay_up) / unit for each in slices]
    shortest = [(0 if each.delay_down is None else delay - each.delay_down) / unit for each in slices]
    plot = figure("Process gain, times the model's", title.replace("Time", "Dead time"))
    shading = {"fill": "toself", "fillcolor": BLUE_WASH, "hoverinfo": "skip"}
    draw(plot, factors + factors[::-1], longest + shortest[::-1], "Stable", {"width": 0}, **shading)
    hover = "gain ×%{x:.3~g}: stable up to %{y:.3~g}<extra></extra>"
    draw(plot, factors, longest, "Stable", NEW | {"width": 1.6}, hovertemplate=hover)
    if stated:
        x = [1 + side * stated.gain for side in (-1, 1, 1, -1, -1)]
        y = [delay * (1 + side * stated.delay) / unit for side in (-1, -1, 1, 1, -1)]
        draw(plot, x, y, "Stated uncertainty", LIMIT)
    _mark(plot, 1, delay / unit, "Model", INK)
    return plot.update_layout(xaxis={"range": [factors[0], 1.08 * factors[-1]]}, yaxis={"range": [0, top / unit]})


def reachable_margins_plot(reachable: Reachable, goal: Goal) -> go.Figure:
    plot = figure("Gain margin", "Phase margin, °")
    met = [[min(row[column], 1) for row in reachable.met] for column in range(len(reachable.pm))]
    plot.add_heatmap(
        x=reachable.gm,
        y=reachable.pm,
        z=met,
        text=[["can be had" if cell else "out of reach" for cell in row] for row in met],
        hovertemplate="%{x:.3~g} with %{y:.3~g}°: %{text}<extra></extra>",
        colorscale=[[0, GRID], [1, "#9db7cf"]],
        zmin=0,
        zmax=1,
        xgap=1,
        ygap=1,
        showscale=False,
    )
    if goal.gm and goal.pm:
        _mark(plot, goal.gm, goal.pm, "Asked for", AMBER)
    elif goal.gm or goal.pm:
        (plot.add_vline if goal.gm else plot.add_hline)(goal.gm or goal.pm, line=LIMIT | {"width": 2})
    return plot.update_layout(showlegend=True, xaxis={"showgrid": False}, yaxis={"showgrid": False})


def trade_off_plot(against: str, curve: Sequence[tuple[float, float]], chosen: tuple[float, float] | None) -> go.Figure:
    """The least load IAE for each value of what it is traded `against`."""
    plot = figure(against, "Load IAE")
    settings, iae = zip(*sorted(curve), strict=True)
    draw(plot, settings, iae, "Best possible", {"color": INK, "width": 1.4})
    if chosen:
        _mark(plot, *chosen, "These gains", BLUE)
    return plot.update_yaxes(rangemode="tozero")


def _mark(plot: go.Figure, x: float, y: float, name: str, colour: str) -> None:
    marker = {"color": colour, "size": 11, "line": {"color": "white", "width": 1.5}}
    plot.add_scatter(x=[x], y=[y], name=name, mode="markers", marker=marker, cliponaxis=False)
