"""Plots against time: what happened, how the model fits it, and what the gains will do."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from autotuner.analysis.prediction import Prediction
from autotuner.model.arrays import Floats
from autotuner.model.record import Record
from autotuner.report.figures.style import GREY, INK, LIMIT, NEW, OLD, draw, figure, thinned, time_unit


def trend_plot(
    records: Sequence[Record],
    pv_limits: Sequence[float] = (),
    op_limits: Sequence[float] = (),
    events: Mapping[str, float] | None = None,
) -> go.Figure:
    """PV, SP and OP of records on one clock. The limits are drawn along the first."""
    unit, title = time_unit(records[-1].time[-1] - records[0].time[0])
    plot = figure(title, "PV", "OP")
    for record in records:
        time = record.time / unit
        draw(plot, *thinned(time, record.pv), "PV", {"color": INK, "width": 1.3})
        if np.isfinite(record.sp).any():
            draw(plot, *thinned(time, record.sp), "SP", OLD | {"shape": "hv", "width": 1.2})
        draw(plot, *thinned(time, record.op), "OP", NEW | {"shape": "hv", "width": 1.3}, yaxis="y2")
    for axis, limits in (("y", pv_limits), ("y2", op_limits)):
        for limit in limits:
            draw(plot, records[0].time[[0, -1]] / unit, [limit, limit], "Limits", LIMIT, yaxis=axis, hoverinfo="y")
    for name, when in (events or {}).items():
        at = {"x0": when / unit, "x1": when / unit, "y0": 0, "y1": 1, "yref": "paper"}
        label = {"text": f" {name}", "textposition": "end", "textangle": 0, "xanchor": "left", "yanchor": "top"}
        plot.add_shape(type="line", line={"color": GREY, "width": 1}, label=label, **at)
    return plot


def model_fit_plot(record: Record, fitted: Floats) -> go.Figure:
    unit, title = time_unit(record.time[-1] - record.time[0])
    plot, time = figure(title, "PV", "Difference"), record.time / unit
    draw(plot, *thinned(time, record.pv), "Measured", {"color": GREY, "width": 1})
    draw(plot, *thinned(time, fitted), "Model", NEW)
    draw(plot, *thinned(time, record.pv - fitted), "Measured", {"color": GREY, "width": 1}, yaxis="y2")
    return plot.update_layout(yaxis={"domain": [0.32, 1]}, yaxis2={"domain": [0, 0.24], "zeroline": True})


def responses_plot(
    new: Mapping[str, Prediction], old: Mapping[str, Prediction], setpoint: float, op_limits: Sequence[float]
) -> go.Figure:
    """Predicted steps by name. A limit on OP is drawn if a response comes to it."""
    everything = [*old.values(), *new.values()]
    end = everything[-1].time[-1]
    unit, title = time_unit(end)
    plot = figure(title, "Change in PV", "OP")
    draw(plot, [0, end / unit], [setpoint, setpoint], "SP", {"color": INK, "width": 0.8}, showlegend=False)
    for predictions, line in ((old, OLD), (new, NEW)):
        for name, prediction in predictions.items():
            draw(plot, *thinned(prediction.time / unit, prediction.pv), name, line)
            draw(plot, *thinned(prediction.time / unit, prediction.op), name, line, yaxis="y2")
    for limit in op_limits:
        if any(np.isclose(prediction.op, limit).any() for prediction in everything):
            draw(plot, [0, end / unit], [limit, limit], "OP limit", LIMIT, yaxis="y2")
    # A loop that runs away would flatten the one that does not.
    for axis, column in (("yaxis", "pv"), ("yaxis2", "op")):
        values = np.concatenate([getattr(prediction, column) for prediction in (new or old).values()])
        if any(each.settling is None and np.ptp(getattr(each, column)) > 20 * np.ptp(values) for each in old.values()):
            plot.update_layout(
                {axis: {"range": [values.min() - 3 * np.ptp(values), values.max() + 3 * np.ptp(values)]}}
            )
    return plot
