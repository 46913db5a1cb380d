"""Margins of each loop with the others closed (Jensen's exact loci, 1981), and the peaks of all the loops together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.analysis.coupled import matrix
from autotuner.analysis.coupled.grid import SPINNING, frequencies, own_delays
from autotuner.analysis.coupled.winding import is_stable
from autotuner.analysis.frequency import controller_response
from autotuner.analysis.margins import Margins, margins
from autotuner.analysis.tabulated import tabulated_margins
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, Group, System
from autotuner.model.gains import Gains

FINE = 1.01


@dataclass(frozen=True)
class CoupledMargins:
    stable: bool
    loops: tuple[Margins, ...]
    """Each holds for a change in that loop alone. A cascade's inner loop is taken with the outer one open."""
    ms: float
    mt: float
    """The largest singular values of S and T, with PVs in their spans. For a cascade, those of the worse loop."""
    at_valve: Margins | None = None
    """A cascade's inner loop with the outer one closed."""

    @property
    def peak(self) -> float:
        return max(self.ms, self.mt) if self.stable else math.inf


def exact_loci(plants: Complexes, controller: Complexes) -> Complexes:
    """A column for each loop: its own loop gain with the others closed."""
    found = matrix.sensitivity(plants, controller)
    complementary = np.einsum("fij,fji->fi", plants * controller[:, None, :], found)
    return np.asarray(complementary / np.einsum("fii->fi", found))


def _locus_margins(omega: Floats, locus: Complexes, stable: bool, block: Block, delay: float) -> Margins:
    inside = omega <= matrix.nyquist_frequency(block.scan)
    omega, locus = omega[inside], locus[inside]
    starts_finite = abs(abs(locus[0]) - abs(locus[1])) < 1e-3 * abs(locus[0])
    ends = [complex(locus[i]) for i, on_axis in ((0, starts_finite), (-1, block.scan)) if on_axis]
    return tabulated_margins(omega, locus, int(np.searchsorted(omega * delay, SPINNING * (1 + 1e-9))), stable, ends)


def outer_locus(cascade: Cascade, gains: Sequence[Gains], blocks: Sequence[Block], omega: Floats) -> Complexes:
    band = np.minimum(omega, matrix.nyquist_frequency(blocks[OUTER].scan))
    plant = matrix.composite(cascade, gains[INNER], blocks, band)
    return plant * controller_response(gains[OUTER], blocks[OUTER], band)


def loop_loci(system: System, gains: Sequence[Gains], blocks: Sequence[Block], omega: Floats) -> Complexes:
    """A column for each loop, taken as `CoupledMargins.loops` takes it."""
    plants, controller = matrix.plant_matrix(system, blocks, omega), matrix.controllers(gains, blocks, omega)
    if isinstance(system, Cascade):
        inner = plants[:, INNER, INNER] * controller[:, INNER]
        return np.column_stack((inner, outer_locus(system, gains, blocks, omega)))
    return exact_loci(plants, controller)


def joint_gains(
    group: Group, gains: Sequence[Gains], blocks: Sequence[Block], omega: Floats, floor: float = 0.0
) -> tuple[Floats, Floats]:
    """The largest singular values of S and of T at each frequency."""
    plants = matrix.in_spans(group, matrix.plant_matrix(group, blocks, omega))
    found = matrix.sensitivity(plants, matrix.controllers(gains, blocks, omega))
    return matrix.largest_gain(found, floor), matrix.largest_gain(np.eye(group.size) - found, floor)


def coupled_margins(system: System, gains: Sequence[Gains], blocks: Sequence[Block]) -> CoupledMargins:
    stable, omega = is_stable(system, gains, blocks), frequencies(system, gains, blocks, FINE)
    plants, delays = matrix.seen_by_controllers(system, gains, blocks, omega), own_delays(system)
    loci = exact_loci(plants, matrix.controllers(gains, blocks, omega))
    if isinstance(system, Cascade):
        loci[:, OUTER] = outer_locus(system, gains, blocks, omega)
    loops = tuple(_locus_margins(omega, loci[:, i], stable, blocks[i], delays[i]) for i in range(system.size))
    if isinstance(system, Cascade):
        inner, outer = margins(system.inner, gains[INNER], blocks[INNER]), loops[OUTER]
        return CoupledMargins(stable, (inner, outer), max(inner.ms, outer.ms), max(inner.mt, outer.mt), loops[INNER])
    for_s, for_t = joint_gains(system, gains, blocks, omega)
    ms, mt = max(for_s.max(), *(each.ms for each in loops)), max(for_t.max(), *(each.mt for each in loops))
    return CoupledMargins(stable, loops, float(min(ms, 1e9)), float(min(mt, 1e9)))
