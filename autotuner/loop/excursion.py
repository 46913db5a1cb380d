"""Tells a real excursion of a signal from spikes and noise."""

import math
from collections import deque
from itertools import islice
from statistics import median

OPENING = 7
"""The starting value is the median of this many samples, so that a spike cannot set it."""
LONGEST_SPIKE = 5
SURE = 6.0
"""Standard deviations by which noise must be ruled out. Correlated noise is larger than it looks from scan to scan."""
SPANS = (2, 4, 8, 16)


class Excursion:
    """Follows how far one signal is from where it started.

    A jump that the signal's own pace cannot explain is held back as a spike. It counts once it outlasts the longest
    spike, or keeps growing. Everything else counts at once, so a signal that drifts over its limit trips in two scans.
    """

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.start = math.nan
        self.level = 0.0
        """The latest believed distance from the start."""
        self.peak = 0.0
        self.noise = 0.0
        """Standard deviation of the noise."""
        self.spiking = False
        self.breached = False
        self._opening: list[float] = []
        self._recent: deque[float] = deque(maxlen=SPANS[-1])
        self._held: list[float] = []
        self._bends = 0

    def add(self, value: float) -> None:
        if len(self._opening) >= OPENING:
            self._judge(value - self.start)
            return
        self._opening.append(value)
        self.start = median(self._opening)
        if len(self._opening) == OPENING:
            self.anchor(self.start)

    def anchor(self, start: float) -> None:
        """Fix the starting value now."""
        opening, self._opening = self._opening, [start] * OPENING
        self.start = start
        if len(opening) >= 3:
            scatter = 1.48 * median(abs(value - start) for value in opening)
            self.noise, self._bends = min(scatter, 0.25 * self.limit), 3
        self._recent.extend((0.0, 0.0))

    def _judge(self, distance: float) -> None:
        recent = self._recent
        gate = max(0.25 * self.limit, 7 * self.noise, 3 * abs(recent[-1] - recent[-2]))
        self.spiking = abs(distance - recent[-1]) > gate
        if not self.spiking:
            self._held.clear()
            self._learn_noise(distance - 2 * recent[-1] + recent[-2])
            self._believe(distance)
            return
        self._held.append(distance)
        side = math.copysign(1.0, distance - recent[-1])
        held = [value for value in self._held if (value - recent[-1]) * side > 0]
        growing = len(held) >= 3 and min((held[-1] - held[-2]) * side, (held[-2] - held[-3]) * side) > gate
        if growing or len(held) > LONGEST_SPIKE:
            self.spiking = False
            self._held.clear()
            # Spikes may be among them, so only the least is believed.
            for value in held[-3:-1] if growing else [min(held, key=lambda value: value * side)] * 2:
                self._believe(value)

    def _learn_noise(self, bend: float) -> None:
        # Second differences ignore a trend. For white noise their mean size is 1.95 standard deviations.
        self._bends += 1
        self.noise += (min(abs(bend) / 1.95, 0.25 * self.limit) - self.noise) / min(self._bends, 50)

    def _believe(self, distance: float) -> None:
        recent = self._recent
        self.level = min(distance, recent[-1], key=abs)
        in_stride = abs(distance - recent[-1]) <= 2 * abs(recent[-1] - recent[-2])
        recent.append(distance)
        size = abs(self.level)
        if abs(distance) > self.peak:
            # Noise would lift a plain maximum, so on a noisy signal a new peak has to show in an average as well.
            quiet = self.noise < 0.01 * self.limit
            self.peak = max(self.peak, abs(distance) if quiet and in_stride else min(size, abs(self._mean(4))))
        if size > self.limit:
            # Averaging helps only so far, because the starting value is noisy too.
            self.breached = self.breached or any(
                abs(self._mean(span)) > self.limit + SURE * self.noise * math.sqrt(1 / span + 0.4) for span in SPANS
            )

    def _mean(self, span: int) -> float:
        return sum(islice(reversed(self._recent), span)) / min(span, len(self._recent))
