"""A cascade or a group with gains for it, and what is found about it in tables and words. Plots are left out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from autotuner.analysis.coupled.certificate import CoupledCertificate
from autotuner.analysis.coupled.coupling import Coupling, coupling, working_frequency
from autotuner.analysis.coupled.interaction import Interaction, interaction
from autotuner.analysis.coupled.loci import CoupledMargins, coupled_margins
from autotuner.analysis.coupled.prediction import load_iae
from autotuner.analysis.margins import Margins
from autotuner.design.coupled.decoupler import Decoupling
from autotuner.design.coupled.order import GainChange
from autotuner.model.block import Block
from autotuner.model.coupled import Cascade, Group, Matrix, System
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.report.page import Banner, Section, Table
from autotuner.report.words import number

_NO_FIGURE = "–"


@dataclass(frozen=True)
class CoupledStudy:
    """Whatever is None or empty drops out of the report."""

    system: System
    blocks: Sequence[Block]
    goals: Sequence[Goal]
    gains: Sequence[Gains] | None = None
    certificate: CoupledCertificate | None = None
    previous: Sequence[Gains] | None = None
    plausible: Sequence[System] = ()
    writes: Sequence[GainChange] = ()
    decoupling: Decoupling | None = None
    load: float = 1.0
    setpoint: float = 1.0
    """The sizes of the predicted steps."""
    ops: Sequence[float] = ()
    op_limits: Sequence[tuple[float, float]] = ()
    local: tuple[float, float] | None = None
    """When the inner loop is out of cascade in the predictions."""
    states_goal: bool = True
    """False if the goals are only defaults, which the gains were never meant to meet."""

    @cached_property
    def margins(self) -> CoupledMargins | None:
        return coupled_margins(self.system, self.gains, self.blocks) if self.gains else None

    @cached_property
    def iae(self) -> tuple[float, ...]:
        return load_iae(self.system, self.gains, self.blocks) if self.gains else ()

    @cached_property
    def interaction(self) -> Interaction | None:
        omega = working_frequency(self.margins) if self.margins else None
        return interaction(self.system, omega) if isinstance(self.system, Group) else None

    @cached_property
    def coupling(self) -> Coupling | None:
        if isinstance(self.system, Group) and self.gains and self.margins and self.margins.stable:
            return coupling(self.system, self.gains, self.blocks)
        return None


def verdict(study: CoupledStudy, reason: str | None = None, warnings: Sequence[str] = ()) -> Banner:
    warnings = list(dict.fromkeys([*warnings, *(study.certificate.warnings if study.certificate else ())]))
    if study.margins is None:
        return Banner("No gains", reason or "", "warning", warnings)
    if not study.margins.stable:
        return Banner("UNSTABLE with these gains", reason or "", "alarm", warnings)
    peak = max(study.margins.ms, study.margins.mt)
    if study.states_goal and study.certificate and not study.certificate.passed:
        return Banner("Stable, but these gains do not meet the goal", reason or "", "warning", warnings)
    return Banner(f"Stable together, with a sensitivity peak of {peak:.2f}", reason or "", "normal", warnings)


def matrix_table(names: Sequence[str], values: Matrix, rows: str, columns: str) -> Table:
    cells = [(f"{rows} {name}", *map(number, row)) for name, row in zip(names, values, strict=True)]
    return Table(("", *(f"{columns} {name}" for name in names)), cells)


def gain_cells(gains: Gains) -> list[str]:
    return [number(gains.kp, 4), *(number(time, 4) if time else "off" for time in (gains.ti, gains.td))]


def _margin_cells(found: Margins, iae: float) -> list[str]:
    if not found.stable:
        return ["unstable", *[_NO_FIGURE] * 5]
    limits = (found.gm, found.pm, found.delay, iae if math.isfinite(iae) else None)
    return [f"{found.ms:.2f}", f"{found.mt:.2f}", *("none" if each is None else number(each) for each in limits)]


def _gains_table(system: System, gains: Sequence[Gains], found: CoupledMargins, iae: Sequence[float]) -> Table:
    rows = zip(system.names, gains, found.loops, iae, strict=True)
    head = ("", "kp", "ti, s", "td, s", "Ms", "Mt", "GM", "PM, °", "Delay, s", "IAE")
    return Table(head, [(name, *gain_cells(own), *_margin_cells(loop, cost)) for name, own, loop, cost in rows])


def gains_sections(study: CoupledStudy) -> Iterator[Section]:
    system = study.system
    if study.gains and study.margins:
        closed = "The inner loop is taken alone, and the outer with it closed" if isinstance(system, Cascade) else None
        note = (
            f"{closed or 'Each loop is taken with the others closed'}. GM, PM and Delay are its margins, and "
            '"none" has no bound. IAE follows a load of 1 at its valve.'
        )
        yield Section(
            "Gains", table=_gains_table(system, study.gains, study.margins, study.iae), notes=[note], wide=True
        )
    if study.previous and list(study.previous) != list(study.gains or ()):
        figures = coupled_margins(system, study.previous, study.blocks), load_iae(system, study.previous, study.blocks)
        yield Section("Before", table=_gains_table(system, study.previous, *figures), wide=True)


def judgement(study: CoupledStudy) -> Iterator[Section]:
    if found := study.certificate:
        title = "Certificate: passed" if found.passed else "Certificate: not passed"
        title, problems = (title, found.reasons) if study.states_goal else ("Robustness", ())
        yield Section(title, statements=found.sentences, problems=problems)
    if study.writes:
        rows = [(f"{n}. {study.system.names[w.loop]}", *gain_cells(w.after)) for n, w in enumerate(study.writes, 1)]
        note = "Every state on the way is stable, half-written loops included. To go back, undo them in reverse."
        yield Section("Order of writes", table=Table(("", "kp", "ti, s", "td, s"), rows), notes=[note])


def interaction_sections(study: CoupledStudy) -> Iterator[Section]:
    names, found = study.system.names, study.interaction
    if found:
        index = "" if found.niederlinski is None else f" The Niederlinski index is {number(found.niederlinski)}."
        yield Section(
            "Interaction",
            table=matrix_table(names, found.rga, "PV", "OP") if found.rga else None,
            statements=(*found.sentences, *(study.coupling.sentences if study.coupling else ())),
            notes=[f"Relative gains at rest: pair on those near 1, and never on a negative one.{index}"],
        )
    if proposal := study.decoupling:
        gains = [f"Behind it, and only there, {n}: {own}." for n, own in zip(names, proposal.design.gains, strict=True)]
        table = matrix_table(names, proposal.matrix, "Valve", "OP")
        yield Section("A decoupler would help", table=table, statements=[proposal.sentence], notes=gains)


def findings(study: CoupledStudy) -> Iterator[Section]:
    yield from gains_sections(study)
    yield from judgement(study)
    yield from interaction_sections(study)
