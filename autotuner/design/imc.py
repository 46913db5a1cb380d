"""Lambda tuning, with lambda given or chosen for robust performance by method A of Laughlin (1988)."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from scipy.optimize import brentq

from autotuner.design.problem import Problem
from autotuner.design.reduction import first_order
from autotuner.design.rules import lambda_rule
from autotuner.model.block import Block
from autotuner.model.gains import Gains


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
    """The shortest lambda within the bounds, approached from the safe side. None if there is none."""
    model = first_order(problem.plant, problem.block.scan)
    delay = model.delay or model.den[0] / (model.den[-1] or model.den[0]) / 100

    @cache
    def slack(logarithm: float, alone: bool = False) -> float:
        tuned = tune(problem, delay * math.exp(logarithm))
        return replace(problem.alone() if alone else problem, block=tuned.block).judge(tuned.gains).slack

    # The nominal plant is quick to judge, and no lambda that fails on it can pass on all.
    ladder = [0.5 * step for step in range(-6, 24)]
    for logarithm in ladder:
        if slack(logarithm, True) >= 0 and slack(logarithm) >= 0:
            if logarithm > ladder[0]:
                edge = brentq(slack, logarithm - 0.5, logarithm, xtol=5e-4)
                logarithm = next((x for x in (edge, edge + 1e-3) if slack(x) >= 0), logarithm)
            return tune(problem, delay * math.exp(logarithm))
    return None
