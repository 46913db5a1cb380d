"""What can be had when a goal cannot: the least peak, and the map of gain and phase margins (Crowe 2004)."""

import math

import numpy as np

from autotuner.analysis.uncertainty import allowance
from autotuner.analysis.verdict import Verdict
from autotuner.design.exact import CLEARANCE, CROSSING, Families, passes
from autotuner.design.optimum import optimum, with_corners
from autotuner.design.probe import to_gains
from autotuner.design.problem import Problem
from autotuner.design.result import Reachable, Unreachable
from autotuner.design.search import search
from autotuner.model.gains import Gains

USUAL = (2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0), (30.0, 35.0, 40.0, 45.0, 50.0, 55.0, 60.0)
SLIM = (1.1, 1.25, 1.5, 1.75, 2.0, 3.0), (5.0, 10.0, 15.0, 20.0, 25.0, 30.0)


def _map(families: Families, gms: tuple[float, ...], pms: tuple[float, ...], exact: bool, ms: float) -> Reachable:
    met = np.zeros((len(gms), len(pms)), int)
    # As bounds, a pair is also met by a loop with more phase margin than any column asks for.
    for j, pm in enumerate(pms if exact else (*pms, pms[-1] + 10, pms[-1] + 25)):
        for td in families.derivative_times[::2].tolist():
            found = families.at_derivative(pm, td)[2]
            crossing = np.where(found[:, CLEARANCE] >= 1 / ms, found[:, CROSSING], np.nan)
            if exact:
                met[:, j] = np.maximum(met[:, j], [len(passes(crossing, 1 / gm)) for gm in gms])
            else:
                met[:, : j + 1] |= np.array([[(crossing <= 1 / gm).any()] for gm in gms])
    if families.problem.goal.structure == "pid":
        met = np.minimum(met, 1)
    return Reachable(gms, pms, tuple(map(tuple, met.tolist())), exact)


def reachable(problem: Problem) -> Reachable:
    """For the nominal plant. Only a stated `ms` that is a bound beside the margins narrows the map."""
    goal, families = problem.goal, Families(problem)
    ms = goal.ms if goal.states_ms and not goal.exact_ms and (goal.gm or goal.pm) else math.inf
    for gain_axis, phase_axis in (USUAL, SLIM):
        wider = (pm for pm in (70.0, 80.0) if pm < (goal.pm or 0.0))
        gms = tuple(sorted({*gain_axis, goal.gm or gain_axis[0]}))
        pms = tuple(sorted({*phase_axis, *wider, goal.pm or phase_axis[0]}))
        found = _map(families, gms, pms, goal.exact, ms)
        if any(map(any, found.met)):
            break
    return found


def _nearest_pairs(problem: Problem, found: Reachable) -> str:
    gm, pm = problem.goal.gm, problem.goal.pm
    if not (gm or pm) or problem.goal.exact_ms:
        return ""
    pairs = [
        (g, p) for g, row in zip(found.gm, found.met, strict=True) for p, n in zip(found.pm, row, strict=True) if n
    ]
    pairs = [pair for pair in pairs if pair != (gm, pm)]
    pairs.sort(key=lambda pair: abs(math.log(pair[0] / (gm or pair[0]))) + abs(pair[1] - (pm or pair[1])) / 40)
    named = " or ".join(f"gm {g:g} with pm {p:g}°" for g, p in pairs[:2])
    return f" The nearest that the model allows: {named}." if named else ""


def _ms_needed(verdict: Verdict) -> float:
    drawn = 1 + ((verdict.plausible_peak or 1.0) - 1) / (allowance(2.0) - 1)
    return max(verdict.margins.peak, verdict.stated_peak or 1.0, drawn)


def _least_peak(problem: Problem) -> tuple[float, Gains] | None:
    """The least `ms` that a goal can ask for, and gains for it. None if no stable loop was found."""
    probe = search(with_corners(problem))
    if probe is None:
        return None
    gains = to_gains(problem, probe.x)
    peak = _ms_needed(problem.judge(gains))
    if probe.feasible or math.isinf(peak):
        return None if math.isinf(peak) else (min(peak, problem.goal.ms) if probe.feasible else peak, gains)
    # The very least peak is had with no integral action. A little more buys gains that can be used.
    peak = math.ceil(102 * peak) / 100
    usable = search(with_corners(problem.asking(ms=peak)), gains)
    return peak, to_gains(problem, usable.x) if usable and usable.feasible else gains


def unreachable(problem: Problem) -> Unreachable:
    """The refusal for a goal that was not met, with its cause and the nearest goals that can be."""
    goal, name = problem.goal, problem.goal.structure.upper()
    try_pid = ', or try structure = "pid"' if goal.structure == "pi" else ""
    peak_only = problem.asking(gm=None, pm=None, op_noise=None, overshoot=None, aim="load", weights=False)
    least = _least_peak(peak_only)
    if least is None or least[0] > goal.ms:
        alone = _least_peak(peak_only.alone()) if len(with_corners(problem).transfers) > 1 else least
        if alone is None:
            reason = f"No {name} was found that keeps this plant stable. Shorten the dead time or the scan{try_pid}."
            return Unreachable(reason, reachable=reachable(problem))
        blame_data = alone[0] <= goal.ms and bool(problem.plausible) and not (problem.others or goal.uncertainty)
        where = "on this plant" if alone[0] > goal.ms else "on all the plants that have to be allowed for"
        narrow = "Run a longer test" if blame_data else "Narrow the uncertainty"
        if least is None:
            return Unreachable(f"No {name} was found that is stable {where}. {narrow}{try_pid}.")
        remedy = f"Set ms = {least[0]:g}" if least[0] <= 5 else "That is too near instability: shorten the dead time"
        remedy += try_pid if alone[0] > goal.ms else f", or {narrow.lower()}"
        reason = f"No {name} holds the peak to {goal.ms:g} {where}: the least is {least[0]:.2f}. {remedy}."
        if blame_data:
            return Unreachable(reason, *least)
        found = reachable(problem)
        return Unreachable(reason + _nearest_pairs(problem, found), *least, found)
    asked = {"gm": goal.gm, "pm": goal.pm, "ms": goal.ms if goal.states_ms or not (goal.gm or goal.pm) else None}
    asked |= {"crossover": goal.crossover, "op_noise": goal.op_noise, "overshoot": goal.overshoot_bound}
    wanted = " and ".join(f"{key} {value:g}" for key, value in asked.items() if value is not None)
    found = reachable(problem)
    remedy = "Leave out exact, so that the margins are bounds" if goal.exact else "Ease one of them"
    if goal.overshoot_bound is not None and not goal.weights:
        remedy += ", or let the design weight the setpoint with weights = true"
    nearest = _nearest_pairs(problem, found)
    reason = f"No {name} has {'exactly ' * goal.exact}{wanted} on this plant.{nearest} {remedy}{try_pid}."
    if goal.exact and (bounded := optimum(problem.asking(exact=False))):
        least = bounded[1].margins.peak, bounded[0]
    return Unreachable(reason, *least, found)
