"""The fastest setting of a law that passes the same test as a PID's gains: method A of Laughlin (1988)."""

import math
from dataclasses import replace

import numpy as np

from autotuner.analysis.laws.nyquist import recovers_from_limits
from autotuner.analysis.margins import peaks, ultimate
from autotuner.control.filters import Filter
from autotuner.control.law import Controller, Law
from autotuner.design.imc import LADDER, shortest
from autotuner.design.laws.families import LAWS, check_suits_a_law
from autotuner.design.problem import Problem
from autotuner.design.result import Unreachable
from autotuner.errors import InputError, Refusal
from autotuner.mistakes import quoted, suggest
from autotuner.model.goal import Goal, Intervals

ASSUMED = Intervals(gain=0.1, lag=0.1, delay=0.1)
"""On a perfect model a predictor could be tuned infinitely fast, so some uncertainty has to be assumed."""
STRONGEST = 5.0
"""Ultimate gains by which a law may amplify an error, as a PID's derivative does. Robustness alone would let it ask for
moves that no valve can make."""
TITLES = {"pid": "PID"} | {name: family.title for name, family in LAWS.items()}


def check_law_name(name: str) -> None:
    if name not in TITLES:
        raise InputError(f"There is no law {quoted(name)}.{suggest(name, TITLES)}")


def title_of(controller: Controller) -> str:
    return TITLES[controller.name] if isinstance(controller, Law) else "PID" if controller.td else "PI"


def bounds_only(goal: Goal) -> Goal:
    """What every law can be held to alike."""
    shared = {key: getattr(goal, key) for key in ("structure", "ms", "op_noise", "gm", "pm")}
    stated = goal.uncertainty if goal.uncertainty != Intervals() else None
    return Goal(**shared, aim="setpoint" if goal.aim == "setpoint" else "load", uncertainty=stated or ASSUMED)


def tune_law(name: str, problem: Problem, time: float | None = None) -> Law:
    """A given `time` is taken as it is, and is for the certificate to judge."""
    plant, scan, family = problem.plant, problem.block.scan, LAWS[name]
    if not scan:
        raise InputError("A model-based law runs on a scan. Add one to the case, such as scan = 1.")
    check_suits_a_law(plant, scan)
    unit, limit = plant.delay + scan, ultimate(plant, scan)
    strongest = STRONGEST * max(abs(limit.ku) if limit else 0.0, 1 / abs(plant.gain))

    def effort_slack(law: Law) -> float:
        angle = np.geomspace(1e-3 * scan / law.response_time, math.pi, 200)
        return math.log(strongest / float(abs(law.inverse.at(angle)).max())) / 2

    def slack(time: float, alone: bool) -> float:
        room = effort_slack(law := family.build(plant, scan, time))
        return room if room < -0.5 else min(room, (problem.alone() if alone else problem).judge(law).slack)

    if time and effort_slack(family.build(plant, scan, time)) < 0:
        raise Refusal(f"That law would move OP by over {strongest:.3g} for an error of 1. Choose a longer --lambda.")
    if time := time or shortest(slack, unit):
        return _safe_on_limits(family.build(plant, scan, time), problem)
    slowest = family.build(plant, scan, unit * math.exp(LADDER[-1]))
    peak = float(peaks([plant], slowest, problem.block)[0])
    why = (problem.judge(slowest).breaches(0.0) or ("It breaks a bound.",))[0]
    raise Unreachable(f"Even at its slowest it is not robust enough. {why}", peak if math.isfinite(peak) else None)


def _safe_on_limits(law: Law, problem: Problem) -> Law:
    """The correction acts as a fast loop round the limit. Without it the law is slower off a limit, but still safe."""
    return law if recovers_from_limits(problem.plant, law) else replace(law, correction=Filter())
