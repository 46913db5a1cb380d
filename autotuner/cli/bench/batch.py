"""Runs the cases on all cores, and shows how they went."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text
from threadpoolctl import threadpool_limits

from autotuner.cli.bench.cases import BenchCase
from autotuner.cli.bench.scoring import run_case
from autotuner.cli.views.result import show
from autotuner.experiments.methods import warm_up
from autotuner.report.bench_page import Score, bench_page, plant_table, summary_rows
from autotuner.report.page import write_page
from autotuner.report.run_page import write_report
from autotuner.runs.result import Result
from autotuner.runs.workers import Workers

LISTED_IN_FULL = 12
MOST_JOBS = 61  # Windows allows no larger pool of processes


def run_batch(cases: list[BenchCase], title: str, jobs: int | None, report: Path | None, as_json: bool) -> None:
    errors, scores = Console(stderr=True), []
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    result = None
    with Progress(*columns, console=errors, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Tuning", total=len(cases))
        for line, score, result in _outcomes(cases, jobs):  # noqa: B007 - the last result is the only one
            scores.append(score)
            if as_json:
                typer.echo(json.dumps(line))
            progress.advance(task)
    if result and not as_json:
        _show_rehearsal(result, scores[0])
    else:
        _show(errors if as_json else Console(), scores, title)
    if report and result:
        write_report(result, report)
    elif report:
        write_page(bench_page(title, scores), report)
    if report:
        errors.print(Text(f"Report: {report}"))


def _outcomes(cases: list[BenchCase], jobs: int | None) -> Iterator[tuple[dict[str, Any], Score, Result | None]]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(jobs or cores, len(cases), MOST_JOBS)
    warm_up()  # here first, so that the workers find the kernels compiled
    with ExitStack() as stack:
        if count == 1:
            stack.enter_context(threadpool_limits(1))
            yield from map(partial(run_case, whole=len(cases) == 1), cases)
        else:
            workers = Workers(count)
            stack.callback(workers.shutdown)
            yield from (job.result() for job in [workers.submit(run_case, case) for case in cases])


def _show_rehearsal(result: Result, score: Score) -> None:
    """What `tune` would print, and then what only a simulator can know."""
    show(replace(result, loop=score.id), None)
    _, verdict, peak, iae, _, used, _ = plant_table([score]).rows[0]
    if score.peak is not None:
        typer.echo(
            f"\nOn the true plant the tune is {verdict}: the larger of Ms and Mt is {peak}, the error after a load is "
            f"{iae} times the least possible, and PV used {used} of its limit."
        )


def _show(console: Console, scores: list[Score], title: str) -> None:
    listed = scores if len(scores) <= LISTED_IN_FULL else [score for score in scores if not score.good]
    if listed:
        plants = plant_table(listed[: 2 * LISTED_IN_FULL])
        table = Table(*plants.head, box=None, title=None if listed is scores else "Not good", title_justify="left")
        for row in plants.rows:
            table.add_row(*map(Text, row))
        console.print(table, "")
    summary = Table(box=None, show_header=False)
    for name, value in summary_rows(scores):
        summary.add_row(name, value)
    console.print(Text(title, "bold"), summary)
