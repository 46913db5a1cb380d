"""The one test that the gains of a cascade or a group must pass before any is written, in plain words."""

import itertools
import math
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, ConfigDict

from autotuner.analysis.certificate import ROUNDING, cautious
from autotuner.analysis.coupled.lifting import scans_per_period
from autotuner.analysis.coupled.loci import CoupledMargins
from autotuner.analysis.coupled.verdict import CoupledProblem, CoupledVerdict, judge
from autotuner.analysis.coupled.winding import is_stable
from autotuner.analysis.margins import Margins
from autotuner.analysis.uncertainty import DRAWS_PER_EXCUSE
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, System
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal

MANUAL = Gains(0.0)
SEPARATION = 3.0
"""The usual rule: an inner loop earns its keep when it is at least this much faster than the outer."""


class CoupledCertificate(BaseModel):
    """What each loop has is in loop order. None stands for a figure without bound."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    passed: bool
    stable: bool
    """On the model, by the winding of det(I + GK)."""
    reasons: tuple[str, ...]
    """Why it did not pass."""
    sentences: tuple[str, ...]
    warnings: tuple[str, ...]
    gains: tuple[dict[str, float], ...]
    margins: tuple[dict[str, float | None], ...]
    peak: float | None
    peak_bound: float
    worst_peak: float | None
    """Over the model and its uncertainty. None if any of those is unstable."""
    op_noise: tuple[float, ...]
    integrity: bool
    """Stable with any of the loops in manual."""
    unsafe_in_manual: tuple[tuple[str, ...], ...]
    """The sets of loops that must not be in manual while the rest are in automatic."""


def listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def unsafe_in_manual(system: System, gains: Sequence[Gains], blocks: Sequence[Block]) -> list[tuple[int, ...]]:
    """Smallest sets first. A PV that merely drifts while its own loop is in manual does not count."""
    loops = range(system.size)
    sets = (manual for size in loops[1:] for manual in itertools.combinations(loops, size))
    return [
        manual
        for manual in sets
        if not is_stable(system, [MANUAL if i in manual else own for i, own in enumerate(gains)], blocks)
    ]


def slow_inner_loop(cascade: Cascade, found: CoupledMargins) -> list[str]:
    """Both loops are compared where they stop rejecting disturbances, at the peaks of their sensitivities."""
    inner, outer = (each.ms_omega if each.ms > 1.02 else max(each.crossovers, default=0.0) for each in found.loops)
    if not (found.stable and inner and outer) or inner >= SEPARATION * outer:
        return []
    return [
        f"The inner loop is too slow to help much: {cascade.names[INNER]} is {inner / outer:.1f} times as fast as "
        f"{cascade.names[OUTER]}, where {SEPARATION:g} times or more is wanted. Shorten its scan or filter, or "
        "compare with a single loop on the valve."
    ]


def _room(name: str, found: Margins) -> str:
    gain = f"grows {cautious(found.gm)} times" if found.gm else "grows by any factor"
    delay = "by any amount" if found.delay is None else f"by {cautious(found.delay)} s"
    falling = f" They need {cautious(100 * found.gm_down, 'up')}% of that gain at least." if found.gm_down else ""
    return f"The loops stay stable if the process gain of {name} {gain} or its dead time {delay}.{falling}"


def _sentences(problem: CoupledProblem, verdict: CoupledVerdict) -> Iterator[str]:
    system, found = problem.system, verdict.margins
    yield "The loops are stable together, by a count of their closed-loop poles."
    if scans_per_period(problem.blocks) is None:
        yield "The scans have no short common period, so that count leaves out aliasing."
    if found.at_valve:
        peaks = (f"{loop.peak:.2f} times in {name}" for name, loop in zip(system.names, found.loops, strict=True))
        yield f"No disturbance is amplified more than {' or '.join(peaks)}."
    else:
        yield f"No mix of disturbances is amplified more than {found.peak:.2f} times."
    yield from map(_room, system.names, (found.at_valve or found.loops[0], *found.loops[1:]))
    if (worst := verdict.stated_peak) is not None and math.isfinite(worst):
        yield f"The loops are stable on all {len(problem.stated)} stated variants, with a peak of {worst:.2f} at worst."
    elif verdict.stated_peak:
        yield "The loops are UNSTABLE on some of the stated variants."
    if verdict.plausible_peak is not None and math.isfinite(verdict.plausible_peak):
        count = len(problem.plausible)
        yield (
            f"The loops are stable on all {count} models that fit the data, and on "
            f"{count - count // DRAWS_PER_EXCUSE} of them the peak is at most {verdict.plausible_peak:.2f}."
        )


def _manual_warning(unsafe: Sequence[Sequence[str]]) -> list[str]:
    if not unsafe:
        return []
    more = f", and in {len(unsafe) - 3} more such cases" if len(unsafe) > 3 else ""
    cases = ", or with ".join(listed(names) for names in unsafe[:3])
    return [f"The plant is unstable with {cases} in manual and the rest in automatic{more}. Tell the operators."]


def certificate_of(problem: CoupledProblem, gains: Sequence[Gains]) -> CoupledCertificate:
    system, verdict = problem.system, judge(problem, gains)
    found, reasons = verdict.margins, verdict.breaches(ROUNDING)
    unsafe = [tuple(system.names[i] for i in manual) for manual in unsafe_in_manual(system, gains, problem.blocks)]
    sentences, warnings = ["The loops are unstable together with these gains."], []
    if found.stable:
        sentences = [
            *_sentences(problem, verdict),
            *([] if unsafe else ["The loops stay stable with any of them in manual."]),
        ]
        warnings = _manual_warning(unsafe) + (slow_inner_loop(system, found) if isinstance(system, Cascade) else [])
    peak = max(found.peak, *(each.peak for each in found.loops))
    worst = max(peak, verdict.stated_peak or 0.0, verdict.plausible_peak or 0.0)
    return CoupledCertificate(
        passed=not reasons,
        stable=found.stable,
        reasons=reasons,
        sentences=tuple(sentences),
        warnings=tuple(warnings),
        gains=tuple(own.as_dict() for own in gains),
        margins=tuple(each.as_dict() for each in found.loops),
        peak=peak if math.isfinite(peak) else None,
        peak_bound=problem.peak_bound,
        worst_peak=worst if math.isfinite(worst) else None,
        op_noise=verdict.op_noise,
        integrity=found.stable and not unsafe,
        unsafe_in_manual=tuple(unsafe),
    )


def certify_coupled(
    system: System,
    gains: Sequence[Gains],
    blocks: Sequence[Block],
    goals: Sequence[Goal],
    *,
    noises: Sequence[Noise] = (),
    plausible: Sequence[System] = (),
    others: Sequence[System] = (),
) -> CoupledCertificate:
    """Judge `gains`, as the PLC's registers will hold them, in the equations that its blocks run."""
    problem = CoupledProblem(system, tuple(blocks), tuple(goals), tuple(noises), tuple(plausible), tuple(others))
    return certificate_of(problem, gains)
