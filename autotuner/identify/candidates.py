"""One structure fitted to one trace."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from autotuner.identify.regression import Regression, Shape, Solution
from autotuner.identify.structures import FIRST_ORDER, SECOND_ORDER, ModelStructure, Outline, plant_of
from autotuner.model.arrays import Floats
from autotuner.model.plant import Plant

PARAMETER_COST = 4.0  # deviance that one more parameter must earn; between Akaike's 2 and Schwarz's log(n)
STATE_COST = 2.5
SIGN_COST = 40.0
RINGING_COST = 10.0  # a faint resonance is more often a pattern in the noise
UNSTABLE_COST = 16.0  # few unstable plants are ever left in manual
RUNAWAY_COST = 120.0  # and none stays at rest under gains that are too weak for it
NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Candidate:
    regression: Regression
    structure: ModelStructure
    scale: float
    """The time scale of the parameters, in grid steps."""
    raw: Floats
    """The structure's parameters, then the time of each load step."""

    @property
    def own(self) -> Floats:
        return self.raw[: len(self.structure.parameters)]

    @property
    def loads(self) -> Floats:
        return self.raw[len(self.structure.parameters) :] * self.scale

    @cached_property
    def shape(self) -> Shape:
        return self.structure.shape(self.raw, self.scale)

    @cached_property
    def solution(self) -> Solution:
        return self.solve()

    @property
    def score(self) -> float:
        """Lower is better. Comparable between candidates that share a regression."""
        states = 0 if self.regression.disturbance.settled else len(self.shape.den)
        surprising = self.solution.gain * self.regression.trace.sign < 0
        return (
            self.solution.misfit
            + PARAMETER_COST * len(self.own)
            + STATE_COST * states
            + self.structure.rarity
            + SIGN_COST * surprising
            + UNSTABLE_COST * (self.structure.unstable and not self.regression.trace.steered)
            + RUNAWAY_COST * self._would_have_run_away
            + RINGING_COST * self.structure.rings(self.own)
        )

    @property
    def _would_have_run_away(self) -> bool:
        """An unstable pole can be held only by a loop gain above 1."""
        shape, kp = self.shape, self.regression.trace.held_by
        return bool(shape.unstable_pole and kp and abs(kp * self.solution.gain * shape.num[-1]) < abs(shape.den[-1]))

    @property
    def plant(self) -> Plant:
        return plant_of(self.shape, self.solution.gain, self.regression.trace.step)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        length, loads = self.regression.at[-1] / self.scale, len(self.loads)
        low = [parameter.low for parameter in self.structure.parameters] + [0.0] * loads
        high = [parameter.high for parameter in self.structure.parameters[:-1]] + [0.8 * length] + [length] * loads
        if self.structure.slowest:
            low[0] = math.asinh(self.structure.slowest / length)
        return np.array(low), np.array(high)

    @cached_property
    def jacobian(self) -> Floats:
        """Of the residual, a column a parameter."""
        nudged = [self.at(self.raw + step).solution.residual for step in NUDGE * np.eye(len(self.raw))]
        return np.asarray((np.array(nudged) - self.solution.residual).T / NUDGE)

    def solve(self, noise: Floats | None = None) -> Solution:
        return self.regression.solve(self.shape, self.loads, noise)

    def at(self, raw: Floats) -> "Candidate":
        return Candidate(self.regression, self.structure, self.scale, raw)

    def under(self, regression: Regression) -> "Candidate":
        return placed(regression, self.structure, self.scale, self.own)

    def polished(self, rounds: int = 25) -> "Candidate":
        latest = self.at(np.clip(self.raw, *self.bounds))
        unit = float(np.linalg.norm(latest.solution.residual)) + 1e-300

        def visit(raw: Floats) -> Candidate:
            nonlocal latest
            if not np.array_equal(raw, latest.raw):
                latest = self.at(raw.copy())
            return latest

        found = least_squares(
            lambda raw: visit(raw).solution.residual / unit,
            latest.raw,
            lambda raw: visit(raw).jacobian / unit,
            bounds=self.bounds,
            method="dogbox",
            ftol=0.05 / len(self.regression.at),  # a twentieth of a unit of deviance
            xtol=1e-5,
            max_nfev=rounds,
        )
        return visit(found.x)


def placed(regression: Regression, structure: ModelStructure, scale: float, own: Floats) -> Candidate:
    return Candidate(regression, structure, scale, np.append(own, np.array(regression.disturbance.loads) / scale))


def best(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.score)


def outline_of(candidate: Candidate) -> Outline:
    values = [p.value(x) for p, x in zip(candidate.structure.parameters, candidate.own, strict=True)]
    return Outline(values[0], values[1] if candidate.structure is SECOND_ORDER else 0.0, values[-1])


def survey(regression: Regression, scale: float) -> list[Candidate]:
    """First- and second-order fits from a coarse grid, since the misfit has many minima along the dead time."""
    longest = 0.6 * regression.at[-1] / scale
    delays = np.concatenate([np.arange(0.0, min(4.0, longest), 0.4), np.geomspace(4.0, max(longest, 4.0), 12)])
    delays = np.append(delays, _echo(regression) / scale * np.array([0.6, 0.8, 0.95]))
    delays = np.unique(delays[delays < longest])
    found = []
    for structure, outlines in (
        (FIRST_ORDER, [(0.05, 0.0), (0.8, 0.0), (6.0, 0.0)]),
        (SECOND_ORDER, [(0.05, 4.0), (0.5, 0.5), (3.0, 4.0)]),
    ):
        grid = [structure.starts(Outline(rate, lag, delay))[0] for rate, lag in outlines for delay in delays]
        found.append(best([placed(regression, structure, scale, own) for own in grid]).polished())
    return found


def _echo(regression: Regression) -> float:
    """The lag at which changes in PV are most like changes in OP. It finds a long dead time behind a fast signal."""
    op = np.diff(regression.op)
    pv = np.diff(np.interp(np.arange(len(op) + 1.0), regression.at, regression.pv))
    likeness = np.fft.irfft(np.fft.rfft(pv, 2 * len(op)) * np.fft.rfft(op, 2 * len(op)).conj())
    return float(np.abs(uniform_filter1d(likeness[: len(op) // 2 + 1], 3)).argmax())
