"""The report on a design from step data."""

from collections.abc import Iterator, Sequence

from autotuner.design.coupled.from_steps import StepDesign
from autotuner.design.coupled.regulator import unit_response
from autotuner.model.gains import Gains
from autotuner.model.steps import StepResponses
from autotuner.report.coupled.findings import gain_cells, matrix_table
from autotuner.report.page import Section, Table
from autotuner.report.words import number


def gains_table(names: Sequence[str], gains: Sequence[Gains]) -> Table:
    return Table(("", "kp", "ti, s", "td, s"), [(n, *gain_cells(own)) for n, own in zip(names, gains, strict=True)])


def step_findings(names: Sequence[str], found: StepDesign) -> Iterator[Section]:
    if found.gains:
        yield Section("Gains", table=gains_table(names, found.gains))
    if found.first_ki:
        note = "For integral action alone, as kp/ti: half of what the robust tuning regulator proves stable."
        cells = [(name, number(ki)) for name, ki in zip(names, found.first_ki, strict=True)]
        yield Section("A safe first integral gain", table=Table(("", "ki, per s"), cells), notes=[note])
    if (proof := found.decoupled) and proof.decoupler:
        yield Section("Decoupler", table=matrix_table(names, proof.decoupler, "Valve", "OP"))
        yield Section("Gains behind the decoupler, and only there", table=gains_table(names, proof.gains))
    if (regulator := found.regulator) and len(names) > 1:
        limits = ", ".join(map(number, regulator.ki_limits))
        note = f"Each OP integrates its row of errors, times any gain from 0 up to {limits} per second."
        yield Section(
            "Robust tuning regulator", table=matrix_table(names, regulator.matrix, "OP", "Error"), notes=[note]
        )
    rows = [(n, *map(number, (p.gain, p.den[0], p.delay))) for n, p in zip(names, found.model, strict=True)]
    yield Section("Approximate model", table=Table(("", "gain", "lag, s", "dead time, s"), rows))
    note = "The total variation of each step response less the model's. It bounds the error at every frequency."
    yield Section("Error bounds", table=matrix_table(names, found.variation, "PV", "OP"), notes=[note])


def step_plot(steps: StepResponses, found: StepDesign) -> Section:
    from autotuner.report.figures.panes import Panes  # plotly is slow to load
    from autotuner.report.figures.style import GREY, NEW, thinned, time_unit

    loops, (unit, title) = range(len(found.model)), time_unit(steps.time[-1])
    panes = Panes([f"PV {i + 1}" for i in loops], [f"Step of OP {j + 1}" for j in loops])
    for i, plant in enumerate(found.model):
        for j in loops:
            panes.axes(i, j, {"title": {"text": title if i == loops[-1] else ""}}, {})
            panes.draw(
                i, j, *thinned(steps.time / unit, steps.responses[i, j]), "Measured", {"color": GREY, "width": 1}
            )
        panes.draw(i, i, steps.time / unit, plant.gain * unit_response(plant, steps.time), "Model", NEW)
    return Section("Step responses", panes.figure(), notes=["For a step of 1, in the order of the tables."], wide=True)
