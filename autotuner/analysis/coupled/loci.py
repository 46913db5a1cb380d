"""Margins of each loop with the others closed (Jensen's exact loci, 1981), and the peaks of all the loops together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.analysis.coupled import matrix
from autotuner.analysis.coupled.grid import SPINNING, frequencies, own_delays
from autotuner.analysis.coupled.winding import is_stable
from autotuner.analysis.frequency import controller_response
from autotuner.analysis.margins import Margins, from_crossings, margins
from autotuner.analysis.measured import _at_zeros as at_zeros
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


def tabulated_margins(omega: Floats, locus: Complexes, stable: bool, block: Block, delay: float) -> Margins:
    """From a fine grid that ends, for a sampled loop, at the highest frequency of its scan."""
    inside = omega <= matrix.nyquist_frequency(block.scan)
    omega, locus = omega[inside], locus[inside]
    resolved = int(np.searchsorted(omega * delay, SPINNING * (1 + 1e-9)))
    size, phase = np.log(np.maximum(abs(locus), 1e-300)), np.unwrap(np.angle(-locus))
    crossovers, angles, steps = at_zeros(size, omega, phase)
    phase_crossovers, sizes, _ = at_zeros(np.sin(phase[:resolved] / 2), omega, size)
    locus[resolved:] = -abs(locus[resolved:])
    on_axis = locus[min(resolved, len(locus) - 1) :] if block.scan else locus[resolved:]
    on_axis = np.append(
        on_axis, locus[0] if abs(locus[0].imag) < -1e-2 * locus[0].real and not abs(locus[0]) > 1e4 else []
    )
    sizes = np.concatenate((np.exp(sizes), -on_axis.real[on_axis.real < 0]))
    distance = np.maximum(abs(1 + locus), 1e-9)
    ms, mt, ms_omega = float(1 / distance.min()), float((abs(locus) / distance).max()), float(omega[distance.argmin()])
    angles = (angles + math.pi) % math.tau - math.pi
    return from_crossings(stable, ms, mt, ms_omega, sizes, phase_crossovers, crossovers, angles, steps < 0)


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
    loops = tuple(tabulated_margins(omega, loci[:, i], stable, blocks[i], delays[i]) for i in range(system.size))
    if isinstance(system, Cascade):
        inner, outer = margins(system.inner, gains[INNER], blocks[INNER]), loops[OUTER]
        return CoupledMargins(stable, (inner, outer), max(inner.ms, outer.ms), max(inner.mt, outer.mt), loops[INNER])
    for_s, for_t = joint_gains(system, gains, blocks, omega)
    ms, mt = max(for_s.max(), *(each.ms for each in loops)), max(for_t.max(), *(each.mt for each in loops))
    return CoupledMargins(stable, loops, float(min(ms, 1e9)), float(min(mt, 1e9)))
