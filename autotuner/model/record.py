"""What was measured on one loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from autotuner.model.arrays import Floats


@dataclass(frozen=True, slots=True)
class Sample:
    """One snapshot of a loop as read back from the PLC, `time` seconds after the run's start."""

    time: float
    pv: float
    sp: float
    op: float
    op_time: float
    """When this OP took effect, on the clock of `time`. It differs from `time` by the delay that only our link adds."""
    automatic: bool = False


@dataclass(frozen=True, eq=False)
class Record:
    """Samples as columns, in order of time. OP holds each value from its `op_time` to the next."""

    time: Floats
    pv: Floats
    sp: Floats
    op: Floats
    op_time: Floats

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> Self:
        rows = np.array([(s.time, s.pv, s.sp, s.op, s.op_time) for s in samples], float).reshape(-1, 5)
        return cls(*np.ascontiguousarray(rows.T))
