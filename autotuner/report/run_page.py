"""The report on one run, whatever became of it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from autotuner.model.record import Record
from autotuner.report.comparison import Upsets
from autotuner.report.figures.time import trend_plot
from autotuner.report.page import Banner, Level, Page, Section, Table, write_page
from autotuner.report.study import Study, details, evidence, judgement
from autotuner.report.words import duration, goal_in_words, number
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.result import Result

# The headline, its level, and what the earlier gains and the run's own are called.
_STATUS: dict[str, tuple[str, Level, tuple[str, str]]] = {
    "running": ("This run has not finished", "warning", ("Before", "New")),
    "proposed": ("New gains are proposed. The PLC still has its own.", "normal", ("Present", "Proposed")),
    "applied": ("The new gains are in the PLC", "normal", ("Before", "Applied")),
    "kept": ("The present gains are kept", "normal", ("Before", "Present")),
    "finished": ("The run has finished, with no gain changed", "normal", ("Present", "Present")),
    "refused": ("Refused: the gains were left as they were", "warning", ("Present", "Not written")),
    "aborted": ("The run was stopped", "warning", ("Before", "Not kept")),
    "rolled_back": ("Rolled back: the earlier gains are in the PLC again", "warning", ("Restored", "Tried")),
}


def write_report(result: Result, path: Path) -> None:
    write_page(run_page(result), path)


def run_page(result: Result) -> Page:
    if isinstance(result, CoupledResult):
        from autotuner.report.coupled.run_page import coupled_run_page  # it builds on this module

        return coupled_run_page(result)
    study = _study(result)
    sections = [*settings(result), *trends(result)]
    if study:
        judged = (replace(section, stacked=True) for section in judgement(study))
        summary = [*study.comparison.table(), *settings(result), *judged]
        sections = [*summary, *trends(result), *evidence(study), details(study)]
    about = (result.config.description, f"{result.started:%Y-%m-%d %H:%M} UTC", f"run {result.run}")
    return Page(result.loop, " · ".join(filter(None, about)), verdict(result, study), (*sections, _facts(result)))


def decision_page(result: Result) -> Page:
    """What an operator decides by, out of the whole report. It is quick enough to follow a slider."""
    study = None if isinstance(result, CoupledResult) else _study(result)
    if study is None:
        return run_page(result)
    responses = list(study.comparison.responses())
    sections = (*study.comparison.table(), *responses[:1], *judgement(study), *settings(result))
    return Page(result.loop, verdict=verdict(result, study), sections=sections)


def _names(result: Result) -> tuple[str, str]:
    asked_for = result.kind == "rollback" and result.status == "rolled_back"
    return ("Replaced", "Restored") if asked_for else _STATUS[result.status][2]


def verdict(result: Result, study: Study | None) -> Banner:
    headline, level, _ = _STATUS[result.status]
    text = result.reason or (study.comparison.headline() if study and study.gains else "")
    if result.stranded:
        headline, level = "This loop needs a person: check its mode, output and gains", "alarm"
    elif result.exit_code == 0:
        level = "warning" if _distrust(result) else "normal"
    return Banner(headline, text, level, result.warnings)


def _distrust(result: Result) -> str | None:
    """Why nobody should type in the run's gains."""
    if result.status != "proposed":
        return None
    if not result.settings:
        return "See the warning above."
    return "They fail the certificate." if result.certificate and not result.certificate.passed else None


def _study(result: Result) -> Study | None:
    if result.estimate is None:
        return None
    low, high = result.op_range
    record = _usable(result.record)
    op = min(max(float(record.op[0]), low), high) if record else (low + high) / 2
    # Steps of the size that the engineer allowed, in the direction in which OP has more room to answer them.
    towards = 1 if op < (low + high) / 2 else -1
    load = -towards * min(result.limits.op_step, (high - low) / 4)
    setpoint = towards * result.estimate.plant.sign * result.limits.pv_deviation
    if low <= op + result.limits.op_step <= high and low <= op - result.limits.op_step <= high:
        load, setpoint = abs(load), abs(setpoint)
    return Study(
        result.estimate,
        result.block,
        result.goal,
        gains=result.gains,
        certificate=result.certificate,
        previous=result.previous,
        record=record,
        response=result.response,
        others=result.others,
        upsets=Upsets(load, setpoint, op, result.op_range),
        names=_names(result),
    )


def _usable(record: Record | None) -> Record | None:
    return record if record is not None and len(record.time) > 1 else None


def settings(result: Result) -> Iterator[Section]:
    dialect, (before, after) = result.dialect, _names(result)
    offered = result.exit_code == 0 and not _distrust(result)
    columns = {before: result.previous_settings, after: result.settings if offered else {}}
    columns = {name: values for name, values in columns.items() if values}
    if result.status == "kept" and len(columns) > 1:
        del columns[before]
    if not columns:
        return
    rows = [
        (
            dialect.label(role),
            *(_typed(values[role]) for values in columns.values()),
            dialect.unit(role),
            getattr(result.config.tags, role),
        )
        for role in result.config.gain_roles
    ]
    to_type = offered and result.status == "proposed"
    notes = [f"{dialect.title}. {dialect.checked}"]
    if to_type and dialect.manual_times_gain:
        notes.insert(0, "This block's output jumps in proportion to its gain, in manual too. Use autotuner apply.")
    elif to_type and dialect.bump != "none":
        by_hand = "in manual" if dialect.tracks_manual else "in small steps"
        notes.insert(0, f"To avoid a bump, enter them {by_hand}, or let autotuner apply write them.")
    table = Table(("", *columns, "Unit", "Tag"), rows, len(columns) if after in columns else None)
    problems = [f"The proposed settings are not shown. {why}"] if (why := _distrust(result)) else []
    yield Section("What to type into the PLC" if to_type else "Settings", table=table, notes=notes, problems=problems)


def _typed(value: float) -> str:
    """Four digits, but every digit of a whole number: a register may hold 123456 ms."""
    return number(value, 9 if math.isfinite(value) and value == round(value) else 4)


def trends(result: Result) -> Iterator[Section]:
    record, watch = _usable(result.record), _usable(result.watch)
    written = {} if result.written_at is None else {"Gains written": result.written_at}
    # A later run shows the test of the run that it follows, which had a clock and limits of its own.
    own = result.kind == "tune"
    if record and own:
        pv, op, limits = record.pv[0], record.op[0], result.limits
        op_limits = max(op - limits.op_step, result.op_range[0]), min(op + limits.op_step, result.op_range[1])
        pv_limits = pv - limits.pv_deviation, pv + limits.pv_deviation
        plot = trend_plot([record, watch] if watch else [record], pv_limits, op_limits, written)
        yield Section("Trend", plot, wide=True, notes=list(_effort(result)))
    elif record:
        yield Section("The earlier test", trend_plot([record]), wide=True)
    if watch and not (record and own) and result.kind != "rollback":  # a rollback is not watched
        yield Section("After the write", trend_plot([watch], events=written), wide=True)


def _effort(result: Result) -> Iterator[str]:
    if effort := result.experiment:
        yield (
            f"The test took {duration(effort.seconds)}. PV moved by at most {number(effort.pv_peak, 2)} of the "
            f"{number(result.limits.pv_deviation)} allowed, and OP by {number(effort.op_peak, 2)} of "
            f"{number(result.limits.op_step)}."
        )


def _facts(result: Result) -> Section:
    facts = [
        ("Method", f"{result.method}, through the {result.inject}"),
        ("Goal", goal_in_words(result.goal)),
        ("Block", f"{result.dialect.name}, scan {duration(result.config.scan)}"),
        ("Ranges", "PV {:g} to {:g}, OP {:g} to {:g}".format(*result.pv_range, *result.op_range)),
    ]
    if result.sources:
        facts.append((f"{result.kind.capitalize()} of", ", ".join(result.sources)))
    return Section("The run", facts=facts, notes=result.notes, wide=True)
