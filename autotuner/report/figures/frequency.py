"""Plots against frequency: the loop beside the point -1, and the plant beside its measurement."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from autotuner.analysis.frequency import lag_phase, loop_transfer, plant_transfer
from autotuner.analysis.margins import margins
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant
from autotuner.model.response import FrequencyResponse
from autotuner.report.figures.style import AMBER, AMBER_WASH, FAINT, INK, LIMIT, NEW, OLD, draw, figure

_FAR = 30.0
_MOST_VARIANTS = 40


def nyquist_plot(
    plant: Plant,
    block: Block,
    peak: float,
    new: Mapping[str, Gains],
    old: Mapping[str, Gains],
    variants: Sequence[Plant] = (),
) -> go.Figure:
    """Loops by name, with the circles that bound |S| and |T| by `peak`. `variants` are drawn under the new gains."""
    plot = figure("Real part", "Imaginary part")
    turn = np.exp(1j * np.linspace(0, math.tau, 121))
    for_s, for_t = turn / peak - 1, (turn - peak) * peak / (peak**2 - 1)
    draw(plot, turn.real, turn.imag, "|L| = 1", {"color": FAINT, "width": 1}, showlegend=False, hoverinfo="skip")
    shading = {"fill": "toself", "fillcolor": AMBER_WASH, "hoverinfo": "skip", "legendrank": 2000}
    draw(plot, for_s.real, for_s.imag, f"Ms = {peak:g}", {"color": AMBER, "width": 1.2}, **shading)
    draw(plot, for_t.real, for_t.imag, f"Mt = {peak:g}", LIMIT, hoverinfo="name", showlegend=False)
    for gains in new.values():
        omega = _frequencies(plant, gains, block)[::2]
        loci = [_locus(variant, gains, block, omega) for variant in variants[:_MOST_VARIANTS]]
        if loci:
            joined = np.concatenate([np.append(locus, np.nan) for locus in loci]).astype(np.complex64)
            faint = {"color": "rgba(43, 93, 140, 0.22)", "width": 1}
            draw(plot, joined.real, joined.imag, "Uncertainty", faint, hoverinfo="skip", legendrank=1500)
    for loops, line in ((old, OLD), (new, NEW)):
        for name, gains in loops.items():
            omega = _frequencies(plant, gains, block)
            locus = _locus(plant, gains, block, omega)
            hover = {"customdata": math.tau / omega, "hovertemplate": "period %{customdata:.3~g} s"}
            draw(plot, locus.real, locus.imag, name, line, **hover)
    marker = {"symbol": "cross-thin", "size": 10, "line": {"color": INK, "width": 1.5}}
    plot.add_scatter(x=[-1], y=[0], mode="markers", marker=marker, showlegend=False, hoverinfo="skip")
    zero = {"zeroline": True, "zerolinecolor": FAINT, "dtick": 0.5}
    return plot.update_layout(
        xaxis={"range": [-2.2, 0.8], **zero}, yaxis={"range": [-1.5, 0.85], "scaleanchor": "x", **zero}
    )


def _frequencies(plant: Plant, gains: Gains, block: Block) -> Floats:
    found = margins(plant, gains, block)
    marks = [omega for omega in (*found.crossovers, *found.phase_crossovers[:1], found.ms_omega) if omega] or [1.0]
    top = min(30 * max(marks), math.pi / block.scan if block.scan else math.inf)
    top = min(top, 40 / plant.delay) if plant.delay else top
    # Dead time winds the curve evenly with frequency, which a logarithmic grid alone would draw as a polygon.
    return np.union1d(np.geomspace(min(*marks, top) / 30, top, 300), np.linspace(top / 400, top, 400))


def _locus(plant: Plant, gains: Gains, block: Block, omega: Floats) -> Complexes:
    values = loop_transfer(plant, gains, block).at(omega)
    # Across a resonance that the grid misses, a straight line would go where the loop does not.
    leaps = abs(np.diff(values, prepend=values[0])) > 0.5 * np.maximum(1, abs(values))
    return np.where((abs(values) < _FAR) & ~leaps, values, np.nan)


def frequency_response_plot(measured: FrequencyResponse, plant: Plant | None) -> go.Figure:
    """Measured points with bars of two standard deviations, over the model."""
    omega, gain, phase, error = np.array([(p.omega, p.gain, p.phase, p.error) for p in measured.points]).T
    plot = figure("Frequency, rad/s", "Gain, PV per OP", "Phase, °")
    if plant:
        grid = np.geomspace(omega.min() / 8, omega.max() * 2, 200)
        draw(plot, grid, abs(plant.response(grid)), "Model", NEW)
        model = lag_phase(plant_transfer(plant, None), grid) + (math.pi if plant.sign < 0 else 0.0)
        model += math.tau * round(float(np.median(phase - np.interp(omega, grid, model))) / math.tau)
        draw(plot, grid, np.degrees(model), "Model", NEW, yaxis="y2")
    for axis, values, spread in (("y", gain, gain * error), ("y2", np.degrees(phase), np.degrees(error))):
        plot.add_scatter(
            x=omega,
            y=values,
            yaxis=axis,
            name="Measured",
            legendgroup="Measured",
            showlegend=axis == "y",
            mode="markers",
            marker={"color": INK, "size": 7},
            error_y={"array": 2 * spread, "thickness": 1, "width": 3, "color": INK},
        )
    decades = {"type": "log", "tickformat": "~g"}
    gain_axis = {"domain": [0.54, 1], "tickvals": _log_ticks(plot.data[0].y), **decades}
    frequency_axis = {"tickvals": _log_ticks(plot.data[0].x), **decades}
    return plot.update_layout(xaxis=frequency_axis, yaxis=gain_axis, yaxis2={"domain": [0, 0.46]})


def _log_ticks(values: Floats) -> list[float]:
    low, high = np.log10([min(values), max(values)])
    steps = (1, 2, 5) if high - low < 2 else (1,)
    return [step * 10.0**decade for decade in range(math.floor(low) - 1, math.ceil(high) + 1) for step in steps]
