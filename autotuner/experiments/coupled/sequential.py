"""A cascade by two relay tests (Hang and co-authors, 1994): first on the valve, then on the inner SP.

The outer loop is in manual throughout, so this needs no gains in it. Unlike the original, no gain is written between
the tests: both plants are fitted to the whole record, and the outer loop is designed on the new inner one by sums.
"""

import contextlib
from concurrent.futures import Executor
from dataclasses import replace

from autotuner.errors import Refusal
from autotuner.experiments.auto import relay_alone
from autotuner.experiments.coupled.conclusion import conclude
from autotuner.experiments.coupled.method import CoupledBrief, CoupledFinding, Turns
from autotuner.experiments.coupled.trial import OP, PV, CoupledTrial
from autotuner.experiments.method import Brief, Finding, Move
from autotuner.experiments.trial import LAST_CALL
from autotuner.model.coupled import INNER, OUTER
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

INNER_SHARE = 0.6  # of the inner loop's limits, in either test
INNER_TIME = 0.4  # of the time allowed


def sequential_relay(brief: CoupledBrief, workers: Executor) -> Turns[CoupledFinding]:
    trial = CoupledTrial(brief, workers)
    yield from trial.listen()
    inner, outer = brief.loops
    gentle = replace(inner, pv_deviation=INNER_SHARE * inner.pv_deviation, duration=INNER_TIME * brief.duration)
    found = yield from _relay_on(trial, INNER, gentle, Move("inner relay", 0.0))
    # The outer relay has to see the inner loop back in cascade, and PV must not spend what the first test has used.
    while not trial.samples[INNER][-1].automatic:
        yield from trial.move(Move("outer relay", 0.0 if trial.turn == OUTER else None))
    spare = max(outer.pv_deviation - abs(trial.levels[PV, OUTER]), 0.3 * outer.pv_deviation)
    step = min(outer.op_step, _inner_sp_room(trial, found.estimate.plant) / brief.usual_scale)
    second = replace(outer, pv_deviation=spare, op_step=step, duration=LAST_CALL * brief.duration, goal=Goal())
    yield from _relay_on(trial, OUTER, second, Move("outer relay"))
    return (yield from conclude(trial, None))


def _relay_on(trial: CoupledTrial, loop: int, brief: Brief, other: Move) -> Turns[Finding]:
    """The relay method for one loop. The other loop gets the move `other` meanwhile."""
    with contextlib.closing(relay_alone(brief, trial.workers)) as steps:
        move = next(steps)
        try:
            while True:
                # The outer loop stays in manual while its relay listens, or it would be handed back.
                offset = 0.0 if loop == OUTER and move.phase == "listening" else move.offset
                yield from trial.move(Move(other.phase, offset) if trial.turn == loop else other)
                if trial.turn == loop:
                    move = steps.send(trial.samples[loop][-1])
        except StopIteration as end:
            finding: Finding = end.value
        except Refusal as error:
            raise Refusal(f"{trial.brief.names[loop]}: {error}") from None
    return finding


def _inner_sp_room(trial: CoupledTrial, plant: Plant) -> float:
    """How far the inner SP can switch either way, with the kick that this gives the valve and the OP that holds it."""
    per_unit = 2 * abs(trial.brief.present[INNER].kp) + (0.0 if plant.integrators else 1 / abs(plant.gain))
    return INNER_SHARE * float(min(trial.limits[PV, INNER], trial.limits[OP, INNER] / (per_unit + 1e-300)))
