"""One PV as the sum of the responses to several inputs.

As with one input, the gains, initial states and load sizes are solved exactly inside the search over lags and dead
times. The slopes are Kaufman's (1975), which cost one simulation of one path for each parameter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autotuner.identify import kernels
from autotuner.identify.candidates import NUDGE, PARAMETER_COST, RINGING_COST, STATE_COST, Candidate
from autotuner.identify.disturbances import LOAD_COST
from autotuner.identify.regression import Regression, Solution, responses
from autotuner.identify.structures import RATE
from autotuner.model.arrays import Floats

PATH_COST = 16.0  # deviance that an input must earn besides its parameters, as its dead time is the best of many
# A lag that outlasts the record looks like an integrator. Among several loops the difference decides whether integral
# action is stable, so a path integrates only on clear evidence, and a lag is at most this many records long.
INTEGRATOR_COST = 8.0
LONGEST_LAG = 4.0


@dataclass(frozen=True, eq=False)
class Path(Candidate):
    """From one input to PV. The loads in `raw` enter where that input does."""

    source: int = 0

    def at(self, raw: Floats) -> "Path":
        return replace(self, raw=raw)

    def under(self, regression: Regression) -> "Path":
        return replace(self, regression=regression)

    @property
    def integrates(self) -> bool:
        return self.structure.parameters[0] is not RATE

    def with_loads_of(self, other: "Path | None") -> "Path":
        return self.at(np.append(self.own, other.loads / self.scale)) if other else self

    @cached_property
    def plain_columns(self) -> Floats:
        regression = self.regression
        rows = responses(self.shape, regression.op)
        columns = kernels.regressors(rows, regression.at, self.shape.delay, self.loads, regression.disturbance.settled)
        return columns[2 if regression.trace.at_rest else 1 :]

    @cached_property
    def columns(self) -> Floats:
        """Whitened. The response to the input is the last."""
        return self.regression.disturbance.whiten(self.plain_columns)

    @cached_property
    def column_slopes(self) -> Floats:
        nudged = [self.at(self.raw + step).columns for step in NUDGE * np.eye(len(self.raw))]
        return np.asarray((np.array(nudged) - self.columns) / NUDGE)

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        low, high = self.bounds[0].copy(), self.bounds[1]
        if not self.integrates:
            low[0] = max(low[0], RATE.raw(self.scale / (LONGEST_LAG * self.regression.at[-1])))
        return low, high

    @property
    def cost(self) -> float:
        states = 0 if self.regression.disturbance.settled else len(self.shape.den)
        return (
            PATH_COST
            + PARAMETER_COST * len(self.own)
            + STATE_COST * states
            + RINGING_COST * self.structure.rings(self.own)
            + LOAD_COST * len(self.loads)
            + (INTEGRATOR_COST if self.integrates else self.structure.rarity)
        )

    def within_limits(self) -> "Path":
        raw = np.clip(self.raw, *self.limits)
        return self if np.array_equal(raw, self.raw) else self.at(raw)


@dataclass(frozen=True, eq=False)
class Backdrop:
    """What is free to give way while some paths are fitted: orthonormal rows, and what they leave of PV."""

    basis: Floats
    left: Floats

    @classmethod
    def of(cls, regression: Regression, rows: Sequence[Floats] = ()) -> "Backdrop":
        left, offset = regression.disturbance.whiten(np.vstack([regression.pv, np.ones(len(regression.pv))]))
        basis, left = np.vstack([offset, *rows]), left.copy()
        kernels.project(basis, left)
        return cls(basis, left)

    def clear(self, rows: Floats) -> Floats:
        return np.asarray(rows - (rows @ self.basis.T) @ self.basis)


@dataclass(frozen=True, eq=False)
class Blend:
    paths: tuple[Path, ...]
    backdrop: Backdrop

    @cached_property
    def solution(self) -> Solution:
        residual = self.backdrop.left.copy()
        columns = self.backdrop.clear(np.vstack([np.empty((0, len(residual))), *(p.columns for p in self.paths)]))
        return Solution(kernels.project(columns, residual), residual, columns)

    @cached_property
    def coefficients(self) -> list[Floats]:
        """Path by path. The gain is the last of each."""
        return np.split(self.solution.coefficients, np.cumsum([len(path.columns) for path in self.paths]))[:-1]

    @property
    def score(self) -> float:
        """Lower is better. Comparable between blends that share a backdrop."""
        return self.solution.misfit + sum(path.cost for path in self.paths)

    @property
    def raw(self) -> Floats:
        return np.concatenate([path.raw for path in self.paths])

    @property
    def limits(self) -> Floats:
        return np.hstack([path.limits for path in self.paths])

    @cached_property
    def path_slopes(self) -> list[Floats]:
        """Of the modelled PV, path by path, a row a parameter."""
        return [weights @ path.column_slopes for path, weights in zip(self.paths, self.coefficients, strict=True)]

    @cached_property
    def slopes(self) -> Floats:
        """The part of each slope that the linear unknowns cannot make up for."""
        slopes, basis = self.backdrop.clear(np.vstack(self.path_slopes)), self.solution.basis
        return np.asarray(slopes - (slopes @ basis.T) @ basis)

    def at(self, raw: Floats) -> "Blend":
        parts = np.split(np.clip(raw, *self.limits), np.cumsum([len(path.raw) for path in self.paths]))
        return Blend(tuple(path.at(part) for path, part in zip(self.paths, parts, strict=False)), self.backdrop)

    def around(self, regression: Regression, source: int | None) -> Backdrop:
        """Every path but that from `source`, with its parameters linearised."""
        pairs = zip(self.paths, self.path_slopes, strict=True)
        return Backdrop.of(
            regression, [rows for p, slopes in pairs if p.source != source for rows in (p.columns, slopes)]
        )

    def polished(self, rounds: int = 12) -> "Blend":
        """By Levenberg and Marquardt's method, holding still a parameter that presses on its limit."""
        best, damping = self, 1e-3
        for _ in range(rounds if self.paths else 0):
            residual, raw, (low, high) = best.solution.residual, best.raw, best.limits
            pull = best.slopes @ residual
            free = ~(((raw <= low) & (pull < 0)) | ((raw >= high) & (pull > 0)))
            curvature, variance = best.slopes[free] @ best.slopes[free].T, residual @ residual / len(residual)
            floor = (0.1 * variance + 1e-200) * np.eye(len(curvature))
            for _ in range(5):
                step = np.zeros(len(raw))
                step[free] = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)) + floor, pull[free])
                if step @ pull < 0.05 * variance:
                    return best
                trial = best.at(raw + step)
                if trial.solution.misfit < best.solution.misfit:
                    break
                damping = max(10 * damping, 1e-3)
            else:
                return best
            gained, best, damping = best.solution.misfit - trial.solution.misfit, trial, damping / 10
            if gained < 0.2:
                break
        return best
