"""The comparison of the laws as tables and as plain data, for the terminal and the page alike."""

from typing import Any

from autotuner.control.law import Law
from autotuner.design.laws.contest import Contest, Contestant
from autotuner.design.laws.tuning import TITLES
from autotuner.report.page import Section, Table
from autotuner.report.words import goal_in_words, number


def _or(value: float | None, otherwise: str) -> str:
    return otherwise if value is None else number(value)


def laws(contest: Contest) -> Section:
    noisy = bool(contest.problem.noise.sigma)
    head = ["Law", "Load IAE", "SP IAE", "OP peak", "OP travel", "Peak", "Delay margin", "OP noise"][: 7 + noisy]
    rows = [
        [
            entry.title + " *" * entry.rings,
            *map(number, (entry.load.iae, entry.setpoint.iae, abs(entry.setpoint.op).max(), entry.setpoint.travel)),
            f"{entry.certificate.worst_peak:.2f}",
            _or(entry.certificate.delay_up, "any"),
            _or(entry.certificate.op_noise, "unbounded"),
        ][: len(head)]
        for entry in contest.entries
    ]
    notes = [
        f"All are tuned to one goal: {goal_in_words(contest.problem.goal).partition(', ')[2]}. The errors are after "
        "steps of 1, the OP figures after the step of SP, and the delay margin is in seconds."
    ]
    if any((entry.certificate.worst_peak or 0.0) < 0.97 * contest.problem.goal.ms for entry in contest.entries):
        notes.append("A law whose peak is well under the bound is held back by another, such as that on OP's moves.")
    if any(entry.rings for entry in contest.entries):
        notes.append("* OP rings from scan to scan, which would wear the valve.")
    notes += [f"{TITLES[name]} is left out. {why}" for name, why in contest.left_out.items()]
    strong = 1 if contest.problem.goal.aim == "load" else 2
    return Section("At equal robustness", table=Table(head, rows, strong), notes=notes, wide=True)


def scans(contest: Contest) -> Section:
    own, aim = contest.problem.block.scan or 0.0, contest.problem.goal.aim
    every = sorted({own, *contest.entries[0].by_scan})
    rows = [
        [entry.title, *(_or((entry.by_scan | {own: entry.error})[scan], "-") for scan in every), str(entry.controller)]
        for entry in contest.entries
    ]
    head = ["Law", *(f"{scan:g} s" for scan in every), f"Setting at {own:g} s"]
    return Section(f"IAE after a {aim} step against the scan", table=Table(head, rows, 1 + every.index(own)), wide=True)


def saturation(contest: Contest) -> Section:
    head = ["Anti-windup", "Brief: IAE", "overshoot, %", "Long: IAE", "stuck, s"]
    rows = [
        [
            f"{contest.title_of(each.law)}, {each.variant}" + " (in use)" * each.in_use,
            number(each.brief.iae),
            f"{each.overshoot:.0f}",
            number(each.recovery),
            number(each.stuck),
        ]
        for each in contest.saturation
    ]
    note = "Brief: a step of SP that OP can just follow. Long: SP is out of reach, and figures count from its return."
    return Section("With OP on a limit", table=Table(head, rows), notes=[note], wide=True)


def tables(contest: Contest) -> list[Section]:
    return [laws(contest), scans(contest), *([saturation(contest)] if contest.saturation else [])]


def _entry(entry: Contestant) -> dict[str, Any]:
    return {
        "law": entry.name,
        "setting": entry.controller.as_dict(),
        "load_iae": entry.load.iae,
        "setpoint_iae": entry.setpoint.iae,
        "setpoint_ise": entry.setpoint.ise,
        "op_peak": float(abs(entry.setpoint.op).max()),
        "op_travel": entry.setpoint.travel,
        "rings": entry.rings,
        "one_step_correction": isinstance(entry.controller, Law) and bool(entry.controller.correction.sections),
        "by_scan": [{"scan": scan, "iae": iae} for scan, iae in entry.by_scan.items()],
        "certificate": entry.certificate.model_dump(),
    }


def summary(contest: Contest) -> dict[str, Any]:
    problem, best = contest.problem, contest.best_law
    figures = "law", "variant", "in_use", "overshoot", "recovery", "stuck"
    return {
        "recommended": best.name if best and contest.pays else "pid",
        "verdict": ". ".join(contest.verdict),
        "best_law": best and best.name,
        "model": problem.plant.as_dict(),
        "scan": problem.block.scan,
        "goal": problem.goal.model_dump(exclude_none=True, exclude_unset=True),
        "laws": [_entry(entry) for entry in contest.entries],
        "left_out": contest.left_out,
        "saturation": [{key: getattr(s, key) for key in figures} | {"iae": s.brief.iae} for s in contest.saturation],
        "notes": list(contest.notes),
    }
