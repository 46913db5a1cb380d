"""The default method for several loops. All stay in automatic, while each free SP switches about its starting value.

The test starts small and quick, and grows as far as the limits allow: by what is seen until there is a model, and by
prediction from then on. It stops as soon as the margins of the design are certain enough.
"""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from autotuner.experiments.advisor import PV_SIGMAS
from autotuner.experiments.coupled.assessment import CoupledOutlook
from autotuner.experiments.coupled.conclusion import conclude
from autotuner.experiments.coupled.method import CoupledBrief, CoupledFinding, Turns
from autotuner.experiments.coupled.rounds import CoupledCircumstances, Round, blind_round, next_round
from autotuner.experiments.coupled.trial import OP, PV, CoupledTrial
from autotuner.experiments.method import Move
from autotuner.experiments.trial import LAST_CALL
from autotuner.identify.coupled.cascade import hand_over
from autotuner.model.coupled import INNER, OUTER

# Shares of the limits.
FIRST_MOVE = 0.15
PV_SHARES = (0.4, 0.6)
OP_SHARE = 0.65
TOO_CLOSE = 0.82
CLEAR_AGAIN = 0.6

MOST_GROWTH = 2.5  # of an amplitude from one round to the next
SHORTEST_RAMP = 40  # scans
SURPRISE = 3.0  # tolerances by which new data may move the margins, if the test is to end on them
PATIENCE = 25.0  # ultimate periods of the slowest loop, after which more doubt is accepted
LONGEST = 70.0


def multisine(brief: CoupledBrief, workers: Executor) -> Turns[CoupledFinding]:
    trial = CoupledTrial(brief, workers)
    yield from trial.listen()
    player, latest, asked_at = Player(trial), None, trial.time
    coming = blind_round(brief, player.circumstances())
    while True:
        yield from player.play(coming)
        now = player.circumstances()
        if now.left < 0.05 * trial.time:
            break
        if brief.cascade and latest is None and trial.swings[OP, OUTER] > 0.02 * trial.limits[OP, OUTER]:
            hand_over(trial.records(), brief.scans, brief.names)  # refuses early if they are no cascade
        if not (latest or (trial.swings[PV] > trial.sigmas[PV]).all() or trial.time > 8 * asked_at):
            coming = blind_round(brief, now)
            continue
        job, asked_at = workers.submit(next_round, trial.records(), brief, now, latest), trial.time
        yield from player.play_on(job.done)
        if not job.done():
            break
        latest, coming = job.result()
        if latest and latest.outlook and _enough(latest.outlook, trial.time, max(now.intervals)):
            break
    return (yield from conclude(trial, latest))


def _enough(outlook: CoupledOutlook, elapsed: float, interval: float) -> bool:
    """Doubt falls only with the square root of time, so a long test settles for less."""
    cycles = elapsed / max(outlook.period, 30 * interval)
    accepted = max(cycles / PATIENCE, 1.0) ** 1.5
    return cycles > LONGEST or (outlook.doubt <= accepted and outlook.surprise <= SURPRISE * accepted)


class Player:
    """Plays the signals, and silences them all whenever any PV or OP comes close to its limit."""

    def __init__(self, trial: CoupledTrial) -> None:
        self.trial, brief = trial, trial.brief
        self._driven = {loop: place for place, loop in enumerate(brief.driven)}
        self._round: Round | None = None
        self._began = self._since = trial.time
        self._caution, self._strained = 1.0, False
        self._silenced: tuple[int, float] | None = None
        """By which loop, and when."""
        self._sp_room = np.array([self._room_for_sp(loop) for loop in brief.driven])
        self._kicks = np.array([self._kick(loop) for loop in brief.driven])
        self._first = np.minimum(FIRST_MOVE / self._kicks, self._sp_room)
        self._ramp = max(
            max(SHORTEST_RAMP * loop.scan, min(loop.present.ti / 3, brief.duration / 20)) for loop in brief.loops
        )

    def circumstances(self) -> CoupledCircumstances:
        trial, limits = self.trial, self.trial.limits
        pv_room = np.clip(2 * PV_SIGMAS * trial.sigmas[PV], *np.outer(PV_SHARES, limits[PV]))
        room = np.maximum(np.array([pv_room, OP_SHARE * limits[OP] - 2 * trial.sigmas[OP]]), 0.2 * limits)
        self._caution = 0.7 * self._caution if self._strained else min(1.15 * self._caution, 1.0)
        room, self._caution = room * self._caution, max(self._caution, 0.25)
        played = self._round.amplitudes if self._round else self._first / MOST_GROWTH
        caps = np.minimum(self._sp_room, 1.6 * MOST_GROWTH * np.maximum(played, self._first))
        # Slower signals move a plant further, so without a model the next round aims well below the room.
        used = (trial.swings / room).max(axis=1) + 1e-9
        growth = min(MOST_GROWTH, 0.4 / used[PV], 0.7 / used[OP], 0.6 if self._strained else np.inf)
        # What is done during a dead time cannot be taken back, so the start is as slow as the present tuning.
        envelope = self._first * (1 + 4 * (trial.time - self._began) / self._ramp)
        blind = np.min([played * max(growth, 0.5), envelope, self._sp_room, PV_SHARES[1] / self._kicks], axis=0)
        intervals = tuple(map(trial.interval, range(len(trial.samples))))
        wary, left = (
            1.3 * np.maximum(blind, played * min(0.8 / used.max(), 1.0)),
            LAST_CALL * trial.brief.duration - trial.time,
        )
        return CoupledCircumstances(trial.time, left, intervals, room, caps, wary, blind)

    def play(self, coming: Round) -> Turns[None]:
        self._round, self._since, self._strained = coming, self.trial.time, False
        self.trial.forget_peaks()
        yield from self.play_on(lambda: self.trial.time - self._since >= coming.seconds)

    def play_on(self, done: Callable[[], bool]) -> Turns[None]:
        """A round was planned before its fit was made, so on a slow computer it could outlast the time allowed."""
        trial = self.trial
        while not done() and trial.time <= LAST_CALL * trial.brief.duration:
            self._govern()
            place = self._driven.get(trial.turn)
            yield from trial.move(Move("multisine", None if place is None else self._offset(place)))

    def _offset(self, place: int) -> float:
        assert self._round
        since = self.trial.samples[self.trial.turn][-1].time - self._since
        size = 0.0 if self._silenced else self._round.amplitudes[place] * (0.6 if self._strained else 1.0)
        return float(size * self._round.signals[place].at(max(since, 0.0)))

    def _govern(self) -> None:
        trial, loop = self.trial, self.trial.turn
        strain = trial.strain(loop)
        assert self._round
        if strain > TOO_CLOSE or (strain > 0.45 and trial.heading(loop, self._round.lookaheads[loop]) > 0.95):
            self._silenced, self._strained = (loop, trial.time), True
        elif self._silenced and self._silenced[0] == loop:
            # A load may hold OP high for good, and then the test goes on in the room that is left.
            over = strain < CLEAR_AGAIN or trial.time - self._silenced[1] > 0.1 * trial.time
            self._silenced = None if over else self._silenced

    def _room_for_sp(self, loop: int) -> float:
        brief, sp = self.trial.brief.loops[loop], self.trial.samples[loop][0].sp
        low, high = brief.pv_range
        # At the end of its range, the guard cuts off the half of the signal that does not fit.
        return min(brief.sp_step or brief.pv_deviation, max(high - sp, sp - low))

    def _kick(self, loop: int) -> float:
        """The largest share of a limit that a unit step of this SP takes at once, by the present gains."""
        brief, limits = self.trial.brief, self.trial.limits
        own = _sp_kick(brief, loop)
        shares = [0.5 / limits[PV, loop], own / limits[OP, loop]]
        if brief.cascade:
            inner_sp = own * brief.usual_scale
            shares += [inner_sp / limits[PV, INNER], inner_sp * _sp_kick(brief, INNER) / limits[OP, INNER]]
        return 2 * float(max(shares))  # a switch is twice the amplitude


def _sp_kick(brief: CoupledBrief, loop: int) -> float:
    gains, block = brief.present[loop], brief.blocks[loop]
    derivative = block.d_weight * min(gains.td / brief.scans[loop], block.filter_ratio or np.inf)
    return float(abs(gains.kp) * (block.p_weight + derivative))
