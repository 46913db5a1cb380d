"""A sticking valve, by a PV that ignores OP until OP has gone far enough.

This is a Hammerstein test, as that of Srinivasan, Rengaswamy and others (2005): a valve with play and one lag must
explain PV far better than a linear plant does. It needs no cycle, but a move of SP or a move in manual.
"""

from itertools import product

import numpy as np
from scipy.optimize import nnls

from autotuner.identify import kernels
from autotuner.identify.health.stiction import Stiction
from autotuner.identify.spans import spans
from autotuner.model.arrays import Floats

CELLS = 300
DELAYS = (0, 1, 2, 3, 5, 8, 12, 18)  # cells
BETTER = 0.4  # of the linear model's squared error
EXPLAINED = 0.85


def from_response(pv: Floats, op: Floats) -> Stiction | None:
    stride = -(-len(pv) // CELLS)
    cells = len(pv) // stride
    if cells < 60 or not (np.ptp(op) and np.ptp(pv)):
        return None

    def coarse(values: Floats) -> Floats:
        return np.asarray(values[: cells * stride].reshape(cells, stride).mean(axis=1))

    moved, target = (op - op[0]) / np.ptp(op), coarse(pv) - coarse(pv).mean()
    valves = list(product(np.linspace(0.05, 0.75, 57).tolist(), (0.0, 1.0), (-1.0, 0.0, 1.0)))
    travels = np.array([coarse(kernels.valve_travel(moved, *valve)) for valve in valves])
    left, valve = _with_play(travels, target)
    total, sticky = float(target @ target), float(left @ left)
    if sticky > (1 - EXPLAINED) * total:
        return None
    age, lags = np.arange(float(cells)), np.array([0.01, *np.geomspace(1.0, cells, 8), 1e6])
    linear = _lagged(coarse(moved)[None], lags)[:, 0] * np.maximum(lags, 1.0)[:, None]
    starts = np.array([np.ones(cells), age, *np.exp(-age / lags[1:-1:2, None])])
    if sticky + 1e-3 * total >= BETTER * _linear_error(linear, starts, target):
        return None
    # A load spoils a linear fit too, and on a level the pulse of OP that moves PV can pass for a trip across the band.
    # So OP must have crept across it, or play must explain PV's quick changes better as well.
    width, steps = 2 * valves[valve][0], np.diff(coarse(moved))
    crept = np.cumsum(np.where(np.abs(steps) < width / 10, steps, 0.0))
    creep = max((float(np.ptp(crept[run])) for run in spans(np.diff(travels[valve]) == 0)), default=0.0)
    drifts = np.cos(np.pi * np.arange(12)[:, None] * age[1:] / cells)
    slow = creep > 0.6 * min(width, 1) and np.abs(steps).max() < 0.4 * min(width, 1)
    if not slow and np.diff(left) @ np.diff(left) > 0.6 * _linear_error(np.diff(linear), drifts, np.diff(target)):
        return None
    band = width * float(np.ptp(op))
    return Stiction(band, "PV stays where it is while OP travels, and follows only after that")


def _lagged(inputs: Floats, lags: Floats) -> Floats:
    """Each input through each lag."""
    lagged, memory = np.repeat(inputs[None], len(lags), axis=0), np.exp(-1 / lags)[:, None]
    for k in range(inputs.shape[1]):
        lagged[..., k] = (1 - memory) * lagged[..., k] + (memory * lagged[..., k - 1] if k else 0.0)
    return lagged


def _late(rows: Floats, delay: int) -> Floats:
    return np.concatenate([np.zeros((len(rows), delay)), rows[:, : rows.shape[1] - delay]], axis=1)


def _with_play(travels: Floats, target: Floats) -> tuple[Floats, int]:
    """What the best valve leaves of PV, and which valve it is. Behind a slower lag, play is too like a load."""
    best, valve, age = target, 0, np.arange(float(len(target)))
    lags = np.array([0.01, 1.0, 2.2, 5.0, 11.0])
    for lag, lagged in zip(lags, _lagged(travels, lags), strict=True):
        start = np.linalg.qr(np.array([np.ones(len(age)), np.exp(-age / lag)]).T)[0]
        rest = target - start @ (target @ start)
        for delay in DELAYS:
            rows = _late(lagged, delay)
            sizes = np.einsum("ij,ij->i", rows, rows) * (1 + 1e-9) - ((rows @ start) ** 2).sum(axis=1) + 1e-300
            along = rows @ rest
            n = int((along**2 / sizes).argmax())
            left = rest - along[n] / sizes[n] * (rows[n] - start @ (rows[n] @ start))
            if left @ left < best @ best:
                best, valve = left, n
    return best, valve


def _linear_error(lagged: Floats, free: Floats, target: Floats) -> float:
    """For a sum of lags of one sign. With both signs the sum could turn into the controller run backwards."""
    basis = np.linalg.qr(free.T)[0]
    rest, errors = target - basis @ (target @ basis), []
    for delay in DELAYS:
        rows = _late(lagged, delay)
        rows -= (rows @ basis) @ basis.T
        errors += [nnls(sign * rows.T, rest, maxiter=500)[1] ** 2 for sign in (1, -1)]
    return float(min(errors))
