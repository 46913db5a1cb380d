"""What every method for several loops shares: the samples so far, and how much of each limit is in use."""

from collections.abc import Callable
from concurrent.futures import Executor
from statistics import median
from typing import TypeVar

import numpy as np

from autotuner.experiments.coupled.method import DONE, CoupledBrief, Turns
from autotuner.experiments.method import Move
from autotuner.experiments.trial import LISTEN_SCANS
from autotuner.identify.trace import resolution, scatter
from autotuner.model.arrays import Floats
from autotuner.model.record import Record, Sample

Answer = TypeVar("Answer")
PV, OP = 0, 1
SMOOTHING = 5  # samples in the median that removes spikes


class CoupledTrial:
    """Arrays are indexed [PV or OP, loop]."""

    def __init__(self, brief: CoupledBrief, workers: Executor) -> None:
        self.brief, self.workers = brief, workers
        self.samples: list[list[Sample]] = [[] for _ in brief.loops]
        self.turn = 0
        """The loop that sent the latest sample, and gets the next move."""
        self.time = 0.0
        self.limits = np.array([(loop.pv_deviation, loop.op_step) for loop in brief.loops]).T
        self.starts, self.sigmas, self.levels = np.zeros((3, *self.limits.shape))
        self.highs, self.lows = np.zeros((2, *self.limits.shape))
        """Of the levels, which count from the starts, since `forget_peaks`."""

    def listen(self) -> Turns[None]:
        """Measure the noise before anything is moved."""
        while min(map(len, self.samples)) < LISTEN_SCANS:
            yield from self.move(Move("listening"))
        for loop, samples in enumerate(self.samples):
            for kind, values in enumerate(np.array([(sample.pv, sample.op) for sample in samples]).T):
                self.starts[kind, loop] = np.median(values[:7])
                coarseness = min(resolution(values), 0.1 * self.limits[kind, loop]) / 3
                level = values - np.polyval(np.polyfit(np.arange(len(values)), values, 1), np.arange(len(values)))
                self.sigmas[kind, loop] = max(scatter(level), scatter(np.diff(values)) / 2**0.5, coarseness)
        self.levels[:] = 0.0
        self.forget_peaks()

    def move(self, move: Move) -> Turns[None]:
        """Answer the loop whose turn it is, and take in the next sample of any loop."""
        self.turn, sample = yield move
        loop, samples = self.turn, self.samples[self.turn]
        samples.append(sample)
        self.time = max(self.time, sample.time)
        recent = samples[-SMOOTHING:]
        for kind, value in ((PV, median(s.pv for s in recent)), (OP, median(s.op for s in recent))):
            self.levels[kind, loop] = level = value - self.starts[kind, loop]
            if level > self.highs[kind, loop]:
                self.highs[kind, loop] = level
            elif level < self.lows[kind, loop]:
                self.lows[kind, loop] = level

    def forget_peaks(self) -> None:
        self.highs[:] = self.lows[:] = self.levels

    @property
    def peaks(self) -> Floats:
        """As shares of the limits."""
        return np.asarray(np.maximum(self.highs, -self.lows) / self.limits)

    @property
    def swings(self) -> Floats:
        """Half the range of each level, beyond what noise alone would give."""
        return np.asarray(np.maximum((self.highs - self.lows) / 2 - 1.5 * self.sigmas, 0.0))

    def strain(self, loop: int) -> float:
        """The share of a limit that the loop uses now."""
        return float(max(abs(self.levels[kind, loop]) / self.limits[kind, loop] for kind in (PV, OP)))

    def heading(self, loop: int, seconds: float) -> float:
        """The share of its limit that PV would use after `seconds` more at its present pace."""
        samples = self.samples[loop]
        back = min(max(round(seconds / self.brief.scans[loop]), SMOOTHING), len(samples) - SMOOTHING)
        earlier = median(sample.pv for sample in samples[-back - SMOOTHING : -back]) - self.starts[PV, loop]
        return float(abs(2 * self.levels[PV, loop] - earlier) / self.limits[PV, loop])

    def interval(self, loop: int) -> float:
        """Seconds between samples, which is more than the scan on a slow link."""
        recent = self.samples[loop][-9:]
        return max((recent[-1].time - recent[0].time) / (len(recent) - 1), self.brief.scans[loop])

    def records(self) -> tuple[Record, ...]:
        return tuple(Record.of(samples) for samples in self.samples)

    def hand_back(self, job: Callable[..., Answer], *arguments: object) -> Turns[Answer]:
        """Return every loop to the PLC, then wait for a computation."""
        waiting = set(range(len(self.samples))) - {self.turn}
        while waiting:
            waiting.discard((yield DONE)[0])
        yield DONE
        future = self.workers.submit(job, *arguments)
        while not future.done():
            yield DONE
        return future.result()
