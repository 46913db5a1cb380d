"""Loops of different scans as one loop at their common period, by the aliases that each scan can tell apart."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from autotuner.analysis.coupled.matrix import fastest_scan, longer_hold, sampled_matrix, setpoint_filter
from autotuner.analysis.frequency import controller_response
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, System
from autotuner.model.gains import Gains

MOST_SCANS = 72
"""In one common period, over all the loops. Past that the aliases are left out, being slow to count and slight."""


def scans_per_period(blocks: Sequence[Block]) -> list[int] | None:
    """None if the scans have no common period that is short enough."""
    fastest = fastest_scan(blocks)
    rates = [fastest / block.scan if fastest and block.scan else 1.0 for block in blocks]
    fractions = [Fraction(rate).limit_denominator(MOST_SCANS) for rate in rates]
    common = math.lcm(*(each.denominator for each in fractions))
    counts = [int(each * common) for each in fractions]
    exact = all(math.isclose(rate, each, rel_tol=1e-9) for rate, each in zip(rates, fractions, strict=True))
    return counts if exact and sum(counts) <= MOST_SCANS and math.lcm(*counts) <= 2 * MOST_SCANS else None


class Lifted:
    """The loop matrix of the loops in automatic, with a row and a column for each of their scans in a `period`."""

    def __init__(self, system: System, gains: Sequence[Gains], blocks: Sequence[Block]) -> None:
        self.system, self.gains, self.blocks = system, gains, blocks
        self.automatic = tuple(i for i, own in enumerate(gains) if own.kp)
        running = [blocks[i] for i in self.automatic]
        self.counts = scans_per_period(running) or [1] * len(running)
        self.period = (fastest_scan(running) or 0.0) * max(self.counts)
        self._ticks = math.lcm(*self.counts)
        self.tick = fastest_scan(running) if self._ticks == max(self.counts) else self.period / self._ticks
        delays = np.array([[plant.delay if plant else 0.0 for plant in row] for row in system.rows])
        if not isinstance(system, Cascade) and system.decoupler:
            delays[:] = delays.max(axis=1, keepdims=True)
        owners = np.repeat(self.automatic, self.counts)
        self.delays: Floats = delays[np.ix_(owners, owners)]

    def at(self, omega: Floats) -> tuple[Complexes, Floats]:
        """The matrices, and bounds on the sizes of their entries that hold whatever the dead times are."""
        shifts = (np.arange(self._ticks) + self._ticks // 2) % self._ticks - self._ticks // 2
        aliases = (shifts[:, None] * math.tau / (self.period or math.inf) + omega).ravel()
        plants = sampled_matrix(self.system, self.tick, aliases)
        if isinstance(self.system, Cascade):
            inner = self.gains[INNER], self.blocks[INNER]
            plants[:, INNER, OUTER] = -self.system.scale * setpoint_filter(*inner, aliases)
        for j in self.automatic:
            hold = longer_hold(self.blocks[j].scan or None, self.tick, aliases)
            plants[:, :, j] *= (hold * controller_response(self.gains[j], self.blocks[j], aliases))[:, None]
        terms = plants[:, self.automatic][:, :, self.automatic]
        if self._ticks == 1:
            return terms, np.abs(terms)
        size, starts = sum(self.counts), np.cumsum([0, *self.counts[:-1]])
        values, sizes = np.zeros((len(omega), size, size), complex), np.zeros((len(omega), size, size))
        for alias, term in enumerate(np.split(terms, self._ticks)):
            places = starts + alias % np.array(self.counts)
            values[:, places[:, None], places] += term
            sizes[:, places[:, None], places] += abs(term)
        return values, sizes
