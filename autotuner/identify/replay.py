"""A known model run against a record: how it fits, and where PV is heading."""

import numpy as np

from autotuner.identify import grid
from autotuner.identify.candidates import placed
from autotuner.identify.disturbances import explain
from autotuner.identify.fit import Fit
from autotuner.identify.regression import Regression
from autotuner.identify.structures import fixed, shape_of
from autotuner.identify.trace import trace_of
from autotuner.model.arrays import Floats
from autotuner.model.plant import Plant
from autotuner.model.record import Record

LONGEST_FORECAST = 20_000  # grid steps


def fitted_pv(record: Record, plant: Plant, scan: float) -> Floats:
    """The model's PV at the record's times, with the initial state and any load steps estimated."""
    stride = min(grid.coarsest_stride(record, scan), grid.finest_needed(plant, scan))
    trace = trace_of(record, scan, max(stride, int(grid.cells(record, scan) / grid.MOST_CELLS)))
    structure = fixed(shape_of(plant, trace.step))
    start = placed(Regression(trace), structure, 1.0, np.array([plant.delay / trace.step]))
    found = explain(start)
    errors = found.regression.errors(found.shape)
    return np.asarray(trace.pv_base + np.interp((record.time - trace.start) / trace.step, trace.at, trace.pv - errors))


def coasting_peak(record: Record, fit: Fit, scan: float, seconds: float) -> float:
    """How far from its first value PV would get within `seconds`, if OP went back to its first value now."""
    trace = trace_of(record, scan, round(fit.seed.step / scan))
    regression = Regression(trace, fit.seed.disturbance)
    shape = shape_of(fit.estimate.plant, trace.step)
    ahead = min(int(seconds / trace.step) + 2, LONGEST_FORECAST)
    future = regression.predict(
        shape, trace.at[-1] + np.arange(float(ahead)), np.append(regression.op, np.zeros(ahead))
    )
    return float(np.abs(future + np.median(regression.errors(shape)[-15:])).max())
