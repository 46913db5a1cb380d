"""A model and gains for it: what a run, a fitted file and a design have in common, and the sections that show it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from autotuner.analysis.certificate import Certificate
from autotuner.analysis.intervals import corners
from autotuner.analysis.margins import margins, ultimate
from autotuner.analysis.performance import load_iae, op_noise
from autotuner.analysis.region import region
from autotuner.design.advice import scan_advice, trade_off
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.identify.replay import fitted_pv
from autotuner.model.block import Block
from autotuner.model.estimate import Estimate, Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.record import Record
from autotuner.model.response import FrequencyResponse
from autotuner.report.comparison import Comparison, Upsets
from autotuner.report.figures.frequency import frequency_response_plot, nyquist_plot
from autotuner.report.figures.goal import reachable_margins_plot, stable_region_plot, trade_off_plot
from autotuner.report.figures.time import model_fit_plot, trend_plot
from autotuner.report.page import Banner, Page, Section
from autotuner.report.words import duration, goal_in_words, model_facts, number


@dataclass(frozen=True)
class Study:
    """Whatever is None drops out of the report."""

    estimate: Estimate
    block: Block
    goal: Goal
    gains: Gains | None = None
    certificate: Certificate | None = None
    previous: Gains | None = None
    record: Record | None = None
    response: FrequencyResponse | None = None
    others: tuple[Plant, ...] = ()
    upsets: Upsets = field(default_factory=Upsets)
    names: tuple[str, str] = ("Before", "New")
    """What to call `previous` and `gains`."""

    @property
    def comparison(self) -> Comparison:
        old = {self.names[0]: self.previous} if self.previous and self.previous != self.gains else {}
        return Comparison(
            self.estimate, self.block, self.upsets, {self.names[1]: self.gains} if self.gains else {}, old
        )


def study_page(title: str, study: Study, reason: str | None = None, warnings: Sequence[str] = ()) -> Page:
    """A report on a model that no PLC is attached to."""
    if study.gains is None:
        verdict = Banner("No gains", reason or "", "warning", warnings)
    elif study.certificate and not study.certificate.passed:
        verdict = Banner("These gains do not meet the goal", reason or "", "warning", warnings)
    else:
        verdict = Banner(str(study.gains), reason or study.comparison.headline(), "normal", warnings)
    recorded = [Section("The record", trend_plot([study.record]), wide=True)] if study.record else []
    scan = duration(study.block.scan) if study.block.scan else "continuous"
    sections = (*study.comparison.table(), *judgement(study), *evidence(study), *recorded, details(study))
    return Page(title, f"Goal: {goal_in_words(study.goal)} · scan {scan}", verdict, sections)


def judgement(study: Study) -> Iterator[Section]:
    """The certificate, or without gains what could be had instead."""
    yield from _reach(study)
    if found := study.certificate:
        title = "Certificate: passed" if found.passed else "Certificate: not passed"
        yield Section(title, statements=found.sentences, problems=found.reasons)


def evidence(study: Study) -> Iterator[Section]:
    """The plots, from what the gains will do back to what was measured."""
    estimate, goal, comparison = study.estimate, study.goal, study.comparison
    plant = estimate.plant
    yield from comparison.responses()
    if comparison.new or comparison.old:
        variants = (*study.others, *(corners(plant, goal.uncertainty) if goal.uncertainty else ()), *estimate.plausible)
        plot = nyquist_plot(plant, study.block, goal.ms, comparison.new, comparison.old, variants)
        note = "The further from −1, the more robust. The goal keeps the curve out of the Ms and dotted Mt circles."
        yield Section("Nyquist plot", plot, notes=[note])
    if study.gains and len(slices := region(plant, study.gains, study.block)) > 1:
        note = "The loop stays stable while process gain and dead time, changing together, stay in the shaded area."
        plot = stable_region_plot(slices, plant.delay, goal.uncertainty)
        yield Section("How far the plant may change", plot, notes=[note])
    yield from _trade_offs(study)
    if study.record is not None and study.block.scan:
        plot = model_fit_plot(study.record, fitted_pv(study.record, plant, study.block.scan))
        note = f"The model accounts for {math.floor(1000 * estimate.explained) / 10:g}% of the variation in PV."
        yield Section("Model fit", plot, notes=[note])
    if study.response and study.response.points:
        note = "The points were measured without a model. Their bars reach two standard deviations."
        yield Section("Frequency response", frequency_response_plot(study.response, plant), notes=[note])


def _trade_offs(study: Study) -> Iterator[Section]:
    estimate, block, goal, gains = study.estimate, study.block, study.goal, study.gains
    plant, noise = estimate.plant, estimate.noise if estimate.noise.sigma else Noise(1.0)
    curves = trade_off(plant, block, goal, noise=noise, plausible=estimate.plausible, others=study.others)
    by_peak = by_noise = None
    if gains and math.isfinite(iae := load_iae(plant, gains, block)):
        by_peak, by_noise = (margins(plant, gains, block).peak, iae), (op_noise(plant, gains, block, noise), iae)
    if len(curves.by_peak) > 1:
        plot = trade_off_plot("Sensitivity peak", [(each.peak, each.iae) for each in curves.by_peak], by_peak)
        note = f"IAE is the integrated error after a load of 1 OP unit. {scan_advice(plant, block, goal).sentence}"
        yield Section("What robustness costs", plot, notes=[note])
    if curves.by_noise:
        options = [*curves.by_noise, *(each for each in curves.by_peak if each.setting == goal.ms)]
        axis = "OP noise, standard deviation" if estimate.noise.sigma else "OP noise for each unit of PV noise"
        plot = trade_off_plot(axis, [(each.op_noise, each.iae) for each in options], by_noise)
        note = f"At a peak of {goal.ms:g}. To spare the valve, give the goal an op_noise."
        yield Section("What a calmer valve costs", plot, notes=[note])


def _reach(study: Study) -> Iterator[Section]:
    """Where the goal was not met, the margins that could be."""
    if study.gains is not None:
        return
    estimate = study.estimate
    try:
        design(
            estimate.plant,
            study.block,
            study.goal,
            noise=estimate.noise,
            plausible=estimate.plausible,
            others=study.others,
        )
    except Unreachable as refusal:
        if refusal.reachable:
            note = f"Blue pairs can be had {'exactly' if refusal.reachable.exact else 'or bettered'} on this model."
            plot = reachable_margins_plot(refusal.reachable, study.goal)
            yield Section("Margins within reach", plot, notes=[note])


def details(study: Study) -> Section:
    estimate = study.estimate
    facts = [("Kind", estimate.structure)] if estimate.structure else []
    facts += model_facts(estimate.plant)
    if point := ultimate(estimate.plant, study.block.scan):
        facts.append(("Ultimate gain and period", f"{number(point.ku)}, {duration(point.tu)}"))
    if estimate.noise.sigma:
        facts.append(("Sensor noise, standard deviation", number(estimate.noise.sigma, 2)))
    return Section("The model", facts=facts, wide=True)
