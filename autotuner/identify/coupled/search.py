"""Finds the structure of one path, while all the others are free to give way."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from autotuner.identify import kernels
from autotuner.identify.candidates import outline_of
from autotuner.identify.coupled.blend import Backdrop, Blend, Path
from autotuner.identify.regression import Regression
from autotuner.identify.structures import FIRST_ORDER, SECOND_ORDER, STRUCTURES, ModelStructure, Outline
from autotuner.model.arrays import Floats

LAGS_TRIED = 5
DELAYS_TRIED = 28
LACK_OF_FIT = 11.0  # deviance that some other first-order path would add; chance gives about 7
STILL_IN_THE_RACE = 16.0
INTEGRATING = 3.0  # a lag of more than the record's length over this may be an integrator


class Bank:
    """The responses to one input of first-order plants on a coarse grid: the misfit has many minima."""

    def __init__(self, regression: Regression, source: int) -> None:
        self.regression, self.source = regression, source
        length = float(regression.at[-1])
        delays = np.unique(np.round(np.geomspace(2.0, max(0.4 * length, 3.0), DELAYS_TRIED) - 2.0))
        lags = np.geomspace(1.5, length, LAGS_TRIED)
        self.grid = [(float(lag), float(delay)) for lag in lags for delay in delays]
        columns = np.empty((len(lags), len(delays), len(regression.at)))
        for lag, rows in zip(lags, columns, strict=True):
            response = lfilter([0.0, 1.0], [1.0, -math.exp(-1 / lag)], np.append(regression.op, 0.0))
            for delay, row in zip(delays, rows, strict=True):
                kernels.delayed(response, regression.at, float(delay), row)
        self.columns = regression.disturbance.whiten(columns.reshape(len(self.grid), -1))

    def best(self, backdrop: Backdrop) -> Path:
        lag, delay = self.grid[int(promise(self.columns, backdrop.basis, backdrop.left).argmax())]
        scale = max(math.sqrt((delay + 1) * min(lag, self.regression.at[-1] / 8)), 2.0)
        raw = FIRST_ORDER.starts(Outline(scale / lag, 0.0, delay / scale))[0]
        return Path(self.regression, FIRST_ORDER, scale, raw, self.source).within_limits()

    def adds_to(self, blend: Blend) -> bool:
        basis, residual = np.vstack([blend.solution.basis, blend.slopes]), blend.solution.residual.copy()
        kernels.project(basis, residual)
        return bool(promise(self.columns, np.vstack([blend.backdrop.basis, basis]), residual).max() > LACK_OF_FIT)


def promise(columns: Floats, basis: Floats, residual: Floats) -> Floats:
    """About the deviance that each row would remove, beside the orthonormal `basis`."""
    whole = np.einsum("ij,ij->i", columns, columns)
    new = np.abs(whole - ((columns @ basis.T) ** 2).sum(axis=1)) + 1e-10 * whole + 1e-300
    return np.asarray((columns @ residual) ** 2 / new * len(residual) / (residual @ residual + 1e-300))


def ranked(blends: Sequence[Blend]) -> list[Blend]:
    return sorted(blends, key=lambda blend: blend.score)


def roughly(bank: Bank, backdrop: Backdrop, known: Path | None) -> list[Blend]:
    """No effect, the bank's best guess, and the path known so far: the best first."""
    guess = bank.best(backdrop).with_loads_of(known)
    field = [Blend((), backdrop), Blend((guess,), backdrop).polished(6)]
    return ranked([*field, Blend((known,), backdrop).polished(3)] if known else field)


def closely(bank: Bank, backdrop: Backdrop, known: Path, in_a_tank: bool) -> list[Blend]:
    """The structures that explain this input's effect about as well as the best does, which comes first.

    `in_a_tank`: PV integrates the loop's own input, so it probably integrates this one.
    """
    present = Blend((known,), backdrop).polished(4)
    if known.structure is FIRST_ORDER:
        first = present
    else:
        first = Blend((bank.best(backdrop).with_loads_of(known),), backdrop).polished(6)
    second = present if known.structure is SECOND_ORDER else _fitted(SECOND_ORDER, [first], backdrop)
    field = [present, first, second]
    # Most paths between loops are first order as far as a record can tell, and then the elaborate ones are spared.
    elaborate = ranked(field)[0].paths[0].structure is not FIRST_ORDER or bank.adds_to(first)
    # A few steps cannot tell an elaborate path from a mild nonlinearity.
    elaborate = elaborate and not known.regression.trace.at_rest
    slow = outline_of(second.paths[0]).rate * known.regression.at[-1] < INTEGRATING * second.paths[0].scale
    for structure in STRUCTURES:
        wanted = slow if structure.name.startswith("integrator") else elaborate
        if wanted and not structure.unstable and structure not in (FIRST_ORDER, SECOND_ORDER, known.structure):
            field.append(_fitted(structure, [first, second], backdrop, ranked(field)[0].score))
    field = ranked(list({blend.paths[0].structure.name: blend for blend in ranked(field)[::-1]}.values()))
    field = [blend for blend in field if blend.score < field[0].score + STILL_IN_THE_RACE]
    return [blend for blend in field if in_a_tank and blend.paths[0].integrates] or field


def _fitted(structure: ModelStructure, simple: list[Blend], backdrop: Backdrop, to_beat: float = math.inf) -> Blend:
    starts = [
        Blend(
            (replace(path, structure=structure, raw=np.append(own, path.loads / path.scale)).within_limits(),), backdrop
        )
        for path in (blend.paths[0] for blend in simple)
        for own in structure.starts(outline_of(path))
    ]
    rough = ranked(starts)[0].polished(4)
    return rough.polished(10) if rough.score < to_beat + 4 * STILL_IN_THE_RACE else rough
