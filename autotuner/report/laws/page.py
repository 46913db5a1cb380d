"""The page that answers "would something better than PID pay here?"."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from autotuner.analysis.laws.simulation import Course
from autotuner.analysis.region import region
from autotuner.design.laws.contest import Contest, Contestant
from autotuner.report.figures.style import AMBER, BLUE, GREY, INK, LIMIT, NEW, OLD, draw, figure, thinned, time_unit
from autotuner.report.laws.tables import tables
from autotuner.report.page import Banner, Page, Section
from autotuner.report.words import model_facts

Line = dict[str, Any]
Curve = tuple[str, Course, Line, bool]
"""A name, its course, its line, and whether it is shown before the legend is clicked."""
THIN = [{"color": color, "width": 1.2, "dash": dash} for dash in ("solid", "dot") for color in (INK, AMBER, BLUE, GREY)]


def courses(curves: Sequence[Curve], start: float = 0.0) -> go.Figure:
    """PV and OP from `start`, for as long as any of the curves that are shown still moves."""
    end = start
    for _, course, _, shown in curves:
        moving = np.flatnonzero(abs(course.pv - course.pv[-1]) >= 0.01 * np.ptp(course.pv))
        end = max(end, start + 1.3 * (course.time[moving[-1]] - start) if shown else 0.0)
    unit, title = time_unit(end)
    plot = figure(title, "Change in PV", "Change in OP")
    for name, course, line, shown in curves:
        visible = shown or "legendonly"
        held = course.scan * np.arange(len(course.op), dtype=float)
        for time, values, axis, shape in ((course.time, course.pv, "y", "linear"), (held, course.op, "y2", "hv")):
            kept = (start <= time) & (time <= end)
            points = thinned(time[kept] / unit, values[kept])
            draw(plot, *points, name, line | {"shape": shape}, yaxis=axis, visible=visible)
    return plot


def _lines(contest: Contest) -> Iterator[tuple[Contestant, Line, bool]]:
    for index, entry in enumerate(contest.entries):
        chosen = entry is contest.best_law
        yield entry, NEW if chosen else THIN[index - 1] if index else OLD, chosen or not index


def _regions(contest: Contest) -> go.Figure:
    plant, block, intervals = contest.problem.plant, contest.problem.block, contest.problem.goal.uncertainty
    plot = figure("Process gain, times the model's", "Change in dead time, s")
    for entry, line, shown in _lines(contest):
        if shown:
            slices = [each for each in region(plant, entry.controller, block) if each.gain >= 0.5 and each.delay_up]
            gains = [each.gain for each in slices]
            less = [-(plant.delay if each.delay_down is None else each.delay_down) for each in slices]
            draw(plot, gains + gains[::-1], [each.delay_up for each in slices] + less[::-1], entry.title, line)
    if intervals:
        across, up = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
        draw(plot, 1 + across * intervals.gain, up * intervals.delay * plant.delay, "Uncertainty", LIMIT)
    return plot


def _windup(contest: Contest, law: str) -> Section:
    trials = [each for each in contest.saturation if each.law == law]
    curves = [(t.variant, t.long, NEW if t.in_use else THIN[index], True) for index, t in enumerate(trials)]
    back = float(trials[0].long.time[-1]) / 2
    return Section(f"{contest.title_of(law)}: leaving a long saturation", courses(curves, 0.97 * back))


def contest_page(title: str, contest: Contest) -> Page:
    laws, scans, *saturation = tables(contest)
    lines, hint = list(_lines(contest)), ["Click a name to show or hide its law."]
    sections = [
        laws,
        Section("A load step", courses([(e.title, e.load, *look) for e, *look in lines]), notes=hint),  # type: ignore[misc]
        Section("A step of SP", courses([(e.title, e.setpoint, *look) for e, *look in lines])),  # type: ignore[misc]
        scans,
        Section("Stable inside these lines", _regions(contest)),
        Section("The model", facts=model_facts(contest.problem.plant)),
    ]
    if best := contest.best_law:
        sections.append(Section(f"{best.title}: robustness", statements=best.certificate.sentences, stacked=True))
    sections += [*saturation, *(_windup(contest, law) for law in dict.fromkeys(s.law for s in contest.saturation))]
    headline, grounds = contest.verdict
    return Page(
        title, "PID against model-based control", Banner(headline, " ".join((grounds, *contest.notes))), sections
    )
