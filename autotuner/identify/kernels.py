"""The per-sample arithmetic of a fit. All of it is linear in the length of the record."""

import numpy as np

from autotuner.model.arrays import Floats
from autotuner.model.kernel import kernel

AR_ORDER = 3


@kernel
def simulate(advance: Floats, output: Floats, op: Floats) -> Floats:
    """Rows: the response to `op`, the response to a unit step, and the states during that step.

    `advance` is one grid step of the plant as [A | B].
    """
    order, cells = len(output), len(op)
    rows = np.zeros((order + 2, cells + 1))
    driven, ahead = np.zeros(order), np.zeros(order)
    for k in range(cells):
        for i in range(order):
            moved, stepped = advance[i, order] * op[k], advance[i, order]
            for j in range(order):
                moved += advance[i, j] * driven[j]
                stepped += advance[i, j] * rows[2 + j, k]
            # Flushing avoids subnormal numbers, which are a hundred times slower.
            ahead[i] = moved if abs(moved) > 1e-60 else 0.0
            rows[2 + i, k + 1] = stepped if abs(stepped) > 1e-60 else 0.0
            rows[0, k + 1] += output[i] * moved
            rows[1, k + 1] += output[i] * stepped
        for i in range(order):
            driven[i] = ahead[i]
    return rows


@kernel
def delayed(series: Floats, at: Floats, delay: float, into: Floats) -> None:
    """A gridded series that is zero before its start, read at `at - delay`."""
    last = len(series) - 2
    for k in range(len(at)):
        position = at[k] - delay
        if position <= 0.0:
            into[k] = 0.0
        else:
            cell = min(int(position), last)
            into[k] = series[cell] + (position - cell) * (series[cell + 1] - series[cell])


@kernel
def regressors(rows: Floats, at: Floats, delay: float, loads: Floats, settled: bool) -> Floats:
    """Rows that PV is a sum of: an offset, the initial state with a constant load, each load step, and last OP.

    A plant that starts settled needs only the constant load, since OP is counted from one noisy sample.
    """
    states = 1 if settled else len(rows) - 2
    columns = np.ones((states + len(loads) + 2, len(at)))
    for i in range(states):
        delayed(rows[1 if settled else 2 + i], at, delay if settled else 0.0, columns[1 + i])
    for i in range(len(loads)):
        delayed(rows[1], at, loads[i], columns[1 + states + i])
    delayed(rows[0], at, delay, columns[-1])
    return columns


@kernel
def whiten(series: Floats, colour: Floats, wander: int, corner: float) -> Floats:
    """Undo autoregressive noise, then `wander` times a random walk that dominates below `corner` rad a sample."""
    white = np.empty((len(series), series.shape[1] - AR_ORDER))
    for row in range(len(series)):
        x, out = series[row], white[row]
        for k in range(len(out)):
            out[k] = x[k + 3] - colour[0] * x[k + 2] - colour[1] * x[k + 1] - colour[2] * x[k]
        for _ in range(wander):
            level = 0.0
            for k in range(len(out)):
                out[k] -= level
                level += corner * out[k]
                if abs(out[k]) < 1e-60:
                    out[k] = 0.0
    return white


@kernel
def project(columns: Floats, target: Floats) -> Floats:
    """Least squares by modified Gram-Schmidt, which passes over dependent rows. Returns the coefficients.

    In place, `columns` becomes orthonormal and `target` becomes the residual.
    """
    count, length = columns.shape
    triangle, solution = np.zeros((count, count)), np.zeros(count)
    for i in range(count):
        column, whole = columns[i], 0.0
        for j in range(i):
            triangle[j, i] = _remove(columns[j], column)
            whole += triangle[j, i] ** 2
        left = 0.0
        for k in range(length):
            left += column[k] * column[k]
        scale = 0.0
        if left > 1e-20 * whole and left > 1e-100:
            triangle[i, i] = np.sqrt(left)
            scale = 1.0 / triangle[i, i]
        for k in range(length):
            column[k] *= scale
        solution[i] = _remove(column, target)
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            solution[i] -= triangle[i, j] * solution[j]
        solution[i] = solution[i] / triangle[i, i] if triangle[i, i] else 0.0
    return solution


@kernel
def _remove(unit: Floats, vector: Floats) -> float:
    share = 0.0
    for k in range(len(unit)):
        share += unit[k] * vector[k]
    for k in range(len(unit)):
        vector[k] -= share * unit[k]
    return share


@kernel
def all_pass(at: Floats, pv: Floats, pole: float) -> Floats:
    """PV through (s - pole)/(s + pole). It turns an unstable plant into its stable mirror; white noise stays white."""
    out, state = pv.copy(), 0.0
    for k in range(1, len(at)):
        half = 0.5 * (at[k] - at[k - 1])
        state = (state * (1 - pole * half) + half * (pv[k] + pv[k - 1])) / (1 + pole * half)
        out[k] -= 2 * pole * state
    return out


@kernel
def valve_travel(op: Floats, band: float, slip: float, rest: float) -> Floats:
    """A valve that moves only when OP is `band` away from it, and then makes up the share `slip` of that gap.

    `rest` says where in the band it starts, from -1 to 1.
    """
    travel, position = np.empty(len(op)), rest * band
    for k in range(len(op)):
        gap = op[k] - position
        if abs(gap) > band:
            position = op[k] - np.sign(gap) * band * (1 - slip)
        travel[k] = position - rest * band
    return travel


def warm_up() -> None:
    at = np.arange(8.0)
    columns = regressors(simulate(np.ones((2, 2)), np.ones(1), at), at, 0.0, np.ones(1), False)
    delayed(at, at, 0.0, at.copy())
    project(whiten(columns, np.zeros(AR_ORDER), 1, 0.1), np.ones(len(at) - AR_ORDER))
    all_pass(at, valve_travel(at, 1.0, 0.0, 0.0), 0.1)
