"""What `array` shows on a terminal."""

from pathlib import Path

from autotuner.cli.hints import as_typed
from autotuner.cli.row.job import Outcome
from autotuner.cli.views.result import headline_of
from autotuner.cli.views.sections import show_sections
from autotuner.cli.views.terminal import printable, terminal
from autotuner.report.row_page import tables
from autotuner.report.words import duration, model_facts


def show(outcome: Outcome, config: Path | None) -> None:
    console, study = terminal(), outcome.study
    if study:
        show_sections(study.verdict, tables(study))
        if study.measured:
            facts = "; ".join(f"{name.lower()} {value}" for name, value in model_facts(study.row.zone.plant))
            console.print(f"\nOne zone alone: {facts}.")
    for run in outcome.runs:
        headline, style = headline_of(run)
        what = "Bump test" if run.kind == "tune" else "Writing"
        console.print(f"{what}: {headline}" + (f"  (run {run.run})" if config else ""), style=style)
        if effort := run.experiment:
            console.print(f"It took {duration(effort.seconds)}, and PV moved by up to {effort.pv_peak:.3g}.")
        for sentence in filter(None, (run.reason, *(f"warning: {warning}" for warning in run.warnings))):
            console.print(printable(sentence))
    if not (config and study and outcome.runs):
        return
    last, where = outcome.runs[-1], printable(as_typed(config))
    if last.status == "applied":
        console.print(f"To undo: autotuner rollback {where} {last.run}")
    elif last.status == "finished" and "diagonal" in study.made and study.row.law == "pid":
        console.print(f"To write the diagonal design: autotuner array {where} {last.run} --apply")
