"""A relay that finds a plant's time scale with no prior knowledge (after Astrom and Hagglund, 1984).

It starts softly, because whatever it does during the dead time cannot be taken back. Its two levels differ, so that
the cycle also shows the plant's slow behaviour. It sizes itself to the PV limit, and moves its centre when a load
stops PV from crossing.
"""

from dataclasses import dataclass

from autotuner.errors import Refusal
from autotuner.experiments.trial import Trial

# Shares of the PV limit.
FIRST_ERROR = 0.7  # the first move is what the present gains would make of this error
LEAST_HYSTERESIS = 0.06
WRONG_WAY = 0.35
AMPLITUDE = 0.55

SIGMAS = 3.5
UNMISTAKABLE = 7.0  # standard deviations of the noise
SHORTEST_RAMP = 50  # scans for the first move to double


@dataclass(frozen=True)
class HalfCycle:
    start: float
    end: float
    height: float
    level: float
    """Mean offset."""
    overshoot: float
    """How far PV ran on from the half cycle before."""
    stalled: bool = False
    confirmed: bool = False

    @property
    def length(self) -> float:
        return self.end - self.start


class Relay:
    def __init__(self, trial: Trial, asymmetry: float = 0.25) -> None:
        self.trial, self.asymmetry = trial, asymmetry
        brief = trial.brief
        self.halves: list[HalfCycle] = []
        self.events = 0
        """Switches and turns of PV so far: the moments when the record has learnt something."""
        self.centre = 0.0
        self.polarity = 1.0 if brief.inject == "setpoint" or brief.present.kp >= 0 else -1.0
        """The sign of PV's response to the offset."""
        self.reversed = False
        """PV answered the first move with the opposite sign to that which the present gains imply."""
        self.confirmed = False
        """PV is known to be answering. Until then a switch may be noise, with the real answer still to come."""
        self.resizing = True
        self.lead = 0.0
        """Seconds by which to switch early. A plant that coasts needs it, or its cycle keeps growing."""
        self.first = self.height = self._first_height()
        self.ramp = max(SHORTEST_RAMP * brief.scan, min(brief.present.ti / 3, brief.duration / 20))
        self.direction = self._first_direction()
        """Which way PV is being pushed."""
        self._weaker = self.direction
        self._start = self._began = self._last = trial.time
        self._pv = self._lagging = trial.deviation
        self._overshoot = self._area = 0.0
        self._turned = self._stalled = False
        self._answered_at, self._boost = 0.0, 1.0
        self._full_since: float | None = None

    @property
    def period(self) -> float:
        """Of the latest cycle, or a guess at it before there is one."""
        lengths = [half.length for half in self.halves[-2:]]
        return 2 * sum(lengths) / len(lengths)

    def step(self) -> float:
        """The offset for this scan."""
        trial = self.trial
        elapsed = trial.time - self._last
        self._area += trial.offset * elapsed
        self._last = trial.time
        hysteresis = self._follow(elapsed)
        progress = self._pv * self.direction
        if not self.halves and progress < -max(WRONG_WAY * trial.limit * self._modesty(), 1.5 * hysteresis):
            self.polarity, self.direction, self.reversed, progress = -self.polarity, -self.direction, True, -progress
        self._lagging += (self._pv - self._lagging) * (min(2 * elapsed / self.lead, 1.0) if self.lead else 1.0)
        if progress + 2 * (self._pv - self._lagging) * self.direction > hysteresis:
            self._switch()
            progress = -progress
        self._overshoot = max(self._overshoot, -progress)
        if self.halves and not self._turned and -progress < self._overshoot - max(hysteresis, 0.2 * self._overshoot):
            self._turned = True
            self._resize()
            self.events += 1
        push = self._push(progress, elapsed) if self.halves else self._soft_start()
        self._give_up_if_futile(push, progress)
        return self.centre + self.polarity * self.direction * push

    def _first_height(self) -> float:
        trial, brief = self.trial, self.trial.brief
        error = FIRST_ERROR * trial.limit
        if brief.inject == "setpoint":
            return min(0.5 * error, 0.25 * brief.op_step / trial.kick)
        # Gains that were holding the loop bound the plant's gain. Gains of a loop in manual prove nothing.
        ceiling = brief.op_step / (10 if trial.samples[0].automatic else 25)
        return min(error * abs(brief.present.kp), ceiling) or brief.op_step / 50

    def _first_direction(self) -> float:
        trial = self.trial
        if min(trial.highest, -trial.lowest) < 0.3 * trial.room:
            return self.polarity * (1.0 if trial.highest > -trial.lowest else -1.0)
        # Against any drift, so that the drift is not taken for the response.
        return -1.0 if trial.drift > trial.sigma else 1.0

    def _follow(self, elapsed: float) -> float:
        """Smooth PV as far as the noise demands and the cycle allows. Returns the hysteresis."""
        trial = self.trial
        if not self.confirmed and len(trial.samples) % 10 == 0 and len(trial.samples) <= 200:
            trial.refine_noise()
        least = LEAST_HYSTERESIS * trial.limit * self._modesty()
        wanted = 3 * ((SIGMAS * trial.sigma / max(least, 0.03 * trial.limit)) ** 2 - 1)
        length = self.halves[-1].length if self.halves else trial.time - self._start
        samples = max(min(wanted, length / trial.interval / 10), 0.0)
        self._pv += (trial.deviation - self._pv) / (1 + samples)
        # The floor is against drift passing for an answer. Once PV has answered, the noise alone decides.
        return max(
            0.0 if self.confirmed else least, 0.001 * trial.limit, SIGMAS * trial.sigma / (1 + samples / 3) ** 0.5
        )

    def _modesty(self) -> float:
        """Falls from 1 once the largest move is in use: from a weak plant, a smaller answer has to do."""
        if self._full_since is None:
            return 1.0
        before = self._began - self.trial.interval
        return ((self._full_since - before) / (self.trial.time - before)) ** 4

    def _envelope(self) -> float:
        """The largest move that is prudent while PV has not answered."""
        trial = self.trial
        since = trial.time - self._began
        # However small the start, the whole room has been tried within a quarter of the time allowed.
        overall = (trial.room / self.first) ** min(since / (0.25 * trial.brief.duration), 1.0)
        return float(min(self.first * max(1 + since / self.ramp, overall), trial.room))

    def _soft_start(self) -> float:
        trial = self.trial
        since, self.height = trial.time - self._start, self._envelope()
        if trial.brief.inject == "setpoint":  # the controller may kick far harder than its gains suggest
            return float(self.height * 2.0 ** min(since / trial.interval - 2, 0.0))
        return self.height

    def _push(self, progress: float, elapsed: float) -> float:
        trial = self.trial
        push = self.height * (1.0 if self.direction != self._weaker else 1.0 - self.asymmetry)
        usual = self._usual()
        homing = self._turned and -progress < self._overshoot
        late = (trial.time - self._start) / usual - (1.6 if homing else 1.1)
        if late > 0:
            self._stalled = self._stalled or late > 0.3
            urgent = not homing and -progress > 0.5 * trial.limit
            doublings = 1.5 if urgent or (self._boost < 3 and not homing) else 0.5
            self._boost *= 2.0 ** (doublings * min(elapsed / usual, 1.0))
            if not (self.confirmed or urgent):
                self._boost = max(min(self._boost, 2 * self._envelope() / push), 1.0)
        present = 1.0 if trial.brief.inject == "setpoint" else abs(trial.brief.present.kp)
        return float(push * min(self._boost, 1e9) + min(max(late, 0.0), 1.0) * present * max(-progress, 0.0))

    def _usual(self) -> float:
        """How long a half cycle should take. Noise or drift may have cut some short, and a load drawn some out."""
        recent = self.halves[-4:]
        sound = [half.length for half in recent if half.confirmed and not half.stalled]
        early = max(SHORTEST_RAMP * self.trial.brief.scan, *(0.0 if half.stalled else half.length for half in recent))
        return max(max(sound) if len(sound) > 1 else early, 0.6 * max(half.length for half in recent[-2:]))

    def _resize(self) -> None:
        """At each turn of PV. An overshoot is the work of the half cycle before it."""
        trial, last = self.trial, self.halves[-1]
        size = self._overshoot / last.height
        if len(self.halves) > 1:
            # A half cycle that was resized on the way pushed less than its final height.
            pushed = min(last.height, max(abs(last.level - self.centre), 0.5 * last.height))
            size = max(self._overshoot / pushed, last.overshoot / self.halves[-2].height)
        if self._overshoot > max(UNMISTAKABLE * trial.sigma, LEAST_HYSTERESIS * trial.limit):
            self.confirmed = True
        if not self.resizing:
            return
        wanted = AMPLITUDE * trial.limit / (size + 1e-300)
        if wanted > self.height:
            # What the soft start added before PV answered may have been taking up a valve's play. Only the rest scales.
            play = min(max(self._answered_at - self.first, 0.0), 0.8 * self.height)
            wanted = play + (self.height - play) * min(wanted / self.height, 3.0)
        most = trial.room if self.confirmed else min(2 * self.height, 1.5 * self._envelope(), trial.room)
        before, self.height = self.height, min(wanted, most)
        self._boost = max(self._boost * min(before / self.height, 1.0), 1.0)  # the two must not multiply

    def resume(self) -> None:
        """Take over again after something else has been moving the plant."""
        trial = self.trial
        self._start = self._last = trial.time
        self._pv = self._lagging = trial.deviation
        self.direction = -1.0 if trial.deviation > 0 else 1.0
        self._area = self._overshoot = 0.0
        self._turned, self._boost = False, 1.0

    def _switch(self) -> None:
        trial = self.trial
        length = max(trial.time - self._start, trial.brief.scan)
        if not self.halves:
            self._answered_at = self.height
        elif not self._turned:
            self._resize()
        half = HalfCycle(
            self._start,
            self._start + length,
            self.height,
            self._area / length,
            self._overshoot,
            self._stalled,
            self.confirmed,
        )
        if self._stalled:
            before = self.halves[-1]
            self.centre = (before.level * before.length + half.level * length) / (before.length + length)
        self.halves.append(half)
        self.direction = -self.direction
        self._start, self._area, self._overshoot = trial.time, 0.0, 0.0
        self._turned, self._stalled, self._boost = False, False, 1.0
        self.events += 1

    def _give_up_if_futile(self, push: float, progress: float) -> None:
        trial, brief = self.trial, self.trial.brief
        if self.reversed and len(self.halves) == 1 and not self._turned and -progress > 0.85 * trial.limit:
            raise Refusal(
                "PV ran against the first move and did not come back. Either the process sign is opposite to what "
                "the present gains imply, or a load is moving PV. Check the controller's action, and try again "
                "when the plant is calm."
            )
        saturated = abs(trial.samples[-1].op - trial.op_start) > 0.85 * brief.op_step
        if self._full_since is None and (push >= trial.room or saturated):
            self._full_since = trial.time
        if self._full_since is None:
            return
        waited = trial.time - max(self._start, self._full_since)
        if not self.halves and waited > max(
            min(self._full_since - self._began, 0.3 * brief.duration), 0.1 * brief.duration
        ):
            raise no_effect(trial)
        if self.halves and waited > max(6 * max(half.length for half in self.halves), 4 * self.ramp):
            raise Refusal(
                "PV no longer crosses its starting value, even with the largest move allowed. A load has arrived, "
                "the valve sticks, or OP has no effect on PV. Check the valve, then try again or raise limits.op_step."
            )


def no_effect(trial: Trial) -> Refusal:
    moved = max(abs(sample.op - trial.op_start) for sample in trial.samples)
    return Refusal(
        f"OP has no effect on PV: it moved by {moved:.3g} in {trial.time:.3g} s and PV did not answer. Check that the "
        "tags belong to one loop and that the valve is in service and not stuck; if the plant is only weak or slow, "
        "raise limits.op_step or limits.duration."
    )
