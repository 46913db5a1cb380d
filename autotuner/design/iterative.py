"""One step of the on-line design for two margins (Crowe 2004, algorithms 3.1 and 3.2), with no model of the plant.

The candidate gains never run. The experiment measures the plant where the candidate loop would cross the unit circle
and the negative real axis, and this step moves the gains so that those two points go where the goal wants them.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from autotuner.analysis.frequency import controller_response, hold_response
from autotuner.errors import InputError, Refusal
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.response import Point


@dataclass(frozen=True)
class Iterate:
    gains: Gains
    """The next candidate."""
    residual: float
    """How far the two points of the last candidate's loop were from their targets. Stop when it is small or stalls."""


def loop_value(gains: Gains, block: Block, point: Point) -> complex:
    """The candidate loop at a measured point of the plant."""
    omega = np.array([point.omega])
    around = controller_response(gains, block, omega) * hold_response(block.scan, omega)
    return complex(around[0]) * cmath.rect(point.gain, point.phase)


def next_candidate(gains: Gains, block: Block, goal: Goal, crossover: Point, second: Point) -> Iterate:
    """`second` is at the loop's phase crossover; or, for a goal without `gm`, where the loop is nearest to -1.

    kp and ki are solved for by least squares, and td is kept.
    """
    if not goal.pm or not (goal.gm or goal.states_ms):
        raise InputError("The on-line design needs a goal with pm, and with gm or ms.")
    points = (crossover, second)
    now = np.array([loop_value(gains, block, point) for point in points])
    outwards = (1 + now[1]) / abs(1 + now[1])
    targets = np.array([-cmath.rect(1, math.radians(goal.pm)), -1 / goal.gm if goal.gm else outwards / goal.ms - 1])
    columns = np.array(
        [
            [loop_value(each, block, point) for each in (Gains(1.0, 0.0, gains.td), Gains(1.0, 1.0), Gains(1.0))]
            for point in points
        ]
    )
    rows = np.column_stack((columns[:, 0], columns[:, 1] - columns[:, 2]))
    kp, ki = np.linalg.lstsq(np.vstack((rows.real, rows.imag)), np.concatenate((targets.real, targets.imag)))[
        0
    ].tolist()
    if kp * gains.kp <= 0 or ki * gains.kp <= 0:
        raise Refusal("The margins that were asked for lead to gains of the wrong sign. Ask for other margins.")
    td = min(gains.td, kp / ki / 4) if block.form == "series" else gains.td
    return Iterate(Gains(kp, kp / ki, td), float(np.linalg.norm(now - targets)))
