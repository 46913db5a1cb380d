"""What lies between the PLC and the plant: the valve, the loads and the sensor."""

import math
from random import Random

from sim.scenario import LoopSpec

OVERRANGE = 0.05
"""A transmitter saturates this share of its span beyond each end of its range."""


class Valve:
    """Backlash, then stick-slip with the two parameters of Choudhury, Thornhill and Shah, then rate and travel."""

    def __init__(self, loop: LoopSpec, position: float) -> None:
        self.position = self._linkage = self._stem = position
        self._spec = loop.valve
        self._low, self._high = loop.valve.limits or loop.op_range
        self._stride = loop.valve.rate * loop.scan if loop.valve.rate else math.inf
        self._slip = loop.valve.stiction if loop.valve.slip is None else loop.valve.slip
        self._sliding = 0.0

    def move(self, op: float) -> float:
        if self._spec.deadband:
            play = self._spec.deadband / 2
            op = self._linkage = min(max(self._linkage, op - play), op + play)
        if self._spec.stiction:
            op = self._stick(op)
        low, high = max(self._low, self.position - self._stride), min(self._high, self.position + self._stride)
        self.position = low if op < low else high if op > high else op
        return self.position

    def _stick(self, op: float) -> float:
        """The stem breaks free when pushed by more than `stiction`, jumps by `slip`, and slides until OP pauses."""
        push, drag = op - self._stem, self._spec.stiction - self._slip
        if abs(push) > self._spec.stiction:
            self._sliding = math.copysign(1.0, push)
        elif not drag or push * self._sliding <= drag + 1e-12:
            self._sliding = 0.0
        if self._sliding:
            self._stem = op - self._sliding * drag
        return self._stem


class ColouredNoise:
    """Gaussian noise after a first-order lag, with the given standard deviation from the first sample."""

    def __init__(self, sigma: float, lag: float, scan: float, random: Random) -> None:
        self._gauss = random.gauss
        self._memory = math.exp(-scan / lag) if lag else 0.0
        self._fresh = sigma * math.sqrt(1 - self._memory**2)
        self.value = random.gauss(0.0, sigma)

    def draw(self) -> float:
        self.value = self._memory * self.value + self._gauss(0.0, self._fresh)
        return self.value


class Load:
    """Everything that is added to the plant's input, held over each scan."""

    def __init__(self, loop: LoopSpec, random: Random) -> None:
        self._steps = sorted(((time - 1e-6 * loop.scan, size) for time, size in loop.loads), reverse=True)
        self._drift, self._sine = loop.drift, loop.sine
        self._wander = None
        if loop.wander:
            self._wander = ColouredNoise(loop.wander.sigma, loop.wander.lag, loop.scan, random)
            self._wander.value = 0.0
        self.level = 0.0

    def at(self, time: float) -> float:
        while self._steps and self._steps[-1][0] <= time:
            self.level += self._steps.pop()[1]
        load = self.level + self._drift * max(time, 0.0) if self._drift else self.level
        if self._wander:
            load += self._wander.draw()
        if self._sine:
            load += self._sine.amplitude * math.sin(math.tau * time / self._sine.period)
        return load


class Sensor:
    def __init__(self, loop: LoopSpec, pv: float, random: Random) -> None:
        self._spec = spec = loop.noise
        self._noise = ColouredNoise(spec.sigma, spec.lag, loop.scan, random) if spec.sigma else None
        self._chance = random.random
        low, high = loop.pv_range
        self._low, self._high = low - OVERRANGE * (high - low), high + OVERRANGE * (high - low)
        self._reported = pv

    def measure(self, pv: float) -> float:
        spec = self._spec
        if self._noise:
            pv += self._noise.draw()
        if spec.spike_rate and self._chance() < spec.spike_rate:
            pv += spec.spike_size if self._chance() < 0.5 else -spec.spike_size
        pv = self._low if pv < self._low else self._high if pv > self._high else pv
        if spec.resolution:
            pv = round(pv / spec.resolution) * spec.resolution
        if abs(pv - self._reported) >= spec.report_on_change:
            self._reported = pv
        return self._reported
