"""Cost and constraints of the loops being tuned, with their slopes, on a grid of frequencies.

These are all the loops of a group, or the outer loop of a cascade. Their settings are x = log(|gain|, ti[, td]) in
each block's own form, one loop after another. Every slope follows from dS = -S*G*dK*S.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import sici

from autotuner.analysis.coupled import matrix
from autotuner.analysis.coupled.grid import SPINNING, frequencies, own_delays
from autotuner.analysis.coupled.verdict import CoupledProblem, noise_weights
from autotuner.analysis.performance import op_noise
from autotuner.control.terms import from_own_form, to_own_form
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.coupled import INNER, OUTER, Cascade, System
from autotuner.model.gains import Gains

BAND = 8
"""Neighbouring frequencies that share one constraint."""
ALONE = 0.2
"""How far from -1 a loop is kept for the day when the others are in manual."""
NUDGE = 1e-6


@dataclass(frozen=True)
class Layout:
    """Turns x into gains and back. `start` gives the signs, and the gains of the loops that stay as they are."""

    problem: CoupledProblem
    start: tuple[Gains, ...]

    @property
    def loops(self) -> list[int]:
        return [OUTER] if isinstance(self.problem.system, Cascade) else list(range(self.problem.system.size))

    @property
    def owners(self) -> list[int]:
        """For each entry of x, its place among the loops being tuned."""
        return [n for n, i in enumerate(self.loops) for _ in range(3 if self.start[i].td else 2)]

    def point(self, gains: Sequence[Gains]) -> Floats:
        return np.log([abs(v) for i in self.loops for v in to_own_form(gains[i], self.problem.blocks[i]) if v])

    def gains(self, x: Floats) -> tuple[Gains, ...]:
        gains, owners = list(self.start), np.array(self.owners)
        for n, i in enumerate(self.loops):
            gain, ti, td = (*np.exp(x[owners == n]).tolist(), 0.0)[:3]
            gains[i] = from_own_form(math.copysign(gain, gains[i].kp), ti, td, self.problem.blocks[i])
        return tuple(gains)


class Tangent(NamedTuple):
    values: Floats
    slopes: Floats
    """A row for each value."""


def _stacked(parts: Sequence[Tangent]) -> Tangent:
    return Tangent(np.concatenate([each.values for each in parts]), np.vstack([each.slopes for each in parts]))


def _summits(values: Floats) -> np.ndarray:
    """The index of the highest value in each band."""
    padded = np.pad(values, (0, -len(values) % BAND), constant_values=-1.0).reshape(-1, BAND)
    return np.asarray(padded.argmax(axis=1) + BAND * np.arange(len(padded)))


class Surface:
    """The grid suits gains near `centre`. `variants` are further systems, each with the peak that it may reach."""

    def __init__(
        self, layout: Layout, centre: Floats, variants: Sequence[tuple[System, float]] = (), ratio: float = 1.05
    ) -> None:
        self.layout, self.owners, problem, gains = layout, np.array(layout.owners), layout.problem, layout.gains(centre)
        self.blocks, self.goals = [problem.blocks[i] for i in layout.loops], [problem.goals[i] for i in layout.loops]
        omega = frequencies(problem.system, gains, problem.blocks, ratio)
        self.omega = omega = omega[omega <= matrix.nyquist_frequency(matrix.fastest_scan(self.blocks))]
        self.plants = [
            (self.plant(system), bound) for system, bound in ((problem.system, problem.peak_bound), *variants)
        ]
        self.spun = omega[:, None] * np.array(own_delays(problem.system))[layout.loops] > SPINNING
        own = np.einsum("fii->fi", matrix.sensitivity(self.plants[0][0], self._controllers(centre)))
        self.bandwidths = omega[np.argmax(abs(own) > 0.7, axis=0)]
        # The error's running integral, from the real part of its spectrum; a window hides what the grid cannot follow.
        times = np.geomspace(0.05 / self.bandwidths.max(), 200 / self.bandwidths.min(), 120)
        edges = np.concatenate(([0.0], np.sqrt(omega[1:] * omega[:-1]), omega[-1:]))
        running = np.diff(sici(times[:, None] * edges)[0], axis=1) * (2 / math.pi)
        self._pieces = np.diff(np.vstack((0 * omega, running, omega == omega[0])), axis=0)
        self._window = np.exp(-((omega[:, None] / (25 * self.bandwidths)) ** 2)) / (1j * omega[:, None])
        self._noise_bounds = self._noise_weights(gains)

    def plant(self, system: System) -> Complexes:
        blocks = self.layout.problem.blocks
        if isinstance(system, Cascade):
            return matrix.composite(system, self.layout.start[INNER], blocks, self.omega)[:, None, None]
        return matrix.in_spans(system, matrix.plant_matrix(system, blocks, self.omega))

    def _noise_weights(self, gains: Sequence[Gains]) -> list[tuple[int, Floats]]:
        """For each bound on OP noise: a loop, and weights that take |K*S|^2 in its row to 1 on the bound."""
        problem, system = self.layout.problem, self.layout.problem.system
        shares = noise_weights([problem.noises[i] for i in self.layout.loops], self.blocks, self.omega)
        spans = np.ones(1) if isinstance(system, Cascade) else np.array(system.spans)
        found = [(n, shares * (spans[n] / spans / g.op_noise) ** 2) for n, g in enumerate(self.goals) if g.op_noise]
        if isinstance(system, Cascade) and (bound := problem.goals[INNER].op_noise):
            inner, block = gains[INNER], problem.blocks[INNER]
            left = max(bound**2 - op_noise(system.inner, inner, block, problem.noises[INNER]) ** 2, 0.01 * bound**2)
            band = np.minimum(self.omega, matrix.nyquist_frequency(block.scan))
            found.append((0, shares * abs(matrix.valve_response(system, inner, block, band))[:, None] ** 2 / left))
        return [(n, weights) for n, weights in found if weights.any()]

    def _controllers(self, x: Floats) -> Complexes:
        gains = self.layout.gains(x)
        return matrix.controllers([gains[i] for i in self.layout.loops], self.blocks, self.omega)

    def move_to(self, x: Floats) -> None:
        """Everything below is taken at this point."""
        self.k, places = self._controllers(x), np.arange(len(x)) - np.searchsorted(self.owners, self.owners)
        self.dk = self.k[:, self.owners]
        for place in range(1, places.max() + 1):
            change = (self._controllers(x + NUDGE * (places == place)) - self.k) / NUDGE
            self.dk[:, places == place] = change[:, self.owners[places == place]]
        self.s = matrix.sensitivity(self.plants[0][0], self.k)
        self.sg = self.s @ self.plants[0][0]
        self.own = np.einsum("fii->fi", self.s)
        self.d_own = -self.sg[:, :, self.owners] * self.dk[:, None, :] * self.s.swapaxes(1, 2)[:, :, self.owners]

    def cost(self) -> Tangent:
        """The mean logarithm of each loop's IAE after a load at its own OP, which no choice of units alters."""
        spectrum = np.einsum("fii->fi", self.sg) * self._window
        change = -(self.sg * self.sg.swapaxes(1, 2))[:, :, self.owners] * self.dk[:, None, :]
        pieces = self._pieces @ spectrum.real
        iae = abs(pieces).sum(axis=0)
        slopes = np.einsum("fi,fiv->v", self._pieces.T @ np.sign(pieces) / iae, (change * self._window[..., None]).real)
        return Tangent(np.log(iae).mean(keepdims=True), slopes[None] / len(iae))

    def peak(self, plant: Complexes) -> float:
        s = matrix.sensitivity(plant, self.k)
        return float(matrix.largest_gain(np.array([s, np.eye(len(self.blocks)) - s]), 1.05).max())

    def _joint(self, plant: Complexes, bound: float) -> Tangent:
        s = self.s if plant is self.plants[0][0] else matrix.sensitivity(plant, self.k)
        both, floor = np.array([s, s - np.eye(len(self.blocks))]), 1 + (bound - 1) / 3
        sizes = matrix.largest_gain(both, floor)
        at = _summits(sizes.max(axis=0))
        peak, (left, _, right) = sizes[:, at].max(axis=0), np.linalg.svd(both[sizes[:, at].argmax(axis=0), at])
        before = np.einsum("fi,fij->fj", left[:, :, 0].conj(), s[at] @ plant[at])
        after = np.einsum("fij,fj->fi", s[at], right[:, 0].conj())
        slopes = ((before * after)[:, self.owners] * self.dk[at]).real * ((peak > floor) / peak**2)[:, None]
        return Tangent(1 / peak - 1 / bound, slopes)

    def _capped(self, values: Complexes, changes: Complexes, bound: float) -> Tangent:
        at = _summits(np.abs(values))
        size = np.maximum(abs(values[at]), 1e-30)
        return Tangent((1 - size / bound) / 2, -(changes[at] * (values[at].conj() / size)[:, None]).real / bound / 2)

    def margin(self, n: int, of_gain: bool) -> Tangent:
        """The logarithm of a loop's gain margin, or its phase margin in radians, at the worst crossing."""
        usable = ~self.spun[:, n] & (self.omega <= matrix.nyquist_frequency(self.blocks[n].scan))
        own = self.own[usable, n]
        locus = np.log((own - 1) / own + 1e-300)
        change = self.d_own[usable, n] / (own * (own - 1) + 1e-300)[:, None]
        step = np.diff(locus)
        step.imag = (step.imag + math.pi) % math.tau - math.pi
        turn = -1j if of_gain else 1  # the real part is zero at a crossing, and the imaginary part is the margin
        locus, step, change = locus * turn, step * turn, change * turn
        i = np.flatnonzero((locus.real[:-1] * (locus.real[:-1] + step.real) <= 0) & (step.real != 0))
        share = -locus.real[i] / step.real[i]
        found, moved = locus.imag[i] + share * step.imag[i], change[i] + share[:, None] * (change[i + 1] - change[i])
        slopes = moved.imag - moved.real * (step.imag[i] / step.real[i])[:, None]
        if of_gain and self.blocks[n].scan and abs(locus[-1].real) < 1:
            found, slopes = np.append(found, locus[-1].imag), np.vstack((slopes, change[-1].imag))
        signs = np.where(found > 0, 1.0, math.nan if of_gain else -1.0)
        worst = np.argsort(found * signs)[:1]
        if not np.isfinite(signs[worst]).any():
            return Tangent(np.array([7.0]), np.zeros((1, len(self.owners))))
        return Tangent(found[worst] * signs[worst], slopes[worst] * signs[worst, None])

    def _noise(self, n: int, weights: Floats) -> Tangent:
        passed = self.k[:, n, None] * self.s[:, n]
        pull, variance = weights * passed.conj(), float((weights * abs(passed) ** 2).sum())
        through = np.einsum("fj,fkj->fk", pull, self.s)
        change = (np.eye(len(self.blocks))[n] - self.k[:, n, None] * self.sg[:, n]) * through
        slopes = (change[:, self.owners] * self.dk).real.sum(axis=0) / variance
        return Tangent(np.array([-math.log(variance) / 4]), -slopes[None] / 2)

    def slacks(self, alone: Sequence[int] = ()) -> Tangent:
        """Negative where a bound is broken. The loops in `alone` have to keep clear of -1 by themselves too."""
        parts = [self._joint(*each) for each in self.plants] + [self._noise(*each) for each in self._noise_bounds]
        for n, goal in enumerate(self.goals):
            plant = self.plants[0][0][:, n, n]
            loop, change = plant * self.k[:, n], plant[:, None] * self.dk * (self.owners == n)
            if self.spun[:, n].any():
                parts.append(self._capped(loop[self.spun[:, n]], change[self.spun[:, n]], 1 - 1 / goal.ms))
            if n in alone:
                parts.append(self._capped(1 / (1 + loop), -change / (1 + loop[:, None]) ** 2, 1 / ALONE))
            if goal.ms < self.plants[0][1]:
                parts += [self._capped(self.own[:, n] - shift, self.d_own[:, n], goal.ms) for shift in (0, 1)]
            if goal.gm:
                values, slopes = self.margin(n, True)
                parts.append(Tangent((values - math.log(goal.gm)) / 2, slopes / 2))
            if goal.pm:
                values, slopes = self.margin(n, False)
                parts.append(Tangent((np.degrees(values) - goal.pm) / 100, np.degrees(slopes) / 100))
        return _stacked(parts)

    def misses(self) -> Tangent:
        """How far each margin that is to be met exactly is from its goal."""
        parts = []
        for n, goal in enumerate(self.goals):
            for of_gain, wanted in ((True, goal.gm and math.log(goal.gm)), (False, goal.pm and math.radians(goal.pm))):
                if goal.exact and wanted:
                    values, slopes = self.margin(n, of_gain)
                    parts.append(Tangent(values - wanted, slopes))
            if goal.exact_ms:
                at = int(abs(self.own[:, n]).argmax())
                change = (self.d_own[at, n] / self.own[at, n]).real
                parts.append(Tangent(np.log(abs(self.own[at : at + 1, n]) / goal.ms), change[None]))
        return _stacked(parts)
