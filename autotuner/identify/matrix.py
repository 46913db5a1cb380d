"""The plant of several loops, from their records on one clock."""

from collections.abc import Sequence

from autotuner.identify.row import RowFit, RowSeed, identify_row
from autotuner.model.record import Record


def identify_matrix(
    records: Sequence[Record], scans: Sequence[float], seeds: Sequence[RowSeed] | None = None
) -> tuple[RowFit, ...]:
    """Row i is the PV of loop i from the OP of every loop."""
    return tuple(identify_row(records, scan, own=i, seed=seeds[i] if seeds else None) for i, scan in enumerate(scans))
