"""The plant of a group of loops, from their records on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass

from autotuner.identify.coupled.fit import BlendFit, BlendSeed, identify_blend
from autotuner.identify.fit import Seed
from autotuner.identify.regression import Friction
from autotuner.model.coupled import Group
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.record import Record


@dataclass(frozen=True)
class CoupledFit:
    """Of a group or a cascade. Sequences are in loop order."""

    estimate: CoupledEstimate
    evidence: tuple[float, ...]
    """Deviance that each loop's own OP explains in its PV."""
    frictions: tuple[Friction | None, ...]
    loaded: bool
    """A load changed during the record."""
    seeds: tuple[Seed, ...] | tuple[BlendSeed, ...]


def identify_matrix(
    records: Sequence[Record], scans: Sequence[float], seeds: Sequence[BlendSeed] | None = None
) -> tuple[BlendFit, ...]:
    """Row i is the PV of loop i from the OP of every loop."""
    return tuple(identify_blend(records, scan, own=i, seed=seeds[i] if seeds else None) for i, scan in enumerate(scans))


def identify_group(
    records: Sequence[Record],
    scans: Sequence[float],
    names: tuple[str, ...],
    spans: tuple[float, ...],
    before: CoupledFit | None = None,
) -> CoupledFit:
    rows = identify_matrix(records, scans, [s for s in before.seeds if isinstance(s, BlendSeed)] if before else None)
    estimate = CoupledEstimate(
        Group(tuple(row.plants for row in rows), names, spans),
        tuple(Group(draw, names, spans) for draw in zip(*(row.plausible for row in rows), strict=True)),
        tuple(row.noise for row in rows),
        tuple(row.explained for row in rows),
    )
    return CoupledFit(
        estimate,
        tuple(row.evidence[i] for i, row in enumerate(rows)),
        tuple(row.friction for row in rows),
        any(row.load_times or row.wandering for row in rows),
        tuple(row.seed for row in rows),
    )
