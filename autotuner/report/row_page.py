"""The designs for a row of actuators: as tables, as plain data and as a page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from autotuner.analysis import ripples
from autotuner.design.laws.coefficients import coefficients
from autotuner.design.laws.tuning import title_of
from autotuner.design.row import Row, RowDesign
from autotuner.report.page import Banner, Page, Section, Table
from autotuner.report.words import goal_in_words, model_facts, number

NAMES = {"diagonal": "Diagonal", "banded": "Banded", "inverse": "Model inverse"}
WORTH_IT = 0.7
"""Mixing has to bring the slowest ripple's error down to this share to be worth programming."""


@dataclass(frozen=True)
class RowStudy:
    row: Row
    designs: Mapping[str, RowDesign | str]
    """A sentence stands for a refusal."""
    measured: Mapping[int, float] | None = None
    """The share that a bump test found at each distance."""
    notes: Sequence[str] = ()

    @property
    def made(self) -> dict[str, RowDesign]:
        return {kind: each for kind, each in self.designs.items() if isinstance(each, RowDesign)}

    @property
    def recommended(self) -> str | None:
        """The simplest design that no other beats by much."""
        least = min((each.slowest.iae for each in self.made.values()), default=0.0)
        return next((kind for kind, each in self.made.items() if WORTH_IT * each.slowest.iae <= least), None)

    @property
    def verdict(self) -> Banner:
        diagonal, best = self.designs["diagonal"], self.recommended
        if isinstance(diagonal, str):
            rest = " Only the model inverse can control this row." if best else ""
            return Banner("Diagonal control is refused", diagonal + rest, "warning", self.notes)
        text = [f"Give every zone {diagonal.controller}. Any zones may go to manual without retuning the others."]
        if best and best != "diagonal":
            gain = 1 - self.made[best].slowest.iae / diagonal.slowest.iae
            text.append(f"The {NAMES[best].lower()} design leaves {gain:.0%} less error on the slowest ripple.")
        return Banner(f"The {self.row.zones} zones can be tuned as one", " ".join((*text, *self.notes)))


def _profile(study: RowStudy) -> Section:
    row, (low, high) = study.row, study.row.bounds
    rows = [
        ["Share", *(f"{share:.3f}" for share in row.profile.middle)],
        ["±", *(f"{w:.3f}" for w in row.profile.width)],
    ]
    statements = [f"Ripples across the row meet gains of {low:.3g} to {high:.3g} times that of one zone alone."]
    if low > 0:
        statements.append(f"The condition number is at most {high / low:.3g}.")
    if row.manual:
        left = ripples.eigenvalue_range(row.profile, row.zones, row.active)
        statements.append(
            f"With zone{'s' * (len(row.manual) > 1)} {', '.join(str(zone + 1) for zone in row.manual)} in manual, the "
            f"others meet {left[0]:.3g} to {left[1]:.3g}. Nothing controls the profile at a zone in manual."
        )
    head = ["Zones away", *map(str, range(len(row.profile.middle)))]
    return Section("Interaction profile", table=Table(head, rows), statements=statements, wide=True)


def _designs(study: RowStudy) -> Section:
    made = study.made
    head = ["Design", "Ripple gains", "Slowest IAE", "Peak", "More in manual", "Every zone"]
    rows = [
        [
            NAMES[kind],
            f"{each.gains[0]:.2f} to {each.gains[1]:.2f}",
            number(each.slowest.iae),
            f"{each.certificate.worst_peak:.2f}",
            "any" if each.any_manual else "redesign",
            f"{title_of(each.controller)}, {each.controller}",
        ]
        for kind, each in made.items()
    ]
    notes = [
        f"The goal is {goal_in_words(study.row.zone.goal).partition(', ')[2]}. Slowest IAE is for a step of 1 in the "
        "ripple that meets the least gain."
    ]
    if "banded" in made:
        shares = ", ".join(f"{share:.3f}" for share in made["banded"].band or ())
        notes.append(f"Banded: each controller acts on the errors 0, 1... zones away, times {shares}.")
    notes += [f"{NAMES[kind]}: {note}" for kind, each in made.items() for note in each.notes]
    refused = {kind: why for kind, why in study.designs.items() if isinstance(why, str) and kind != "diagonal"}
    problems = [f"{NAMES[kind]} is refused. {why}" for kind, why in refused.items()]
    return Section("Designs", table=Table(head, rows) if rows else None, problems=problems, notes=notes, wide=True)


def tables(study: RowStudy) -> list[Section]:
    return [_profile(study), _designs(study)]


def exported(study: RowStudy, kind: str) -> dict[str, Any]:
    design = study.made[kind]
    mixing = {"band": design.band} if design.band else {"matrix": design.mixing.tolist()}
    zones = [zone + 1 for zone in study.row.active]
    return {
        "design": kind,
        "zones": zones,
        "scan": design.problem.block.scan,
        **coefficients(design.controller),
        **mixing,
    }


def _plain(design: RowDesign | str) -> dict[str, Any]:
    if isinstance(design, str):
        return {"refused": design}
    return {
        "refused": None,
        "gains": design.controller.as_dict(),
        "band": design.band,
        "ripple_gains": design.gains,
        "slowest_iae": design.slowest.iae,
        "any_manual": design.any_manual,
        "certificate": design.certificate.model_dump(),
        "notes": design.notes,
    }


def summary(study: RowStudy) -> dict[str, Any]:
    row, (low, high) = study.row, study.row.bounds
    return {
        "zones": row.zones,
        "manual": [zone + 1 for zone in row.manual],
        "model": row.zone.plant.as_dict(),
        "profile": row.profile.as_list(),
        "eigenvalues": {"min": low, "max": high, "condition": high / low if low > 0 else None},
        "in_automatic": ripples.eigenvalue_range(row.profile, row.zones, row.active),
        "positive_definite": low > 0,
        "law": row.law,
        "recommended": study.recommended,
        "designs": {kind: _plain(design) for kind, design in study.designs.items()},
        "notes": list(study.notes),
    }


def row_page(title: str, study: RowStudy) -> Page:
    from autotuner.report.figures.style import BLUE, BLUE_WASH, INK, LIMIT, NEW, OLD, draw, figure
    from autotuner.report.laws.page import THIN, courses

    profile, made = study.row.profile, study.made
    away = np.arange(1 - len(profile.middle), len(profile.middle))
    shape = figure("Zones from the actuator", "Share of its own zone's response")
    errors = {"array": np.array(profile.width)[abs(away)], "color": INK, "thickness": 1}
    shape.add_bar(x=away, y=np.array(profile.middle)[abs(away)], name="Profile", marker_color=BLUE, error_y=errors)
    if study.measured:
        shape.add_scatter(x=[*study.measured], y=[*study.measured.values()], name="Measured", mode="markers")
    ripple, gains = np.linspace(0, np.pi, 200), figure("Cycles a zone (0.5 is a zigzag)", "Gain")
    bounds, across = np.array(ripples.ripple_gains(profile, ripple)), np.append(ripple, ripple[::-1]) / (2 * np.pi)
    draw(gains, across, np.append(bounds[0], bounds[1][::-1]), "The row", NEW, fill="toself", fillcolor=BLUE_WASH)
    if "banded" in made and (band := made["banded"].band):
        bounds = bounds * (ripples.cosines(ripple, len(band)) @ np.array(band))
        draw(gains, across, np.append(bounds[0], bounds[1][::-1]), "Behind the band", OLD)
    draw(gains, [0, 0.5], [0, 0], "No effect", LIMIT)
    sections = [
        *tables(study),
        Section("One actuator's reach", shape),
        Section("The gain that each ripple meets", gains),
    ]
    if made:
        lines: dict[str, Any] = {"diagonal": NEW, "banded": OLD, "inverse": THIN[0]}
        sections.append(
            Section("The slowest ripple", courses([(NAMES[k], d.slowest, lines[k], True) for k, d in made.items()]))
        )
    sections.append(Section("One zone alone", facts=model_facts(study.row.zone.plant)))
    for kind, design in list(made.items())[:1]:
        middle = ["The margins are those of a ripple of middle gain. The worst peak covers them all."]
        sentences = design.certificate.sentences
        sections.append(Section(f"{NAMES[kind]}: robustness", statements=sentences, notes=middle, stacked=True))
    return Page(title, "A row of coupled actuators", study.verdict, sections)
