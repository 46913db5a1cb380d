"""Tells a frozen PV from one that is merely steady."""

import math
from collections import deque
from itertools import pairwise
from statistics import median

from autotuner.model.record import Sample

STILL_SCANS = 25
STILL_SCANS_IF_NOISY = 12
SUSPECT_SCANS = 8
STILL_SECONDS = 1.5
"""A busy PLC or gateway can stall for about a second."""
WINDOW = 40


class Liveness:
    """An unchanging PV is suspect only when its own history says that it should be changing."""

    def __init__(self, scan: float) -> None:
        self._least = max(STILL_SCANS * scan, STILL_SECONDS)
        self._least_if_noisy = max(STILL_SCANS_IF_NOISY * scan, STILL_SECONDS)
        self._resting, self._noisy_at_rest = True, False
        self._previous: Sample | None = None
        self._steps: deque[float] = deque(maxlen=WINDOW)
        self._finest = math.inf
        self._before: list[float] = []
        """The steps that led up to the present stillness."""
        self._scan = scan
        self._changed_at = self._longest_still = 0.0
        self._op_then = 0.0
        self._pushed_at: float | None = None
        """When OP first moved in earnest during the present stillness."""
        self._slowest = 0.0
        """The longest that PV has taken to change after a push."""
        self._answers = 0
        self.suspect = False
        """A noisy PV has stood still, though not yet for long enough to rule out a stall."""

    def frozen(self, sample: Sample, push: float, driven: bool) -> str | None:
        """Why PV looks frozen, if it does.

        `push` is a change of OP that PV should answer, infinite outside a test. `driven`: OP is away from rest.
        """
        previous, self._previous = self._previous, sample
        step = sample.pv - previous.pv if previous else 0.0
        if step or not previous:
            self.suspect = False
            self._moved(sample, step)
            self._resting = self._resting and push == math.inf
            if self._resting and len(self._steps) < WINDOW:
                self._noisy_at_rest = self._noisy(list(self._steps))
            return None
        if not self._before:
            self._before = list(self._steps) or [0.0]
        self._steps.append(0.0)
        if self._pushed_at is None and abs(sample.op - self._op_then) > push:
            self._pushed_at = sample.time
        still = sample.time - self._changed_at
        # Noise near the resolution or the reporting dead band leaves short stills all the time.
        self.suspect = self._noisy_at_rest and still >= max(SUSPECT_SCANS * self._scan, 6 * self._longest_still)
        unheard_of = still >= max(self._least_if_noisy, 6 * self._longest_still)
        if unheard_of and (self._noisy_at_rest or (still >= self._least and self._noisy(self._before))):
            return f"has read exactly {sample.pv:g} for {still:.3g} s, though it was noisy before"
        if still < self._least:
            return None
        if driven and self._stopped_dead() and still > 4 * self._slowest:
            return f"stopped dead at {sample.pv:g} while it was moving, {still:.3g} s ago"
        waited = 0.0 if self._pushed_at is None else sample.time - self._pushed_at
        if driven and self._answers >= 2 and waited > max(self._least, 10 * self._slowest):
            return f"has stayed at {sample.pv:g} for {waited:.3g} s since OP moved, though it answered before"
        return None

    def _moved(self, sample: Sample, step: float) -> None:
        if self._pushed_at is not None:
            self._slowest = max(self._slowest, sample.time - self._pushed_at)
            self._answers += 1
        if step:
            self._steps.append(step)
            self._finest = min(self._finest, abs(step))
        if self._before:
            self._longest_still = max(self._longest_still, sample.time - self._changed_at - self._scan)
            self._before = []
        self._changed_at, self._op_then, self._pushed_at = sample.time, sample.op, None

    def _noisy(self, steps: list[float]) -> bool:
        if len(steps) < 8 or steps.count(0.0) >= 0.35 * len(steps):
            return False
        # Flicker between two neighbouring counts can stop by itself, and so can spikes: neither is evidence.
        least, most = 1.5 * self._finest, 6 * median(map(abs, steps))
        return sum(a * b < 0 and least < abs(b) <= most for a, b in pairwise(steps)) >= max(3, 0.2 * len(steps))

    def _stopped_dead(self) -> bool:
        """A PV that settles slows down first, whatever its resolution."""
        last = [step * math.copysign(1.0, self._before[-1]) for step in self._before[-8:]]
        return len(last) == 8 and min(last) > 0.5 * max(last)
