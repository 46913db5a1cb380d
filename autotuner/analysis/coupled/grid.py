"""Where to look at coupled loops along the frequency axis."""

import math
from collections.abc import Sequence

import numpy as np

from autotuner.analysis.coupled.matrix import fastest_scan, nyquist_frequency
from autotuner.analysis.frequency import controller_transfer, plant_transfer, unwarp
from autotuner.analysis.stability import span, unit_gain_candidates
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.coupled import OUTER, Cascade, System, paths
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant

SPINNING = 25.0
"""Radians of dead time past which any phase has to be expected."""


def own_plants(system: System) -> list[Plant | None]:
    """What each loop would control if the others were not there, or a cascade's inner loop were perfect."""
    if isinstance(system, Cascade):
        return [system.inner, system.outer.scaled(gain=system.scale)]
    return [row[i] for i, row in enumerate(system.rows)]


def own_delays(system: System) -> list[float]:
    delays = [plant.delay if plant else 0.0 for plant in own_plants(system)]
    return [delays[0], delays[0] + delays[OUTER]] if isinstance(system, Cascade) else delays


def corners(system: System, gains: Sequence[Gains], blocks: Sequence[Block]) -> tuple[float, float]:
    """The lowest and highest frequency at which a plant, a controller or a loop changes its course."""
    spans = [span(plant_transfer(plant, None), np.zeros(0)) for plant in paths(system)]
    for plant, own, block in zip(own_plants(system), gains, blocks, strict=True):
        if plant and own.kp:
            loop = plant_transfer(plant, block.scan).times(controller_transfer(own, block))
            spans.append(span(loop, unit_gain_candidates(loop)))
    return min((low for low, _ in spans), default=1.0), max((high for _, high in spans), default=1.0)


def resonances(system: System, scan: float | None, step: float) -> Floats:
    """Frequencies across each resonance, `step` of its width apart at the summit."""
    places = [np.zeros(0)]
    for pole in {pole for plant in paths(system) for pole in plant_transfer(plant, scan).poles.tolist()}:
        if pole.imag > 3 * abs(pole.real):
            width = max(abs(pole.real) / pole.imag, 1e-5)
            offsets = width * np.sinh(np.arange(step / 2, math.asinh(0.4 / width), step))
            places += [pole.imag * (1 + offsets), pole.imag * (1 - offsets)]
    return unwarp(np.concatenate(places), scan or 0.0)


def spaced(low: float, high: float, ratio: float) -> Floats:
    return np.geomspace(low, high, max(2, math.ceil(math.log(high / low) / math.log(ratio)) + 1))


def frequencies(system: System, gains: Sequence[Gains], blocks: Sequence[Block], ratio: float) -> Floats:
    """A grid that has neighbours `ratio` apart where it matters, and follows each dead time until it spins."""
    scan, (low, high) = fastest_scan(blocks), corners(system, gains, blocks)
    top, step = min(nyquist_frequency(scan), math.inf if scan else 100 * high), ratio - 1
    low = min(low, top / 10)
    coarse = np.concatenate((spaced(low / 3000, low / 10, ratio**6)[:-1], spaced(low / 10, top, ratio)))
    # Each dead time is followed in even steps from where the logarithmic ones turn it too far.
    delays = sorted({plant.delay for plant in paths(system)} - {0.0}, reverse=True)
    reached = 0.0
    for delay in delays:
        start, end = max(reached, 5 / delay), min(SPINNING / delay, top)
        if start < end:
            even = np.linspace(start, end, math.ceil((end - start) * delay / (5 * step)) + 1)
            coarse, reached = np.concatenate((coarse[(coarse < start) | (coarse > end)], even)), end
    ends = [nyquist_frequency(block.scan) for block in blocks if block.scan]
    omega = np.unique(np.concatenate((coarse, resonances(system, scan, 4 * step), ends)))
    return np.asarray(omega[omega <= top])
