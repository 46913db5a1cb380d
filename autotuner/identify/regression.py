"""The part of a fit that is linear: gain, initial state and loads, for a plant of given shape.

Solving these exactly inside the search over lags and dead time is variable projection (Golub and Pereyra, 1973).
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from autotuner.identify import kernels
from autotuner.identify.trace import Trace
from autotuner.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Shape:
    """A strictly proper plant up to its gain, with time in grid steps."""

    num: Floats
    den: Floats
    delay: float
    unstable_pole: float = 0.0
    """If not zero, `den` holds this pole's stable mirror image."""


@dataclass(frozen=True)
class Friction:
    """See `kernels.valve_travel`."""

    band: float
    slip: float
    rest: float


@dataclass(frozen=True)
class Disturbance:
    """Everything besides OP and the linear plant that shapes PV."""

    loads: tuple[float, ...] = ()
    """When each load step reaches PV."""
    colour: tuple[float, ...] = (0.0,) * kernels.AR_ORDER
    wander: int = 0
    corner: float = 0.0
    friction: Friction | None = None
    settled: bool = False
    """The plant was at rest when the record began."""

    def whiten(self, series: Floats) -> Floats:
        return kernels.whiten(series, np.array(self.colour), self.wander, self.corner)


CALM = Disturbance()


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: Floats
    residual: Floats
    """Whitened."""
    basis: Floats
    """Orthonormal rows that span the whitened regressors."""

    @property
    def gain(self) -> float:
        return float(self.coefficients[-1])

    @property
    def misfit(self) -> float:
        """Minus twice the log-likelihood, up to a constant."""
        return deviance(self.residual)


def deviance(residual: Floats) -> float:
    return len(residual) * float(np.log(residual @ residual / len(residual) + 1e-300))


def responses(shape: Shape, op: Floats) -> Floats:
    """The rows of `kernels.simulate`."""
    output = np.zeros(len(shape.den) - 1)
    output[: len(shape.num)] = shape.num[::-1] / shape.den[0]
    return kernels.simulate(_one_step(tuple(shape.den.tolist())), output, op)


@lru_cache(maxsize=64)  # a search often changes only the dead time, a zero or a load
def _one_step(den: tuple[float, ...]) -> Floats:
    order = len(den) - 1
    system = np.eye(order + 1, k=1)
    system[order - 1, :order] = [-coefficient / den[0] for coefficient in den[:0:-1]]
    return np.ascontiguousarray(expm(system))


class Regression:
    """One trace under one account of its disturbances."""

    def __init__(self, trace: Trace, disturbance: Disturbance = CALM) -> None:
        disturbance = replace(disturbance, settled=True) if trace.at_rest else disturbance
        self.trace, self.disturbance = trace, disturbance
        self.at, self.pv = trace.at[trace.good], trace.pv[trace.good]
        friction = disturbance.friction
        self.op = kernels.valve_travel(trace.op, friction.band, friction.slip, friction.rest) if friction else trace.op
        self._white_pv = disturbance.whiten(self.pv[None])[0]

    def solve(self, shape: Shape, loads: Floats | None = None, noise: Floats | None = None) -> Solution:
        """`loads` stands in for the disturbance's own load times; `noise` is added to the whitened PV."""
        times = np.array(self.disturbance.loads, float) if loads is None else loads
        columns = self.disturbance.whiten(
            kernels.regressors(responses(shape, self.op), self.at, shape.delay, times, self.disturbance.settled)
        )
        if self.trace.at_rest:
            columns[1] = 0.0
        if shape.unstable_pole:
            target = self.disturbance.whiten(kernels.all_pass(self.at, self.pv, shape.unstable_pole)[None])[0]
        else:
            target = self._white_pv.copy()
        if noise is not None:
            target += noise
        return Solution(kernels.project(columns, target), target, columns)

    def predict(self, shape: Shape, at: Floats, op: Floats) -> Floats:
        """The model's PV at any times that `op` covers. For an unstable shape this is the mirrored PV."""
        columns = kernels.regressors(
            responses(shape, op), at, shape.delay, np.array(self.disturbance.loads, float), self.disturbance.settled
        )
        return np.asarray(self.solve(shape).coefficients @ columns)

    def errors(self, shape: Shape) -> Floats:
        """Measured less modelled PV at every sample, spikes included, before whitening."""
        trace, pv = self.trace, self.trace.pv
        if shape.unstable_pole:
            pv = pv + np.interp(trace.at, self.at, kernels.all_pass(self.at, self.pv, shape.unstable_pole) - self.pv)
        return pv - self.predict(shape, trace.at, self.op)
