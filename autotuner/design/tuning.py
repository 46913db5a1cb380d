"""From a model and a goal to gains."""

from collections.abc import Sequence
from dataclasses import replace

from scipy.optimize import brentq

from autotuner.analysis.certificate import certify
from autotuner.analysis.margins import margins
from autotuner.analysis.performance import NO_NOISE, load_iae, overshoot
from autotuner.analysis.verdict import Verdict
from autotuner.control.pid import PID
from autotuner.design import imc, level
from autotuner.design.exact import exact_solutions
from autotuner.design.optimum import optimum
from autotuner.design.problem import Problem
from autotuner.design.reach import reachable, unreachable
from autotuner.design.result import Design, Unreachable
from autotuner.errors import InputError
from autotuner.model.block import CONTINUOUS, Block
from autotuner.model.estimate import Estimate, Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import DEFAULT_GOAL, Goal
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
    iae = load_iae(problem.plant, gains, problem.block, found)
    return Design(gains, found, iae, verdict.op_noise, tuple(alternatives), tuple(notes))


def _least_iae(problem: Problem, start: Gains | None) -> Design:
    best = optimum(problem, start)
    pid = problem.goal.structure == "pid"
    slight = best is None or best[0].td * max(best[1].margins.crossovers, default=0.0) < 0.02
    simpler = optimum(problem.asking(structure="pi"), start) if pid and (slight or not start) else None
    if best is None and simpler is None:
        raise unreachable(problem)
    if best and not simpler:
        return _finished(problem, *best)
    assert simpler
    without = _finished(problem, *simpler, ["Derivative action would not help here, so td is 0."])
    if best is None:
        return without
    with_derivative = _finished(problem, *best, alternatives=[without.gains])
    if problem.goal.aim == "load" or problem.goal.weights:
        return without if without.iae <= 1.002 * with_derivative.iae else with_derivative
    return without if slight else with_derivative


def _margins_as_bounds(problem: Problem) -> Design:
    """Crowe's choice among the PIs that meet the margins: the one with the largest ki."""
    calmest = _least_iae(problem, None)
    best = optimum(replace(problem, largest_ki=True), calmest.gains)
    if best is None or best[0].ki / calmest.gains.ki < 1.01:
        return calmest
    note = "This PI has the largest ki within the margins. The alternative has the least IAE."
    return _finished(problem, *best, [note], [calmest.gains])


def _exact(problem: Problem) -> Design:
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


def _by_lambda(problem: Problem) -> Design:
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


def _for_level(problem: Problem) -> Design:
    goal, gains = problem.goal, level.averaging(problem)
    if gains and (verdict := problem.judge(gains)).slack >= 0:
        note = f"Averaging control: a load of {goal.load_step:g} moves PV by {level.swing(problem, gains):.3g}."
        return _finished(problem, gains, verdict, [note])
    tight = _least_iae(problem.asking(aim="load"), None)
    least = level.swing(problem, tight.gains)
    if least > (goal.level_swing or 0.0):
        reason = (
            f"Even tight control lets a load of {goal.load_step:g} move PV by {least:.3g}. Raise level_swing to that."
        )
        raise Unreachable(reason, tight.margins.peak, tight.gains, reachable(problem))
    return replace(tight, notes=(*tight.notes, "The bounds leave no room for averaging, so the control is tight."))


def _with_overshoot(problem: Problem, found: Design, bound: float) -> Design:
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


def _stand_in_scan(plant: Plant, goal: Goal) -> float | None:
    """A scan for a continuous plant with so little lag that the gain would have no bound."""
    excess = len(plant.den) - len(plant.num)
    if plant.delay or excess > (2 if goal.structure == "pid" else 1) or (plant.zeros.real > 0).any():
        return None
    return 0.02 / (max(abs(plant.poles).tolist() + abs(plant.zeros).tolist(), default=0.0) or abs(plant.gain))


def _check(problem: Problem) -> None:
    plants = (problem.plant, *problem.others, *problem.plausible)
    for plant in plants:
        plant.check()
    if any(not plant.num[-1] for plant in plants):
        raise Unreachable(
            "OP has no lasting effect on PV, as num ends in 0, so no integral action can hold a setpoint."
        )
    if any(plant.sign != problem.plant.sign for plant in problem.others):
        raise Unreachable("The process gain changes sign between the operating points. Tune each of them apart.")
    if any(plant.sign != problem.plant.sign for plant in problem.plausible):
        raise Unreachable("The data leave even the sign of the process gain open. Run a longer or larger test.")


def design(
    plant: Plant,
    block: Block = CONTINUOUS,
    goal: Goal = DEFAULT_GOAL,
    *,
    noise: Noise = NO_NOISE,
    plausible: Sequence[Plant] = (),
    others: Sequence[Plant] = (),
    start: Gains | None = None,
) -> Design:
    """Gains that meet `goal` in the equation of `block`. Raises `Unreachable`, which says what can be had instead.

    `others` are further operating points, each held to `goal.ms`. `plausible` are draws from an identification, held
    to the allowance. `start` is the answer to a like problem, and saves the survey.
    """
    problem = Problem(plant, block, goal, noise, tuple(others), tuple(plausible))
    _check(problem)
    if goal.exact:
        found = _exact(problem)
    elif goal.closed_loop:
        found = _by_lambda(problem)
    elif goal.aim == "level":
        found = _for_level(problem)
    elif not block.scan and (scan := _stand_in_scan(plant, goal)):
        sampled = _least_iae(replace(problem, block=replace(block, scan=scan)), start)
        note = (
            "With no dead time, only the scan sets the limit on the gain. "
            f"These gains are for a scan of {scan:.3g} s; give the real one."
        )
        found = _finished(problem, sampled.gains, problem.judge(sampled.gains), [note], sampled.alternatives)
    elif goal.structure == "pi" and goal.pm and not goal.states_ms and goal.overshoot_bound is None:
        found = _margins_as_bounds(problem)
    else:
        found = _least_iae(problem, start)
    return found if goal.overshoot_bound is None else _with_overshoot(problem, found, goal.overshoot_bound)


def design_across(estimates: Sequence[Estimate], block: Block, goal: Goal) -> Design:
    """One set of gains that holds for several runs on one loop. The figures are those of the first run's model."""
    if not estimates:
        raise InputError("A design across runs needs at least one run.")
    return design(
        estimates[0].plant,
        block,
        goal,
        noise=max((each.noise for each in estimates), key=lambda noise: noise.sigma),
        plausible=[plant for each in estimates for plant in each.plausible],
        others=[each.plant for each in estimates[1:]],
    )


def warm_up() -> None:
    """Compile or load every kernel, so that no later call has to wait for that."""
    plant, block, goal = Plant.first_order(1.0, 5.0, 1.0), Block(0.1), Goal(structure="pi")
    gains = design(plant, block, goal).gains
    certify(plant, gains, block, goal)
    exact_solutions(Problem(plant, block, Goal(structure="pi", gm=3, pm=60, exact=True)))
    PID(gains, block).step(0.0, 0.0)
