"""Keeps PV near its start while a signal is added, and brings the plant to rest before it is handed back.

An integrating or slow plant would otherwise drift out of its limits, and sluggish gains could not catch it afterwards.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from autotuner.control.pid import PID
from autotuner.experiments.advisor import Advisor
from autotuner.experiments.assessment import SLOW, Outlook
from autotuner.experiments.detector import Detector, oscillate
from autotuner.experiments.method import Steps
from autotuner.experiments.trial import LAST_CALL, Trial
from autotuner.identify.replay import coasting_peak
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains

# Shares of the PV limit.
TOO_CLOSE = 0.85
SAFE_TO_LEAVE = 0.7
LAST_LANDING = 0.95  # of the time allowed
LONGEST_LANDING = 2.0  # ultimate periods


@dataclass(eq=False)
class Tone:
    """A sum of cosines in OP units. It may be cut at multiples of `unit` seconds without leaving any area behind."""

    omegas: Floats
    amplitudes: Floats
    phases: Floats
    unit: float
    start: float
    spoilt: bool = False
    """It took PV too close to the limit, and was silenced."""

    @classmethod
    def cosine(cls, trial: Trial, omega: float, amplitude: float, upwards: bool) -> "Tone":
        phase = 0.0 if upwards else math.pi
        return cls(np.array([omega]), np.array([amplitude]), np.array([phase]), math.pi / omega, trial.time)


class Pilot:
    def __init__(self, trial: Trial, advisor: Advisor, outlook: Outlook, centre: float) -> None:
        self.trial, self.advisor, self.outlook = trial, advisor, outlook
        self._balance = centre if trial.brief.inject == "output" else 0.0
        self._pid: PID | None = None
        self._holding: Gains | None = None
        self.follow(outlook)

    def follow(self, outlook: Outlook) -> None:
        """Take up the holding gains of a newer model."""
        self.outlook, trial = outlook, self.trial
        if outlook.holding == self._holding:
            return
        self._holding, gains = outlook.holding, outlook.holding
        if gains and trial.brief.inject == "setpoint":  # only what the PLC's own gains lack
            extra = gains.kp - trial.brief.present.kp
            gains = Gains(extra, 0.0, gains.kd / extra)
        if gains is None:
            self._pid = None
            return
        away = trial.deviation
        self._pid = PID(replace(gains, ti=0.0), Block(trial.interval), op=-gains.kp * away, sp=0.0, pv=away)

    def tone(self, omega: float, amplitude: float | None = None) -> Tone:
        """A cosine that first pushes PV back towards its start."""
        trial = self.trial
        return Tone.cosine(
            trial,
            omega,
            min(amplitude or math.inf, self.outlook.amplitude(omega)),
            trial.deviation * self.outlook.gains.kp < 0,
        )

    def play(
        self, phase: str, tone: Tone, until: float, detector: Detector | None = None, end: float = math.inf
    ) -> Steps[None]:
        """Up to the last scan before the tone is `until` seconds old."""
        trial = self.trial
        while trial.time - tone.start + trial.interval < until and not tone.spoilt:
            yield from self._sound(phase, tone, end)
            if detector:
                detector.add(trial.samples[-1], trial.spike)

    def play_on(self, phase: str, tone: Tone, done: Callable[[], bool]) -> Steps[None]:
        """A slow fit must not run the test into its time limit."""
        while not done() and self.trial.time < LAST_CALL * self.trial.brief.duration:
            yield from self._sound(phase, tone, math.inf)

    def wait(self, phase: str, done: Callable[[], bool]) -> Steps[None]:
        while not done() and self.trial.time < LAST_LANDING * self.trial.brief.duration:
            yield from self._steer(phase, 0.0)

    def finish(self, phase: str, tone: Tone) -> Steps[None]:
        """Complete the half cycle, unless it is slow enough for the holding loop to absorb what is left."""
        trial = self.trial
        if self._pid and 2 * tone.unit > SLOW * self.outlook.period:
            return
        end = math.ceil((trial.time - tone.start) / tone.unit - 1e-6) * tone.unit
        yield from self.play(phase, tone, end + 0.999 * trial.interval, end=end)

    def rest(self, phase: str, seconds: float) -> Steps[None]:
        until = self.trial.time + seconds
        while self.trial.time < until:
            yield from self._steer(phase, 0.0)

    def land(self) -> Steps[None]:
        """Hold on until the model says that PV will stay well inside its limit without us."""
        trial, outlook, latest = self.trial, self.outlook, self.advisor.latest
        if latest is None or self._pid is None or (latest.fit.estimate.plant.poles.real > 0).any():
            return
        give_up = min(trial.time + LONGEST_LANDING * outlook.period, LAST_LANDING * trial.brief.duration)
        # Where the present gains take long to catch PV, even the noise in our last move would carry it away.
        coasts = outlook.coast > 2 * outlook.period
        while trial.time < give_up:
            for _ in range(2 * coasts):
                yield from trial.move("settling", 0.0)
            forecast = trial.workers.submit(coasting_peak, trial.record(), latest.fit, trial.brief.scan, outlook.coast)
            while coasts and not forecast.done() and abs(trial.deviation) < 0.5 * trial.limit and trial.time < give_up:
                yield from trial.move("settling", 0.0)
            yield from self.wait("settling", forecast.done)
            if not forecast.done() or forecast.result() < (0.6 if coasts else 1.0) * SAFE_TO_LEAVE * trial.limit:
                return
            yield from self.rest("settling", outlook.period / (8 if coasts else 16))

    def _sound(self, phase: str, tone: Tone, end: float) -> Steps[None]:
        trial = self.trial
        before = abs(trial.deviation)
        added = oscillate(tone.omegas, tone.amplitudes, tone.phases, trial.time - tone.start, trial.interval, end)
        yield from self._steer(phase, 0.0 if tone.spoilt else added)
        if (
            not tone.spoilt
            and abs(trial.deviation) > max(TOO_CLOSE * trial.limit + trial.sigma, before)
            and trial.time - tone.start > tone.unit / 4
        ):
            tone.spoilt = True
            self.advisor.caution *= 0.75

    def _steer(self, phase: str, added: float) -> Steps[None]:
        trial, holding = self.trial, self._holding
        wanted = added + (self._pid.step(0.0, trial.deviation) if self._pid else 0.0)
        if trial.brief.inject == "setpoint":
            yield from trial.move(phase, wanted / math.copysign(trial.kick, self.outlook.gains.kp))
            return
        if holding:
            self._balance = min(
                max(self._balance - holding.ki * trial.interval * trial.deviation, trial.lowest), trial.highest
            )
        yield from trial.move(phase, self._balance + wanted)
