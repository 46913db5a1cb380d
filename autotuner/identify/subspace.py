"""A model of any order, for any number of inputs, with no search and no first guess.

The past of inputs and outputs is projected onto their future; the singular values of that predictor show the order, and
its row space is the state (N4SID: Van Overschee and De Moor, 1994). Under feedback the future inputs depend on the
noise and the result is biased, so it is for open-loop tests.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from autotuner.errors import Refusal
from autotuner.identify import grid
from autotuner.identify.trace import cell_means
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.plant import Plant
from autotuner.model.record import Record

HORIZON = 20  # block rows of the past, and of the future
HIGHEST_ORDER = 8
MOST_CELLS = 4000
NUMERATOR_COST = 12.0


@dataclass(frozen=True, eq=False)
class Subspace:
    plants: tuple[Plant, ...]
    """From each input. They share their poles."""
    plausible: tuple[tuple[Plant, ...], ...]
    order: int
    error: float
    """Root mean square of measured less simulated PV."""


def identify_subspace(records: Sequence[Record], scan: float) -> Subspace:
    """One PV from the OP of each record. The order and the grid are those whose simulation is best for its size."""
    finest = scan * (int(grid.cells(records[0], scan) / MOST_CELLS) + 1)
    steps = [step for step in (finest, 3 * finest, 9 * finest) if grid.cells(records[0], step) > 6 * HORIZON]
    found = [poles / step for step in steps for poles in _poles(*_gridded(records, step))]
    if not found:
        raise Refusal(
            f"The subspace method found no stable model. It needs {6 * HORIZON} samples or more of an open-loop test "
            "with a varied OP, on a plant that settles. Leave out --method."
        )
    ops, pv = _gridded(records, finest)
    return min((_Modes(poles, ops, pv, finest) for poles in found), key=lambda fit: fit.score).summary()


def _gridded(records: Sequence[Record], step: float) -> tuple[Floats, Floats]:
    output, count = records[0], int(grid.cells(records[0], step))
    ops = np.array([cell_means((r.op_time - output.time[0]) / step, r.op - r.op[0], count) for r in records])
    return ops, np.interp(step * np.arange(count), output.time - output.time[0], output.pv)


def _poles(ops: Floats, pv: Floats) -> list[Complexes]:
    """The continuous poles, in rad a step, of each order that the singular values allow."""
    signals = np.array([(values - values.mean()) / (values.std() or 1.0) for values in (*ops, pv)])
    rows = min(HORIZON, len(pv) // (6 * len(signals)))
    windows = sliding_window_view(signals, 2 * rows, axis=1).transpose(0, 2, 1)
    past = windows[:, :rows].reshape(len(signals) * rows, -1)
    future_op, future_pv = windows[:-1, rows:].reshape(len(ops) * rows, -1), windows[-1, rows:]
    known = np.vstack([past, future_op, np.ones(past.shape[1])])
    predictor = np.linalg.lstsq(known.T, future_pv.T, rcond=1e-9)[0][: len(past)].T
    _, sizes, directions = np.linalg.svd(predictor @ past, full_matrices=False)
    found = []
    for order in range(1, min(HIGHEST_ORDER, int((sizes > 1e-5 * sizes[0]).sum())) + 1):
        states = directions[:order]
        causes = np.vstack([states, windows[:-1, rows], np.ones(states.shape[1])])[:, :-1]
        advance = np.linalg.lstsq(causes.T, states[:, 1:].T, rcond=None)[0][:order].T
        poles = np.linalg.eigvals(advance).astype(complex)
        # A pole that alternates or dies within a step is noise, or a stand-in for dead time.
        poles = poles[(np.abs(poles) < 1) & (np.abs(poles) > 0.05) & (np.abs(np.angle(poles)) < 1.5)]
        if len(poles):
            found.append(np.log(poles))
    return found


class _Modes:
    """With the poles known, each mode's share of each input is linear. Dead times are searched, input by input."""

    def __init__(self, poles: Complexes, ops: Floats, pv: Floats, step: float) -> None:
        self.poles, self.step, self.pv = poles[poles.imag >= 0], step, pv
        count = len(pv)
        free = np.exp(self.poles[:, None] * step * np.arange(count))
        pulse = np.diff((free - 1) / self.poles[:, None], prepend=0.0)
        driven = np.fft.ifft(np.fft.fft(pulse, 2 * count) * np.fft.fft(ops, 2 * count)[:, None])[..., :count]
        self.driven = [self._real(rows) for rows in driven]
        self.start = np.vstack([np.ones(count), self._real(free)])
        self.order, self.delays = len(poles), [0.0] * len(ops)
        for source in range(len(ops)):
            coarse = np.unique(np.round(np.append(0.0, np.geomspace(1.0, count / 8, 16))))
            self._choose_delay(source, coarse)
            self._choose_delay(source, self.delays[source] * np.linspace(0.75, 1.25, 9) + np.linspace(-0.6, 0.6, 9))
        self.columns = self._columns()
        self.weights = np.linalg.lstsq(self.columns.T, pv, rcond=None)[0]
        self.left = pv - self.weights @ self.columns
        # What is left is seldom white, so it holds fewer independent values than samples.
        likeness = float(np.clip(self.left[1:] @ self.left[:-1] / (self.left @ self.left + 1e-300), 0.0, 0.99))
        self.inflation = (1 + likeness) / (1 - likeness)
        error = self.left.var() + 1e-6 * pv.var() + 1e-300
        self.score = min(count, 400) * float(np.log(error)) + NUMERATOR_COST * self.order * len(ops)

    def _real(self, rows: Complexes) -> Floats:
        return np.vstack([rows.real, rows[self.poles.imag > 0].imag])

    def _columns(self) -> Floats:
        at = np.arange(float(len(self.pv)))
        late = [
            np.interp(at - delay, at, row) for rows, delay in zip(self.driven, self.delays, strict=True) for row in rows
        ]
        return np.vstack([*late, self.start])

    def _choose_delay(self, source: int, delays: Floats) -> None:
        errors = []
        for delay in (delays := np.maximum(delays, 0.0)):
            self.delays[source] = float(delay)
            columns = self._columns().T
            errors.append(np.var(self.pv - columns @ np.linalg.lstsq(columns, self.pv, rcond=None)[0]))
        self.delays[source] = float(delays[int(np.argmin(errors))])

    def _plants(self, weights: Floats) -> tuple[Plant, ...]:
        paired = self.poles.imag > 0
        poles, plants = np.append(self.poles, self.poles[paired].conj()), []
        den = np.poly(poles).real
        for source, delay in enumerate(self.delays):
            own = weights[source * self.order : (source + 1) * self.order]
            residues = own[: len(self.poles)].astype(complex)
            residues[paired] = (residues[paired] - 1j * own[len(self.poles) :]) / 2
            shares = np.append(residues, residues[paired].conj())
            num = sum(share * np.atleast_1d(np.poly(np.delete(poles, n))) for n, share in enumerate(shares))
            plants.append(Plant(tuple(np.real(num) / den[-1]), tuple(den / den[-1]), delay * self.step))
        return tuple(plants)

    def summary(self) -> Subspace:
        spread = np.linalg.pinv(self.columns.T) * float(self.left.std()) * self.inflation**0.5
        draws = np.random.default_rng(0).standard_normal((8, len(self.pv))) @ spread.T
        plausible = tuple(self._plants(self.weights + sign * draw) for draw in draws for sign in (1, -1))
        return Subspace(self._plants(np.asarray(self.weights, float)), plausible, self.order, float(self.left.std()))
