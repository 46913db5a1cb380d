"""How the loops of a group act on each other with given gains: dominance and transmittances, in figures and words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.analysis.coupled import arrays, matrix
from autotuner.analysis.coupled.grid import frequencies
from autotuner.analysis.coupled.loci import FINE, CoupledMargins
from autotuner.analysis.coupled.poles import restless_poles
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.coupled import Group, Matrix
from autotuner.model.gains import Gains


@dataclass(frozen=True)
class Coupling:
    perron: float
    """The most that the Perron root of I + GK reaches. Below 1 the loops are dominant."""
    interaction: Matrix
    """The peak over frequency of the response of PV i to SP j, in their spans."""
    gain_limits: tuple[float | None, ...] | None
    """P-only gains up to which Gershgorin's bands prove a stable plant stable. None within it has no bound."""
    sentences: tuple[str, ...]


def working_frequency(found: CoupledMargins) -> float | None:
    """The geometric mean of the loops' crossovers."""
    crossovers = [each.crossovers[-1] for each in found.loops if each.crossovers]
    return float(np.exp(np.log(crossovers).mean())) if crossovers else None


def _sentences(names: Sequence[str], perron: float, pairs: Floats, peaks: Floats) -> Iterator[str]:
    across = peaks * (1 - np.eye(len(names)))
    i, j = divmod(int(across.argmax()), len(names))
    yield f"At worst, the SP of {names[j]} disturbs {names[i]} by up to {across[i, j]:.0%} of its own movement."
    if perron < 1:
        yield f"The loops are diagonally dominant (Perron root {perron:.2f}), so each can be judged by its own locus."
    else:
        i, j = sorted(divmod(int(pairs.argmax()), len(names)))
        yield (
            f"The loops are not diagonally dominant (Perron root {perron:.2f}), chiefly through {names[i]} and "
            f"{names[j]}. That is no fault, but check the whole group after any change to one loop."
        )


def coupling(group: Group, gains: Sequence[Gains], blocks: Sequence[Block]) -> Coupling:
    omega = frequencies(group, gains, blocks, FINE)
    plants = matrix.in_spans(group, matrix.plant_matrix(group, blocks, omega))
    controller = matrix.controllers(gains, blocks, omega)
    difference = np.eye(group.size) + plants * controller[:, None, :]
    perron, peaks = float(arrays.perron_root(difference).max()), abs(arrays.transmittances(plants, controller).closed)
    limits, signs = None, np.where(plants[0].diagonal().real < 0, -1, 1)
    if not restless_poles(group, tuple(range(group.size))):
        edges = arrays.band_edge(arrays.diagonal(plants) * signs, arrays.column_radii(plants)) * signs
        limits = tuple(1 / edge if edge else None for edge in edges.tolist())
    words = _sentences(group.names, perron, arrays.pair_dominance(difference).max(axis=0), peaks.max(axis=0))
    return Coupling(perron, tuple(map(tuple, peaks.max(axis=0).tolist())), limits, tuple(words))
