"""The report on a cascade or a group, and its sections for use in a run's report."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from autotuner.analysis.coupled import arrays, matrix
from autotuner.analysis.coupled.coupling import working_frequency
from autotuner.analysis.coupled.grid import corners, frequencies
from autotuner.analysis.coupled.interaction import relative_gains
from autotuner.analysis.coupled.loci import joint_gains, loop_loci
from autotuner.analysis.coupled.prediction import CoupledPrediction, predict_coupled
from autotuner.analysis.coupled.winding import is_stable
from autotuner.model.arrays import Floats
from autotuner.model.coupled import INNER, OUTER, Cascade, Group
from autotuner.model.gains import Gains
from autotuner.report.coupled import figures
from autotuner.report.coupled.findings import CoupledStudy, findings, verdict
from autotuner.report.page import Page, Section
from autotuner.report.words import duration, goal_in_words, model_facts, number

_MOST_DRAWS = 12


def _labels(study: CoupledStudy) -> list[str]:
    return (
        ["Inner", "Outer"] if isinstance(study.system, Cascade) else [f"Loop {i + 1}" for i in range(study.system.size)]
    )


def _responses(study: CoupledStudy, gains: Sequence[Gains]) -> Iterator[Section]:
    system, loops = study.system, range(study.system.size)
    shown = {"New" if study.previous else "Predicted": gains}
    if study.previous and list(study.previous) != list(gains) and is_stable(system, study.previous, study.blocks):
        shown = {"Before": study.previous, **shown}

    def predict(own: Sequence[Gains], loop: int, load: bool, seconds: float | None = None) -> CoupledPrediction:
        step = [(study.load if load else study.setpoint) * (i == loop) for i in loops]
        return predict_coupled(
            system, own, study.blocks, loads=step if load else (), setpoints=() if load else step, ops=study.ops,
            op_limits=study.op_limits, local=study.local, duration=seconds,
        )  # fmt: skip

    def column(loop: int, load: bool) -> dict[str, CoupledPrediction]:
        seconds = float(predict(gains, loop, load).time[-1]) * (1.5 if len(shown) > 1 else 1.0)
        return {name: predict(own, loop, load, seconds) for name, own in shown.items()}

    load, setpoint = f"a load of {number(study.load)} OP units", f"a step of {number(study.setpoint)} in SP"
    if isinstance(system, Cascade):
        steps = {"Load at the valve": column(INNER, True), "Outer setpoint step": column(OUTER, False)}
        rows = {"Outer PV": ("pv", OUTER), "Inner PV": ("pv", INNER), "Valve": ("op", INNER)}
        note = (
            f"Predicted for {load} and for {setpoint}. The outer integral stops while the valve is on a limit or the "
            "inner loop is out of cascade."
        )
        yield Section("Load upset and setpoint step", figures.step_grid(steps, rows), notes=[note], wide=True)
        return
    rows = {f"PV {i + 1}": ("pv", i) for i in loops}
    for title, heading, size in (("Load upsets", "Load at valve", load), ("Setpoint steps", "SP", setpoint)):
        plot = figures.step_grid({f"{heading} {j + 1}": column(j, size is load) for j in loops}, rows)
        yield Section(title, plot, notes=[f"Predicted for {size}, one loop at a time."], wide=system.size > 2)


def _loci(study: CoupledStudy, gains: Sequence[Gains], omega: Floats) -> Section:
    curves = dict(zip(_labels(study), loop_loci(study.system, gains, study.blocks, omega).T, strict=True))
    draws = [c for s in study.plausible[:_MOST_DRAWS] for c in loop_loci(s, gains, study.blocks, omega[::2]).T]
    how = "The inner loop alone, and the outer with it" if isinstance(study.system, Cascade) else "Each with the others"
    plot = figures.loci(curves, max(goal.ms for goal in study.goals), draws)
    return Section("Nyquist plot of each loop", plot, notes=[f"{how} closed. The further from −1, the more robust."])


def _together(study: CoupledStudy, group: Group, gains: Sequence[Gains], omega: Floats) -> Iterator[Section]:
    plants = matrix.in_spans(group, matrix.plant_matrix(group, study.blocks, omega))
    controller, wide = matrix.controllers(gains, study.blocks, omega), group.size > 2
    loops = plants * controller[:, None, :]
    if study.coupling:
        curves = dict(zip("ST", joint_gains(group, gains, study.blocks, omega), strict=True))
        plot = figures.over_frequency(
            omega,
            "Largest singular value",
            curves,
            study.certificate.peak_bound if study.certificate and study.states_goal else None,
        )
        note = "The most that any mix of disturbances (S) or of setpoint changes (T) is amplified."
        yield Section("Multivariable sensitivity", plot, notes=[note])
        plot = figures.transmittance_grid(omega, arrays.transmittances(plants, controller))
        note = "How strongly each SP reaches each PV. What lies off the diagonal is interaction."
        yield Section("Transmittances", plot, notes=[note], wide=wide)
    branches = {f"Branch {n}": each for n, each in enumerate(arrays.characteristic_loci(loops).T, 1)}
    note = "The eigenvalues of GK. On a stable plant the loops are stable exactly when these do not encircle −1."
    yield Section("Characteristic loci", figures.loci(branches, None), notes=[note])
    plot = figures.over_frequency(
        omega, "Perron root of I + GK", {"Root": arrays.perron_root(np.eye(group.size) + loops)}, 1
    )
    yield Section("Dominance", plot, notes=["Below 1, some choice of units makes the loops diagonally dominant."])
    notes = [
        "GK, with circles for the rest of each column. Where the grey band keeps clear of −1, the loop is dominant."
    ]
    if study.coupling and study.coupling.gain_limits:
        limits = ", ".join("any" if limit is None else number(limit) for limit in study.coupling.gain_limits)
        notes.append(f"By the bands, P-only control is stable with any gains up to {limits}.")
    yield Section("Direct Nyquist array", figures.nyquist_array(loops, False), notes=notes, wide=wide)
    strong = abs(arrays.diagonal(loops)).max(axis=1) > 0.15  # beyond that the inverse only spins
    with suppress(np.linalg.LinAlgError):
        note = "The inverse of GK, with circles for each row. The amber band holds the loop with the others closed."
        yield Section("Inverse Nyquist array", figures.nyquist_array(loops[strong], True), notes=[note], wide=wide)


def _relative_gains(study: CoupledStudy, group: Group) -> Iterator[Section]:
    low, high = corners(group, [Gains(0.0)] * group.size, study.blocks)
    working = working_frequency(study.margins) if study.margins else None
    omega = np.geomspace(low / 20, max(high, 10 * (working or low)), 400)
    with suppress(np.linalg.LinAlgError):
        sizes = abs(arrays.diagonal(relative_gains(matrix.sampled_matrix(group, None, omega))))
        plot = figures.over_frequency(
            omega, "Size of the relative gain", dict(zip(_labels(study), sizes.T, strict=True)), None
        )
        note = "Of each pair. Near 1 at the speed of a loop, the other loops hardly change what it sees."
        yield Section("Dynamic relative gain", plot, notes=[note])


def _model(study: CoupledStudy) -> Section:
    system, names = study.system, study.system.names
    if isinstance(system, Cascade):
        paths = {f"Valve to {names[INNER]}": system.inner, f"{names[INNER]} to {names[OUTER]}": system.outer}
    else:
        paths = {
            f"OP {a} to PV {b}": p
            for b, row in zip(names, system.rows, strict=True)
            for a, p in zip(names, row, strict=True)
            if p
        }
    facts = [(name, "; ".join(f"{key.lower()} {value}" for key, value in model_facts(p))) for name, p in paths.items()]
    for label, name, block, goal in zip(_labels(study), names, study.blocks, study.goals, strict=True):
        scan = f"scan {duration(block.scan)}" if block.scan else "continuous"
        facts.append((f"{label} in the plots", f"{name}: {goal_in_words(goal)}, {scan}"))
    return Section("The model", facts=facts, wide=True)


def coupled_sections(study: CoupledStudy) -> Iterator[Section]:
    yield from findings(study)
    system, gains, found = study.system, study.gains, study.margins
    if gains and found and any(own.kp for own in gains):
        if found.stable:
            yield from _responses(study, gains)
        marks = [omega for each in found.loops for omega in (*each.crossovers, *each.phase_crossovers[:1])] or [1.0]
        omega = frequencies(system, gains, study.blocks, 1.03)
        top = min(15 * max(marks), *(matrix.nyquist_frequency(block.scan) for block in study.blocks))
        omega = omega[(omega >= min(*marks, top) / 30) & (omega <= top)]
        yield _loci(study, gains, omega)
        if isinstance(system, Group):
            yield from _together(study, system, gains, omega)
    if isinstance(system, Group):
        yield from _relative_gains(study, system)
    yield _model(study)


def coupled_page(title: str, study: CoupledStudy, reason: str | None = None, warnings: Sequence[str] = ()) -> Page:
    kind = "Cascade" if isinstance(study.system, Cascade) else "Group"
    subtitle = f"{kind} of {', '.join(study.system.names)}"
    return Page(title, subtitle, verdict(study, reason, warnings), tuple(coupled_sections(study)))
