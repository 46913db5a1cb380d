"""Lambda tuning, with lambda given or chosen for robust performance by method A of Laughlin (1988)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from scipy.optimize import brentq

from autotuner.design.problem import Problem
from autotuner.design.reduction import first_order
from autotuner.design.rules import lambda_rule
from autotuner.model.block import Block
from autotuner.model.gains import Gains

LADDER = [0.5 * step for step in range(-6, 24)]
"""Logarithms of the times that are tried, in dead times."""


class Tuned(NamedTuple):
    closed_loop: float
    gains: Gains
    block: Block


def tune(problem: Problem, closed_loop: float) -> Tuned:
    model, block = first_order(problem.plant, problem.block.scan), problem.block
    model = replace(model, delay=max(model.delay, 1e-6 * closed_loop))
    gains = lambda_rule(model, problem.goal.structure, closed_loop)
    if problem.goal.filter:
        lag = closed_loop * model.delay / (2 * (closed_loop + model.delay))
        block = replace(block, filter_ratio=0.0, filter_time=lag)
        if block.form == "ideal":  # the lag belongs on the whole controller, and this block has it on D alone
            ti = gains.ti - lag
            gains = Gains(gains.kp * ti / gains.ti, ti, max(0.0, gains.td * gains.ti / ti - lag))
    return Tuned(closed_loop, gains, block)


def fastest(problem: Problem) -> Tuned | None:
    """The shortest lambda within the bounds. None if there is none."""
    model = first_order(problem.plant, problem.block.scan)
    delay = model.delay or model.den[0] / (model.den[-1] or model.den[0]) / 100

    def slack(closed_loop: float, alone: bool) -> float:
        tuned = tune(problem, closed_loop)
        return replace(problem.alone() if alone else problem, block=tuned.block).judge(tuned.gains).slack

    closed_loop = shortest(slack, delay)
    return None if closed_loop is None else tune(problem, closed_loop)


def shortest(slack_at: Callable[[float, bool], float], delay: float) -> float | None:
    """The shortest time with slack, approached from the safe side. The flag asks for the nominal plant's alone."""

    @cache
    def slack(logarithm: float, alone: bool = False) -> float:
        return slack_at(delay * math.exp(logarithm), alone)

    # The nominal plant is quick to judge, and no time that fails on it can pass on all.
    for logarithm in LADDER:
        if slack(logarithm, True) >= 0 and slack(logarithm) >= 0:
            if logarithm > LADDER[0] and slack(logarithm - 0.5) < 0:
                edge = brentq(slack, logarithm - 0.5, logarithm, xtol=5e-4)
                logarithm = next((x for x in (edge, edge + 1e-3) if slack(x) >= 0), logarithm)
            return delay * math.exp(logarithm)
    return None
