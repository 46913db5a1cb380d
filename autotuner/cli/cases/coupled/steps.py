"""`design` and `analyze` for a case that has step data in place of a plant."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import typer

from autotuner.analysis.coupled.variation import proof_index
from autotuner.cli.cases.answers import save
from autotuner.cli.cases.coupled.case import CoupledCase, StepFile
from autotuner.cli.views.sections import show_sections
from autotuner.design.coupled.from_steps import StepDesign, approximate, design_from_steps
from autotuner.design.result import Unreachable
from autotuner.identify.files.reading import content_of, read_recording
from autotuner.identify.steps import step_responses
from autotuner.model.gains import Gains
from autotuner.model.steps import StepResponses
from autotuner.report.coupled.steps import step_findings, step_plot
from autotuner.report.page import Banner, Page


def _read(case: CoupledCase, source: StepFile) -> tuple[StepResponses, tuple[str, ...]]:
    path, columns = case.path.parent / source.file, {"op": tuple(map(str, source.op)), "pv": tuple(map(str, source.pv))}
    recording = read_recording(content_of(path), str(path), source.model_copy(update=columns))
    good = np.isfinite(recording.op).all(axis=0) & np.isfinite(recording.pv).all(axis=0)
    steps = step_responses(recording.time[good], recording.op[:, good], recording.pv[:, good])
    return steps.behind(np.array(case.decoupler)) if case.decoupler else steps, recording.notes


def _deliver(
    case: CoupledCase, steps: StepResponses, found: StepDesign, verdict: Banner, report: Path | None, answer: object
) -> None:
    sections = list(step_findings(case.names, found))
    if answer:
        typer.echo(json.dumps(answer, allow_nan=False))
    else:
        show_sections(verdict, sections)
    if report:
        save(Page(case.path.stem, "From step data", verdict, [*sections, step_plot(steps, found)]), report)


def design(case: CoupledCase, source: StepFile, report: Path | None, as_json: bool) -> None:
    steps, notes = _read(case, source)
    found = design_from_steps(steps, case.blocks, case.goals)
    headline = "Gains that the step data prove stable" if found.gains else "No gains can be proved for these loops"
    verdict = Banner(headline, " ".join(found.sentences), "normal" if found.gains else "warning", notes)
    answer: dict[str, object] = {**asdict(found), "alternatives": [], "margins": None, "notes": notes}
    _deliver(case, steps, found, verdict, report, as_json and answer)
    if not found.gains:
        raise Unreachable(
            f"{found.sentences[0]} Build the decoupler, or fit a model to the record with `autotuner fit`."
        )


def analyze(case: CoupledCase, source: StepFile, gains: Sequence[Gains], report: Path | None, as_json: bool) -> None:
    steps, notes = _read(case, source)
    model, bounds = approximate(steps)
    index = proof_index(model, bounds, gains, case.blocks)
    if index < 1:
        verdict = Banner("Proved stable, also with any loops in manual", f"The index is {index:.2f}.", "normal", notes)
    else:
        why = f"The index is {index:.2f}, not below 1" if math.isfinite(index) else "A loop is unstable on its model"
        verdict = Banner("Not proved stable", f"{why}. Step data cannot prove instability.", "warning", notes)
    variation = tuple(map(tuple, bounds.variation.tolist()))
    found = StepDesign(tuple(gains), index if math.isfinite(index) else None, model, variation)
    answer = {**asdict(found), "stable": index < 1 or None, "margins": None, "notes": notes}
    _deliver(case, steps, found, verdict, report, as_json and answer)
