"""What every method shares during a test: the samples so far, a PV cleared of spikes, and the room to move in."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from autotuner.experiments.method import Brief, Move, Steps
from autotuner.identify.trace import resolution, scatter
from autotuner.model.record import Record, Sample

LISTEN_SCANS = 20
LAST_CALL = 0.85  # of the time allowed; the rest is for handing back
SPIKE_RUN = 3  # a jump that lasts this many samples is real
OP_RESERVE = 0.9  # of op_step, when the PLC's own PID moves OP and we can only steer it

Answer = TypeVar("Answer")


class Trial:
    def __init__(self, brief: Brief, workers: Executor, samples: list[Sample]) -> None:
        self.brief, self.workers, self.samples = brief, workers, samples
        pv = np.array([sample.pv for sample in samples])
        self.pv_start, self.op_start = float(np.median(pv[:7])), samples[0].op
        half = len(pv) // 2
        self.drift = float(np.median(pv[half:]) - np.median(pv[:half]))
        level = pv - self.drift * np.arange(len(pv)) / half
        self.sigma = max(scatter(level), scatter(np.diff(pv)) / 2**0.5, min(resolution(pv), 0.1 * self.limit) / 3)
        """Of the noise on PV."""
        self.refine_noise()
        self.deviation = float(np.median(pv[-5:])) - self.pv_start
        """PV from where it started, holding still over spikes."""
        self.swing = 0.0
        """The largest deviation so far."""
        self.offset = 0.0
        self.spike = False
        self._suspects: list[float] = []
        self._pace = 0.0
        block, kp = brief.block, abs(brief.present.kp)
        derivative = block.d_weight * min(brief.present.td / brief.scan, block.filter_ratio or np.inf)
        self.kick = max(kp * (block.p_weight + derivative), 1e-9)
        """How far OP jumps for a unit jump in SP: from the configured gains at first, then as seen."""
        if brief.inject == "output":
            start, (low, high), step = self.op_start, brief.op_range, brief.op_step
        else:
            start, (low, high), step = samples[0].sp, brief.pv_range, brief.sp_step or brief.pv_deviation
        self.lowest, self.highest = max(low - start, -step), min(high - start, step)

    @classmethod
    def listen(cls, brief: Brief, workers: Executor) -> Steps["Trial"]:
        """Measure the noise before anything is moved."""
        samples = []
        for _ in range(LISTEN_SCANS):
            samples.append((yield Move("listening")))
        return cls(brief, workers, samples)

    @property
    def time(self) -> float:
        return self.samples[-1].time

    @property
    def limit(self) -> float:
        return self.brief.pv_deviation

    @property
    def room(self) -> float:
        """The largest offset in the roomier direction."""
        return max(self.highest, -self.lowest)

    @property
    def interval(self) -> float:
        """Seconds between samples, which is more than the scan on a slow link."""
        recent = self.samples[-9:]
        return max((recent[-1].time - recent[0].time) / (len(recent) - 1), self.brief.scan)

    def record(self) -> Record:
        return Record.of(self.samples)

    def move(self, phase: str, offset: float) -> Steps[None]:
        """Ask for an offset, within the limits, and take in the next sample."""
        if self.brief.inject == "setpoint":
            used, allowed = self.samples[-1].op - self.op_start, OP_RESERVE * self.brief.op_step
            push = (offset - self.offset) * np.sign(self.brief.present.kp or 1.0) * self.kick
            offset = (
                self.offset
                + (np.clip(push, -allowed - used, allowed - used)) * np.sign(self.brief.present.kp or 1.0) / self.kick
            )
        self.offset = float(min(max(offset, self.lowest), self.highest))
        self._take((yield Move(phase, self.offset)))

    def hand_back(self, job: Callable[..., Answer], *arguments: object) -> Steps[Answer]:
        """Return the loop to the PLC, then wait for a computation."""
        yield Move("fitting")
        future = self.workers.submit(job, *arguments)
        while not future.done():
            yield Move("fitting")
        return future.result()

    def _take(self, sample: Sample) -> None:
        before = self.samples[-1]
        self.samples.append(sample)
        if abs(sample.sp - before.sp) > max(10 * self.sigma, 0.1 * self.limit):
            seen = abs((sample.op - before.op) / (sample.sp - before.sp))
            self.kick = max(seen, 0.5 * (seen + self.kick))
        change = sample.pv - self.pv_start - self.deviation
        self.spike = abs(change) > max(5 * self.sigma, 0.1 * self.limit) + 2 * self._pace
        if self.spike:
            self._suspects = [*(s for s in self._suspects if s * change > 0), change]
            if len(self._suspects) < SPIKE_RUN:
                return
            change, self.spike = min(self._suspects[-2:], key=abs), False
        self._suspects = []
        self._pace = max(0.8 * self._pace, abs(change) - 3 * self.sigma)
        self.deviation += change
        self.swing = max(self.swing, abs(self.deviation))

    def refine_noise(self) -> None:
        """A short listen understates noise that is coloured. Call while PV is still nearly at rest."""
        pv = np.array([sample.pv for sample in self.samples[-200:]])
        bends = pv[8:] - 2 * pv[4:-4] + pv[:-8]  # blind to a ramp
        self.sigma = max(self.sigma, scatter(bends) / 6**0.5)
