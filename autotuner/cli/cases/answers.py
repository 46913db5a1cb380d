"""The answers of `design` and `analyze` as plain data: what --json prints, and what the terminal view reads."""

import math
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from autotuner.analysis.certificate import Certificate, certify, survives
from autotuner.analysis.intervals import disc_test, worst_case
from autotuner.analysis.margins import margins, ultimate
from autotuner.analysis.measured import caveats, measured_margins, strays
from autotuner.analysis.performance import load_iae, op_noise, overshoot
from autotuner.analysis.region import delay_room, region
from autotuner.cli.cases.case import Case
from autotuner.design.advice import scan_advice, trade_off
from autotuner.design.measured import design_from_response
from autotuner.design.result import Design, Unreachable
from autotuner.design.tuning import design
from autotuner.documents import finite
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.report.page import Page, write_page

Answer = dict[str, Any]


def _bounded(fields: list[tuple[str, Any]]) -> Answer:
    return {key: None if value == math.inf else value for key, value in fields}


def _certificate(case: Case, gains: Gains, block: Block) -> Certificate:
    model = case.estimate
    found = certify(
        model.plant, gains, block, case.goal, noise=model.noise, plausible=model.plausible, others=case.others
    )
    if case.measured and strays(measured_margins(case.measured[1], gains, block), case.goal.ms):
        reason = "The measured points themselves put the loop beyond the bound on the peak."
        return found.model_copy(update={"passed": False, "reasons": (*found.reasons, reason)})
    return found


def _over_uncertainty(case: Case, gains: Gains, block: Block) -> Answer:
    plant, intervals = case.estimate.plant, case.goal.uncertainty
    if not (intervals or case.others):
        return {}
    plants = (plant, *case.others)
    if intervals:
        peaks = [(worst.ms, worst.mt) for worst in (worst_case(p, gains, block, intervals) for p in plants)]
    else:
        peaks = [(m.ms, m.mt) if m.stable else (math.inf, math.inf) for m in (margins(p, gains, block) for p in plants)]
    ms, mt = (finite(max(column)) for column in zip(*peaks, strict=True))
    answer: Answer = {"robustly_stable": ms is not None, "worst_ms": ms, "worst_mt": mt}
    if intervals and not case.others and margins(plant, gains, block).stable:
        answer["multiplicative"] = asdict(disc_test(plant, gains, block, intervals))
    return answer


def analysis(case: Case, gains: Gains, block: Block, with_certificate: bool) -> Answer:
    plant, noise = case.estimate.plant, case.estimate.noise
    found = modelled = margins(plant, gains, block)
    notes, sentences = [], []
    if case.measured:
        found = measured_margins(case.measured[1], gains, block)
        notes = caveats(*case.measured, found)
    if found.stable:
        up, down = (found.delay, None) if case.measured else delay_room(plant, gains, block, found)
        found, sentences = replace(found, delay=up), survives(found, up, down)
    elif gains.kp * plant.sign < 0:
        notes.append("kp has the opposite sign to the process gain.")
    settles, limit = found.stable and modelled.stable, ultimate(plant, block.scan)
    answer = {
        "stable": found.stable,
        "gains": gains.as_dict(),
        "margins": found.as_dict(),
        **_over_uncertainty(case, gains, block),
        "crossovers": {"gain": found.crossovers, "phase": found.phase_crossovers[:3]},
        "ultimate": limit and limit.as_dict(),
        "iae": finite(load_iae(plant, gains, block, modelled)) if settles else None,
        "overshoot": overshoot(plant, gains, block) if settles else None,
        "op_noise": finite(op_noise(plant, gains, block, noise)) if settles and noise.sigma else None,
        "region": [asdict(each) for each in region(plant, gains, block)] if settles else [],
        "sentences": sentences,
        "notes": notes,
    }
    if case.measured:
        answer["model"] = plant.as_dict()
    if with_certificate:
        answer["certificate"] = _certificate(case, gains, block).model_dump(mode="json")
    return answer


def solve(case: Case) -> Design:
    noise, others = case.estimate.noise, case.others
    if case.measured:
        response, fitted = case.measured
        return design_from_response(response, case.block, case.goal, noise=noise, others=others, fitted=fitted)
    return design(case.estimate.plant, case.block, case.goal, noise=noise, others=others)


def designed(case: Case, found: Design) -> Answer:
    answer = analysis(case, found.gains, found.applied_to(case.block), with_certificate=True)
    return answer | {
        "alternatives": [each.as_dict() for each in found.alternatives],
        "p_weight": found.p_weight,
        "filter_time": found.filter_time,
        "notes": found.notes,
    }


def refused(error: Unreachable) -> Answer:
    return {
        "gains": None,
        "alternatives": [],
        "margins": None,
        "reason": str(error),
        "nearest": {"peak": finite(error.peak or math.inf), "gains": error.gains.as_dict()} if error.gains else None,
        "reachable": error.reachable and asdict(error.reachable),
    }


def advice(case: Case, curve: bool, scans: bool) -> Answer:
    estimate, answer = case.estimate, {}
    if curve:
        options = trade_off(
            estimate.plant,
            case.block,
            case.goal,
            noise=estimate.noise,
            plausible=estimate.plausible,
            others=case.others,
        )
        answer["trade_off"] = asdict(options, dict_factory=_bounded) | {"sigma": estimate.noise.sigma or 1.0}
    if scans:
        answer["scan_advice"] = asdict(scan_advice(estimate.plant, case.block, case.goal))
    return answer


def write_report(
    path: Path, title: str, case: Case, gains: Gains | None, block: Block, reason: str | None, notes: Sequence[str] = ()
) -> None:
    from autotuner.report.study import Study, study_page  # plotly is slow to load

    certificate = _certificate(case, gains, block) if gains else None
    response = case.measured[0] if case.measured else None
    study = Study(case.estimate, block, case.goal, gains, certificate, response=response, others=case.others)
    save(study_page(title, study, reason, notes), path)


def save(page: Page, path: Path) -> None:
    write_page(page, path)
    print(f"Report: {path}", file=sys.stderr)
