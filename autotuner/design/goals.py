"""How each kind of goal is met, and what the engineer is told about the result."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from scipy.optimize import brentq

from autotuner.analysis.margins import margins
from autotuner.analysis.performance import load_iae, overshoot, passes_all_noise
from autotuner.analysis.verdict import Verdict
from autotuner.design import imc, level
from autotuner.design.exact import exact_solutions
from autotuner.design.optimum import optimum
from autotuner.design.probe import SHORTEST_TI
from autotuner.design.problem import Problem
from autotuner.design.reach import reachable, unreachable
from autotuner.design.result import Design, Unreachable
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

EXACT_TOLERANCE = 1e-3
SCAN_LIMITED = 0.2
"""Radians of crossover per scan from which the hold is most of the lag that limits the loop."""


def _finished(
    problem: Problem, gains: Gains, verdict: Verdict, notes: Sequence[str] = (), alternatives: Sequence[Gains] = ()
) -> Design:
    found, scan = verdict.margins, problem.block.scan
    if scan and found.crossovers and found.crossovers[-1] * scan > SCAN_LIMITED:
        notes = [
            *notes,
            f"The scan of {scan:g} s sets the limit on these gains; a faster scan would allow tighter control.",
        ]
    if scan and math.isclose(gains.ti, SHORTEST_TI * scan, rel_tol=0.01):
        notes = [*notes, "Ti is held at half a scan. Any less would hang on just how the block sums its integral."]
    iae = load_iae(problem.plant, gains, problem.block, found)
    return Design(gains, found, iae, verdict.op_noise, tuple(alternatives), tuple(notes))


def least_iae(problem: Problem, start: Gains | None) -> Design:
    pid = problem.goal.structure == "pid"
    too_noisy = pid and problem.goal.op_noise and problem.noise.sigma and passes_all_noise(problem.block)
    best = None if too_noisy else optimum(problem, start)
    slight = best is None or best[0].td * max(best[1].margins.crossovers, default=0.0) < 0.02
    simpler = optimum(problem.asking(structure="pi"), start) if pid and (slight or not start) else None
    if simpler is None:
        if best is None:
            raise unreachable(problem)
        return _finished(problem, *best)
    without = _finished(problem, *simpler, ["Derivative action would not help here, so td is 0."])
    if best is None:
        return without
    with_derivative = _finished(problem, *best, alternatives=[without.gains])
    if problem.goal.aim == "load" or problem.goal.weights:
        return without if without.iae <= 1.002 * with_derivative.iae else with_derivative
    return without if slight else with_derivative


def margins_as_bounds(problem: Problem) -> Design:
    """Crowe's choice among the PIs that meet the margins: the one with the largest ki."""
    calmest = least_iae(problem, None)
    best = optimum(replace(problem, largest_ki=True), calmest.gains)
    if best is None or best[0].ki / calmest.gains.ki < 1.01:
        return calmest
    note = "This PI has the largest ki within the margins. The alternative has the least IAE."
    return _finished(problem, *best, [note], [calmest.gains])


def by_equality(problem: Problem) -> Design:
    solutions = exact_solutions(problem)
    if not solutions:
        raise unreachable(problem)
    for gains in solutions:
        if (verdict := problem.judge(gains)).slack >= -EXACT_TOLERANCE:
            return _finished(problem, gains, verdict, alternatives=[each for each in solutions if each != gains])
    verdict = problem.judge(solutions[0])
    breaches = verdict.breaches(EXACT_TOLERANCE)
    if len(breaches) == 1 and verdict.margins.peak > problem.goal.ms and not problem.goal.states_ms:
        note = f"These margins come with a peak of {verdict.margins.peak:.2f}. State an ms above that to accept it."
        return _finished(problem, solutions[0], verdict, [note], solutions[1:])
    reason = (
        f"The gains with exactly these margins break another bound. {' '.join(breaches)} Leave out exact, or ease it."
    )
    raise Unreachable(reason, verdict.margins.peak, solutions[0], reachable(problem))


def by_lambda(problem: Problem) -> Design:
    asked = problem.goal.closed_loop
    tuned = imc.tune(problem, asked) if isinstance(asked, float) else imc.fastest(problem)
    if tuned is None:
        reason = "No lambda is within the bounds on this plant. Raise ms, or leave out lambda for the default design."
        raise Unreachable(reason, reachable=reachable(problem))
    task = replace(problem, block=tuned.block)
    verdict = task.judge(tuned.gains)
    if verdict.slack < 0:
        least = imc.fastest(problem)
        remedy = f"Set lambda to {1.005 * least.closed_loop:.3g} s or more" if least else "Leave out lambda"
        reason = f"A lambda of {tuned.closed_loop:g} s is out of reach. {verdict.breaches(0)[0]} {remedy}."
        peak = margins(problem.plant, least.gains, least.block).peak if least else None
        raise Unreachable(reason, peak, least.gains if least else None, reachable(problem))
    notes = [f"Lambda is {tuned.closed_loop:.4g} s{', the shortest within the bounds' if asked == 'robust' else ''}."]
    if not problem.goal.filter:
        return _finished(task, tuned.gains, verdict, notes)
    notes.append(f"Set the block's derivative filter to {tuned.block.filter_time:.3g} s: the figures assume it.")
    return replace(_finished(task, tuned.gains, verdict, notes), filter_time=tuned.block.filter_time)


def for_level(problem: Problem) -> Design:
    goal, gains = problem.goal, level.averaging(problem)
    if gains and (verdict := problem.judge(gains)).slack >= 0:
        note = f"Averaging control: a load of {goal.load_step:g} moves PV by {level.swing(problem, gains):.3g}."
        return _finished(problem, gains, verdict, [note])
    tight = least_iae(problem.asking(aim="load"), None)
    least = level.swing(problem, tight.gains)
    if least > (goal.level_swing or 0.0):
        reason = (
            f"Even tight control lets a load of {goal.load_step:g} move PV by {least:.3g}. Raise level_swing to that."
        )
        raise Unreachable(reason, tight.margins.peak, tight.gains, reachable(problem))
    return replace(tight, notes=(*tight.notes, "The bounds leave no room for averaging, so the control is tight."))


def with_overshoot(problem: Problem, found: Design, bound: float) -> Design:
    block = found.applied_to(problem.block)

    def excess(weight: float) -> float:
        return overshoot(problem.plant, found.gains, replace(block, p_weight=weight)) - max(bound, 0.1)

    least = excess(0.0 if problem.goal.weights else block.p_weight)
    if least > 0.3:
        reason = f"These gains overshoot by {bound + least:.0f}%, over the bound of {bound:g}%. Raise overshoot"
        remedy = "." if problem.goal.weights else ", or let the design weight the setpoint with weights = true."
        raise Unreachable(reason + remedy, found.margins.peak, found.gains, reachable(problem))
    if not problem.goal.weights:
        note = "The overshoot bound leaves little integral action, so loads fade slowly. weights = true avoids that."
        sluggish = found.gains.ti * min(found.margins.crossovers, default=0.0) > 15
        return replace(found, notes=(*found.notes, note)) if sluggish else found
    weight = 0.0 if least >= 0 else 1.0 if excess(1.0) <= 0 else int(100 * brentq(excess, 0.0, 1.0, xtol=1e-4)) / 100
    note = (
        f"Set the block's setpoint weight on P to {weight:g}: the overshoot bound needs it, and only gains are written."
    )
    return found if weight == block.p_weight else replace(found, p_weight=weight, notes=(*found.notes, note))


def stand_in_scan(plant: Plant, goal: Goal) -> float | None:
    """A scan for a continuous plant with so little lag that the gain would have no bound."""
    excess = len(plant.den) - len(plant.num)
    if plant.delay or excess > (2 if goal.structure == "pid" else 1) or (plant.zeros.real > 0).any():
        return None
    return 0.02 / (max(abs(plant.poles).tolist() + abs(plant.zeros).tolist(), default=0.0) or abs(plant.gain))


def for_a_fast_scan(problem: Problem, scan: float) -> Design:
    with suppress(Unreachable):
        sampled = least_iae(replace(problem, block=replace(problem.block, scan=scan)), None)
        if (verdict := problem.judge(sampled.gains)).slack >= 0:
            note = f"With no dead time, only the scan sets the limit. These gains suit one of {scan:.3g} s; give yours."
            return _finished(problem, sampled.gains, verdict, [note], sampled.alternatives)
    return least_iae(problem, None)
