"""A constant matrix between the controllers and the valves, proposed where it pays."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.coupled import matrix
from autotuner.analysis.coupled.coupling import working_frequency
from autotuner.analysis.coupled.interaction import at_rest, static_rga
from autotuner.analysis.coupled.verdict import CoupledProblem
from autotuner.design.coupled.tuning import CoupledDesign, design_for
from autotuner.design.result import Unreachable
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.coupled import Group, Matrix

WORTHWHILE = 0.8
"""The share of IAE that may be left, for a decoupler to be worth building."""
FRAGILE = 10.0
"""A relative gain from which a decoupler cancels more finely than a plant is ever known."""


@dataclass(frozen=True)
class Decoupling:
    matrix: Matrix
    """Valve i moves by `matrix[i][j]` for one unit of OP j."""
    design: CoupledDesign
    """Gains for use behind it, and only there."""
    sentence: str


def pseudo_diagonalising(samples: Complexes | Floats) -> Floats:
    """Columns of unit length, each of which moves the other PVs least over these matrices (Hawkins 1972)."""
    size = samples.shape[-1]
    others = (np.delete(samples, j, axis=1).reshape(-1, size) for j in range(size))
    return np.column_stack([np.linalg.eigh((rows.conj().T @ rows).real)[1][:, 0] for rows in others])


def _candidates(group: Group, blocks: Sequence[Block], omega: float | None) -> Iterator[Floats]:
    """One that decouples at rest, and one that does so as well as it can where the loops work."""
    found = [np.linalg.inv(at_rest(group))]
    if omega:
        plants = matrix.plant_matrix(group, blocks, omega * np.geomspace(0.3, 1.5, 12))
        units = np.maximum(abs(plants[0].diagonal()), 1e-300) / group.spans
        found.append(pseudo_diagonalising(plants / np.outer(group.spans, units)) / units[:, None])
    for columns in found:
        own = columns.diagonal()
        scaled = columns / np.where(abs(own) > 1e-6 * abs(columns).max(axis=0), own, abs(columns).max(axis=0))
        yield np.array([[float(f"{value:.3g}") if abs(value) > 1e-6 else 0.0 for value in row] for row in scaled])


def propose_decoupler(problem: CoupledProblem, without: CoupledDesign | None) -> Decoupling | None:
    """`without` is the design with no decoupler, or None if there is none. Loads at the same valves are compared."""
    group = problem.system
    if not isinstance(group, Group) or group.decoupler:
        return None
    if (rga := static_rga(at_rest(group))) is None or abs(rga).max() > FRAGILE:
        return None
    designs = []
    for columns in _candidates(group, problem.blocks, working_frequency(without.margins) if without else None):
        proposed = tuple(map(tuple, columns.tolist()))
        (mixed,), plausible, others = (
            tuple(replace(each, decoupler=proposed) for each in systems if isinstance(each, Group))
            for systems in ((group,), problem.plausible, problem.others)
        )
        with suppress(Unreachable):
            designs.append((proposed, design_for(replace(problem, system=mixed, plausible=plausible, others=others))))
    if not designs:
        return None
    proposed, best = min(designs, key=lambda each: np.log(each[1].iae).sum())
    left = math.exp(np.log(np.divide(best.iae, without.iae)).mean()) if without else 0.0
    if left > WORTHWHILE:
        return None
    gain = f"cut the load IAE by {1 - left:.0%} at the same robustness" if without else "bring the goal within reach"
    caution = "It has to be built in the PLC, and a valve on its limit then upsets every loop."
    return Decoupling(proposed, best, f"A constant decoupler would {gain}. {caution}")
