"""The report on a recorded file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from autotuner.analysis.certificate import Certificate
from autotuner.analysis.coupled.certificate import CoupledCertificate
from autotuner.model.record import Record
from autotuner.report.coupled.findings import CoupledStudy
from autotuner.report.coupled.study import coupled_page
from autotuner.report.figures.time import model_fit_plot, trend_plot
from autotuner.report.page import Banner, Page, Section, Table
from autotuner.report.recorded.words import fit_facts, reading_facts, settings_rows
from autotuner.report.study import Study, study_page
from autotuner.runs.recorded.result import FileResult


def file_page(result: FileResult) -> Page:
    page = _design_page(result)
    settings = []
    if result.loop_settings:
        head, *rows = settings_rows(result)
        settings = [Section(f"Settings: {result.dialect.title}", table=Table(head, rows, 1), notes=result.notes)]
    findings = result.health.findings if result.health else ()
    reading = Section("The file", facts=[*reading_facts(result), *fit_facts(result)], problems=findings)
    return replace(page, sections=(*settings, reading, *_plots(result), *page.sections))


def _design_page(result: FileResult) -> Page:
    name, size, certificate = result.name, len(result.models), result.certificate
    if isinstance(certificate, Certificate):
        study = Study(result.models[0].estimate(), result.block, result.goal, result.gains, certificate)
        return study_page(name, study, None, result.warnings)
    if isinstance(certificate, CoupledCertificate):
        coupled = CoupledStudy(
            result.group, [result.block] * size, [result.goal] * size, result.loop_gains, certificate
        )
        return coupled_page(name, coupled, None, result.warnings)
    return Page(name, verdict=Banner("No gains", result.reason or "", "warning", result.warnings))


def _plots(result: FileResult) -> Iterator[Section]:
    several = len(result.shown) > 1
    for op, record in zip(result.columns["op"], result.shown, strict=True):
        title = f"The record of {op}" if several else "The record"
        yield Section(title, trend_plot([record]), wide=not result.models)
    for pv, model in zip(result.columns["pv"], result.models, strict=False):
        fitted = model.fitted
        rows = fitted.time >= 0  # the rest that --op-before states was not measured
        time, blank = fitted.time[rows], np.zeros(rows.sum())
        plot = model_fit_plot(Record(time, fitted.measured[rows], blank, blank, time), fitted.modelled[rows])
        note = "The model is driven by OP alone. Its starting state and any load steps are estimated."
        yield Section(f"Model fit of {pv}" if several else "Model fit", plot, notes=[note])
