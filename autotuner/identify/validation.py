"""Tests a model on data that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.identify import grid, kernels
from autotuner.identify.regression import Friction, responses
from autotuner.identify.structures import shape_of
from autotuner.identify.trace import cell_means, trace_of
from autotuner.model.arrays import Floats
from autotuner.model.plant import Plant
from autotuner.model.record import Record


@dataclass(frozen=True, eq=False)
class Validation:
    time: Floats
    measured: Floats
    modelled: Floats
    drive: float
    """The standard deviation of the part of `modelled` that is due to OP alone."""

    @property
    def error(self) -> float:
        return float(np.std(self.measured - self.modelled))

    @property
    def explained(self) -> float:
        """Share of PV's variance. Below 0, a constant would have done better."""
        return 1.0 - self.error**2 / (float(self.measured.var()) or 1.0)


def forecast(
    records: Sequence[Record],
    plants: Sequence[Plant | None],
    scan: float,
    load_times: Sequence[float] = (),
    friction: Friction | None = None,
) -> Validation:
    """PV simulated from the OPs alone. Only the level, the initial state and loads at the given times are fitted."""
    trace = trace_of(records[0], scan, int(grid.cells(records[0], scan) / grid.MOST_CELLS) + 1)
    at, pv = trace.at[trace.good], trace.pv[trace.good]
    loads = (np.array(load_times, float) - trace.start) / trace.step
    driven, free = np.zeros(len(at)), [np.ones((1, len(at)))]
    for record, plant in zip(records, plants, strict=True):
        if plant is None:
            continue
        shape = shape_of(plant, trace.step)
        op = cell_means((record.op_time - trace.start) / trace.step, record.op - record.op[0], len(trace.op))
        if friction:
            op = kernels.valve_travel(op, friction.band, friction.slip, friction.rest)
        columns = kernels.regressors(responses(shape, op), at, shape.delay, loads, False)
        if shape.unstable_pole:  # it cannot be simulated, but its mirror image can
            pv = kernels.all_pass(at, pv, shape.unstable_pole)
        driven += columns[-1]
        free.append(columns[1:-1])
    left, own = pv - driven, driven.copy()
    kernels.project(np.vstack(free), left)
    kernels.project(np.vstack(free), own)
    return Validation(trace.start + trace.step * at, trace.pv_base + pv, trace.pv_base + pv - left, float(own.std()))
