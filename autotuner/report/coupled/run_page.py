"""The report on a run on a cascade or a group, whatever became of it."""

from collections.abc import Iterator
from dataclasses import replace

from autotuner.analysis.coupled.verdict import CoupledProblem
from autotuner.design.coupled.decoupler import propose_decoupler
from autotuner.design.coupled.tuning import CoupledDesign
from autotuner.model.coupled import Group
from autotuner.report import run_page
from autotuner.report.coupled.findings import CoupledStudy
from autotuner.report.coupled.study import coupled_sections
from autotuner.report.page import Page, Section
from autotuner.report.words import duration
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.result import Result


def coupled_run_page(result: CoupledResult) -> Page:
    study = _study(result)
    sections = list(coupled_sections(study)) if study else []
    first_plot = next((place for place, section in enumerate(sections) if section.figure), len(sections))
    trusted = bool(result.joint_certificate and result.joint_certificate.passed) or result.kind == "rollback"
    members = [member if trusted else replace(member, settings={}) for member in result.members]
    settings = [each for member in members for each in _titled(member, run_page.settings(member))]
    trends = [each for member in members for each in _titled(member, run_page.trends(member))]
    if result.status == "proposed" and settings:
        advice = "Let `autotuner apply` write them. By hand, keep to the order of writes."
        settings[0] = replace(settings[0], notes=[advice, *settings[0].notes])
    layout = f"{result.layout.capitalize()} of {', '.join(result.names)}"
    about = (result.description, layout, f"{result.started:%Y-%m-%d %H:%M} UTC", f"run {result.run}")
    verdict = run_page.verdict(replace(result, settings=result.members[0].settings), None)
    if study and study.margins and study.margins.stable and not verdict.text:
        verdict = replace(
            verdict, text=f"They are stable together, with a sensitivity peak of {study.margins.peak:.2f}."
        )
    body = (*sections[:first_plot], *settings, *trends, *sections[first_plot:], _facts(result))
    return Page(result.loop, " · ".join(filter(None, about)), verdict, body)


def _titled(member: Result, sections: Iterator[Section]) -> Iterator[Section]:
    return (
        replace(section, title=f"{member.loop}: {section.title[0].lower()}{section.title[1:]}") for section in sections
    )


def _study(result: CoupledResult) -> CoupledStudy | None:
    model, members = result.model, result.members
    if model is None:
        return None
    study = CoupledStudy(
        model.system,
        [member.block for member in members],
        [member.goal for member in members],
        gains=result.all_gains if result.has_gains else None,
        certificate=result.joint_certificate,
        previous=result.all_previous,
        plausible=model.plausible,
        writes=result.order,
    )
    if isinstance(model.system, Group) and study.gains and study.margins and study.margins.stable:
        problem = CoupledProblem(model.system, tuple(study.blocks), tuple(study.goals), model.noises)
        design = CoupledDesign(tuple(study.gains), study.margins, study.iae)
        return replace(study, decoupling=propose_decoupler(problem, design))
    return study


def _facts(result: CoupledResult) -> Section:
    facts = [("Method", result.method)]
    facts += [(member.loop, f"{member.dialect.name}, scan {duration(member.config.scan)}") for member in result.members]
    if result.sources:
        facts.append((f"{result.kind.capitalize()} of", ", ".join(result.sources)))
    return Section("The run", facts=facts, notes=result.notes, wide=True)
