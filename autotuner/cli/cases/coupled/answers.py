"""`design` and `analyze` for a cascade or a group: the answer as JSON, on a terminal and as a page."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import typer

from autotuner.analysis.coupled.certificate import certificate_of
from autotuner.analysis.coupled.loci import coupled_margins
from autotuner.analysis.coupled.verdict import CoupledProblem
from autotuner.analysis.coupled.winding import unstable_poles
from autotuner.cli.cases.answers import Answer, save
from autotuner.cli.cases.coupled.case import CoupledCase
from autotuner.cli.views.sections import show_sections
from autotuner.control.pid import UNLIMITED
from autotuner.design.coupled.decoupler import propose_decoupler
from autotuner.design.coupled.order import plan_writes
from autotuner.design.coupled.tuning import design_for, keeping_times
from autotuner.design.result import Unreachable
from autotuner.documents import finite
from autotuner.errors import Refusal
from autotuner.model.coupled import INNER, Cascade, Group, System
from autotuner.model.gains import Gains
from autotuner.report.coupled.findings import CoupledStudy, findings, verdict


def _plain(system: System, gains: Sequence[Gains]) -> Any:
    return system.arrange([own.as_dict() for own in gains])


def _study(
    case: CoupledCase, problem: CoupledProblem, gains: Sequence[Gains] | None, previous: Sequence[Gains] | None
) -> tuple[CoupledStudy, list[str]]:
    """With the reason, if there is no safe way from the previous gains."""
    system, trial = problem.system, case.trial
    room = (-trial.valve_room, trial.valve_room) if trial.valve_room else UNLIMITED
    limits = [UNLIMITED if isinstance(system, Cascade) and i != INNER else room for i in range(system.size)]
    study = CoupledStudy(
        system, problem.blocks, problem.goals, gains, certificate_of(problem, gains) if gains else None, previous,
        problem.stated, load=trial.load, setpoint=trial.setpoint, op_limits=limits, local=trial.local,
    )  # fmt: skip
    try:
        writes = (
            plan_writes(system, problem.blocks, previous, gains, plausible=problem.stated) if gains and previous else ()
        )
    except Refusal as refusal:
        return study, [str(refusal)]
    return replace(study, writes=writes), []


def _answer(problem: CoupledProblem, study: CoupledStudy, notes: Sequence[str]) -> Answer:
    system, gains, found = problem.system, study.gains, study.margins
    answer: Answer = {"gains": None, "margins": None, "notes": list(notes)}
    if gains and found and study.certificate:
        answer |= {
            "stable": found.stable,
            "unstable_poles": unstable_poles(system, gains, problem.blocks),
            "gains": _plain(system, gains),
            "margins": system.arrange([each.as_dict() for each in found.loops]),
            "peaks": {"ms": found.ms, "mt": found.mt},
            "iae": system.arrange([finite(each) for each in study.iae]),
            "integrity": study.certificate.integrity,
            "warnings": study.certificate.warnings,
            "sentences": study.certificate.sentences,
        }
        if study.states_goal:
            answer["certificate"] = study.certificate.model_dump(mode="json")
        if problem.stated:
            every = [found, *(coupled_margins(each, gains, problem.blocks) for each in problem.stated)]
            robust = all(each.stable for each in every)
            worst = {f"worst_{key}": max(getattr(m, key) for m in every) if robust else None for key in ("ms", "mt")}
            answer |= {"robustly_stable": robust, **worst}
        if study.previous:
            loops = list(system.arrange(system.names)) if isinstance(system, Cascade) else range(1, system.size + 1)
            writes = [{"loop": loops[each.loop], "gains": each.after.as_dict()} for each in study.writes]
            answer["writes"] = writes if writes or list(study.previous) == list(gains) else None
    if study.interaction:
        answer["interaction"] = study.interaction.model_dump(mode="json")
        answer["coupling"] = study.coupling and asdict(study.coupling)
    if proposal := study.decoupling:
        answer["decoupler"] = {"matrix": proposal.matrix, "gains": _plain(system, proposal.design.gains)}
    return answer


def _deliver(case: CoupledCase, study: CoupledStudy, answer: Answer, report: Path | None, as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps(answer, allow_nan=False))
    else:
        show_sections(verdict(study, None, answer["notes"]), findings(study))
    if report:
        from autotuner.report.coupled.study import coupled_page  # plotly is slow to load

        save(coupled_page(case.path.stem, study, answer.get("reason"), answer["notes"]), report)


def design(case: CoupledCase, problem: CoupledProblem, report: Path | None, as_json: bool) -> None:
    """Gains in the case are the present ones, from which the order of writes is planned."""
    found = refusal = None
    try:
        found = keeping_times(problem, case.gains) if case.keep_times and case.gains else design_for(problem)
    except Unreachable as error:
        refusal = error
    study, notes = _study(case, problem, found.gains if found else None, case.previous or case.gains)
    if isinstance(problem.system, Group) and not any(goal.exact for goal in problem.goals):
        study = replace(study, decoupling=propose_decoupler(problem, found))
    others = found.alternatives if found else ()
    if not as_json:
        notes += [f"The same margins can be had with {'; '.join(map(str, gains))}." for gains in others]
    answer = _answer(problem, study, [*(found.notes if found else ()), *notes])
    answer |= {"alternatives": [_plain(problem.system, gains) for gains in others], "reason": refusal and str(refusal)}
    _deliver(case, study, answer, report, as_json)
    if refusal:
        raise refusal


def analyze(
    case: CoupledCase, problem: CoupledProblem, gains: Sequence[Gains], report: Path | None, as_json: bool
) -> None:
    study, notes = _study(case, problem, gains, case.previous)
    study = replace(study, states_goal=case.states_goal)
    _deliver(case, study, _answer(problem, study, notes), report, as_json)
