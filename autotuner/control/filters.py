"""Sampled filters as chains of short sections, which stay accurate where one long polynomial would not."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple, Self

import numpy as np

from autotuner.model.arrays import Complexes, Floats


class Section(NamedTuple):
    """y[k] = x[k] + b1*x[k-n] + b2*x[k-2n] - a1*y[k-n] - a2*y[k-2n], where n is `stride`."""

    b1: float = 0.0
    b2: float = 0.0
    a1: float = 0.0
    a2: float = 0.0
    stride: int = 1


def _factors(roots: Iterable[complex]) -> list[tuple[float, float]]:
    """A real factor for each real root and each pair, the slowest first."""
    kept = sorted((root for root in map(complex, roots) if root.imag >= 0 and abs(root) > 1e-12), key=lambda r: -r.real)
    return [(-2 * root.real, abs(root) ** 2) if root.imag else (-root.real, 0.0) for root in kept]


@dataclass(frozen=True)
class Filter:
    gain: float = 1.0
    sections: tuple[Section, ...] = ()
    delay: int = 0
    """Scans."""

    @classmethod
    def of(cls, zeros: Iterable[complex], poles: Iterable[complex], stride: int = 1) -> Self:
        """From roots in z. Its first answer to an input of 1 is 1."""
        pairs = zip_longest(_factors(zeros), _factors(poles), fillvalue=(0.0, 0.0))
        return cls(1.0, tuple(Section(*above, *below, stride) for above, below in pairs))

    @property
    def static_gain(self) -> float:
        return self.gain * math.prod((1 + each.b1 + each.b2) / (1 + each.a1 + each.a2) for each in self.sections)

    @property
    def poles(self) -> Complexes:
        return np.array([root for each in self.sections for root in np.roots([1, each.a1, each.a2]) if root], complex)

    @property
    def memory(self) -> int:
        """Scans back to the oldest input that it uses."""
        return self.delay + sum(each.stride * (2 if each.b2 else 1) for each in self.sections)

    def at(self, angle: Floats) -> Complexes:
        """The response at `angle` radians a scan."""
        value = self.gain * np.exp(-1j * self.delay * angle)
        shifts = {stride: np.exp(-1j * stride * angle) for stride in {each.stride for each in self.sections}}
        for b1, b2, a1, a2, stride in self.sections:
            q = shifts[stride]
            value *= (1 + q * (b1 + q * b2)) / (1 + q * (a1 + q * a2))
        return np.asarray(value, complex)

    def as_dict(self) -> dict[str, object]:
        sections = [{key: value + 0 for key, value in each._asdict().items()} for each in self.sections]
        return {"gain": self.gain, "sections": sections, "delay": self.delay}


class RunningFilter:
    """Starts from rest."""

    def __init__(self, source: Filter) -> None:
        self._gain = source.gain
        self._sections = [(*each[:4], deque([(0.0, 0.0)] * each.stride)) for each in source.sections]
        self._line = deque([0.0] * source.delay)

    def free(self) -> float:
        """The part of this scan's output that earlier inputs have decided."""
        return self._line[0] if self._line else sum(section[4][0][0] for section in self._sections)

    def step(self, x: float) -> float:
        x *= self._gain
        for b1, b2, a1, a2, states in self._sections:
            first, second = states.popleft()
            y = x + first
            states.append((b1 * x - a1 * y + second, b2 * x - a2 * y))
            x = y
        self._line.append(x)
        return self._line.popleft()
