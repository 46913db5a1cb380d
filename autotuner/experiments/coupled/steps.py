"""A group by step tests: all loops in manual, one OP stepped at a time, and each step held until the plant settles.

It is slow, but needs no working gains. Beside the usual fit, the same data give Owens and Chotai's proof (1984),
which assumes no model structure, and the tuning regulator's safe integral gains.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from autotuner.design.coupled.from_steps import design_from_steps
from autotuner.errors import Refusal
from autotuner.experiments.coupled.conclusion import judge
from autotuner.experiments.coupled.method import CoupledBrief, CoupledFinding, Turns
from autotuner.experiments.coupled.trial import PV, CoupledTrial
from autotuner.experiments.method import Move
from autotuner.experiments.trial import LAST_CALL
from autotuner.identify.steps import step_responses
from autotuner.model.record import Record

# Shares of a PV limit.
FIRST_ERROR = 0.3  # the first step is what the present gain would make of this error
AIM = 0.5
TOO_FAR = 0.7
NOT_BACK = 0.35

MOST_GROWTH = 4.0
SHORTEST_HOLD = 45  # scans
STILL = 0.015  # of its whole movement, that a settled PV may make in the last third of a hold


def step_tests(brief: CoupledBrief, workers: Executor) -> Turns[CoupledFinding]:
    trial = CoupledTrial(brief, workers)
    yield from trial.listen()
    stepper = Stepper(trial)
    yield from stepper.hold(0, 0.0)  # the proof needs a plant at rest, and opening the loops may have stirred it
    for loop in range(len(brief.loops)):
        yield from stepper.step_out_and_back(loop)
    return (yield from trial.hand_back(_judged, trial.records(), brief))


class Stepper:
    def __init__(self, trial: CoupledTrial) -> None:
        self.trial = trial
        self._longest = 0.0
        """That the plant has taken to settle."""

    def step_out_and_back(self, loop: int) -> Turns[None]:
        trial, own, name = self.trial, self.trial.brief.loops[loop], self.trial.brief.names[loop]
        start, (low, high) = trial.samples[loop][0].op, own.op_range
        way = 1.0 if high - start >= min(own.op_step, start - low) else -1.0
        room = min(0.9 * own.op_step, high - start if way > 0 else start - low)
        size = min(FIRST_ERROR * own.pv_deviation * abs(own.present.kp) or math.inf, own.op_step / 25, room)
        rest = trial.levels[PV].copy()
        while True:
            settled = yield from self.hold(loop, way * size)
            used = float((np.abs(trial.levels[PV] - rest) / trial.limits[PV]).max())
            if not settled or used > 0.6 * AIM or size >= room:
                break
            size = min(size * min(AIM / (used + 1e-9), MOST_GROWTH), room)
        yield from self.hold(loop, 0.0)
        if (np.abs(trial.levels[PV] - rest) / trial.limits[PV]).max() > NOT_BACK:
            raise Refusal(
                f"PV did not come back after the step on {name}. A load has arrived, or the plant integrates, and then "
                "it never settles in manual. Use the default method."
            )

    def hold(self, loop: int, offset: float) -> Turns[bool]:
        """Until every PV has settled. False if one went too far first."""
        trial, brief = self.trial, self.trial.brief
        began, firsts = trial.time, [len(samples) for samples in trial.samples]
        least = max(SHORTEST_HOLD * max(brief.scans), 0.7 * self._longest)
        # Silence may be dead time, and the present integral times are the only hint of how long that can be.
        patience = max(least, self._longest, min(2 * brief.present[loop].ti, brief.duration / 20) * bool(offset))
        due = least
        while True:
            yield from trial.move(Move("stepping", offset if trial.turn == loop else 0.0))
            if offset and abs(trial.levels[PV, trial.turn]) > TOO_FAR * trial.limits[PV, trial.turn]:
                return False
            if trial.time > LAST_CALL * brief.duration:
                raise Refusal(
                    f"The time limit came before the steps had settled ({trial.time:.3g} s). Raise limits.duration, or "
                    "use the default method, which waits for nothing to settle."
                )
            held = trial.time - began
            if held < due:
                continue
            due, states = 1.08 * held, [self._state(index, first) for index, first in enumerate(firsts)]
            if all(still for still, _ in states) and (states[loop][1] or held >= patience):
                self._longest = max(self._longest, held * states[loop][1])
                return True

    def _state(self, loop: int, first: int) -> tuple[bool, bool]:
        """Whether PV has stopped, and whether it moved enough for that to be told."""
        pv, sigma = (
            np.array([sample.pv for sample in self.trial.samples[loop][first - 5 :]]),
            self.trial.sigmas[PV, loop],
        )
        tail = pv[-(len(pv) // 3) :]
        early, late = (float(np.median(half)) for half in np.array_split(tail, 2))
        moved, chance = abs(late - float(np.median(pv[:5]))), 2 * sigma * math.sqrt(25 / len(tail))
        floor = 0.1 * AIM * self.trial.limits[PV, loop]
        return 2 * abs(late - early) <= STILL * max(moved, floor) + chance, moved > 12 * chance + 0.1 * floor


def _judged(records: Sequence[Record], brief: CoupledBrief) -> CoupledFinding:
    finding = judge(records, brief, None)
    try:
        notes = tuple(_proof(records, brief))
    except Refusal as error:
        notes = (f"The step data alone prove nothing, so the gains rest on the fitted model. {error}",)
    return replace(finding, notes=(*finding.notes, *notes))


def _proof(records: Sequence[Record], brief: CoupledBrief) -> Iterator[str]:
    time = max((record.time for record in records), key=len)
    ops = np.array([r.op[np.maximum(np.searchsorted(r.op_time, time, side="right") - 1, 0)] for r in records])
    # While the loops were still closed, OP moved with the noise.
    opened = max(int(np.searchsorted(time, r.time[min(2 * SHORTEST_HOLD // 3, len(r.time) - 1)])) for r in records)
    held = np.flatnonzero((np.diff(ops[:, opened:], axis=1) == 0).all(axis=0))
    first = opened + int(held[0]) if len(held) else opened
    pvs = np.array([np.interp(time, record.time, record.pv) for record in records])
    found = design_from_steps(step_responses(time[first:], ops[:, first:], pvs[:, first:]), brief.blocks, brief.goals)
    worst = [max(row) / abs(plant.gain) for row, plant in zip(found.variation, found.model, strict=True)]
    errors = ", ".join(f"{share:.0%} in {name}" for share, name in zip(worst, brief.names, strict=True))
    yield f"Against first-order models of the paired paths alone, the largest total variation of the error is {errors}."
    if found.gains:
        listed = "; ".join(f"{n} kp {g.kp:.4g}, ti {g.ti:.4g} s" for n, g in zip(brief.names, found.gains, strict=True))
        yield f"Cautious PI gains from the steps alone: {listed}."
    yield from found.sentences
    if found.first_ki:
        listed = ", ".join(f"{name} {ki:.3g}" for name, ki in zip(brief.names, found.first_ki, strict=True))
        yield f"Safe first integral gains, in OP a second for each unit of error: {listed}."
