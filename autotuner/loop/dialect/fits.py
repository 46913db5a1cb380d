"""Fits a block's gains to a record, under each guess at what the record does not show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from autotuner.loop.dialect.evidence import FreeStretch, regression
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains

FEWEST_MOVES = 10
_FILTERS = 0.25 * 1.45 ** np.arange(18)
"""In samples."""
_TIME_UNIT_ERRORS = (1, 60, 1 / 60, 1000, 1 / 1000)
# The shares of OP's movement that count as no evidence.
_FLAW_OF_A_GUESS = 0.05
_FLAW_IN_A_TRANSIENT = 0.03
_FLAW_IN_NOISE = 0.0003
_FLAW_OF_A_TERM = 0.15
_FLAWLESS = 0.002
_MISTIMED_SHARE = 0.6
"""Of the polls, the most that may repeat or skip a scan."""


@dataclass(frozen=True, eq=False)
class BlockFit:
    """Free gains (kp, ki, kd), fitted under one guess at the filters and the lag."""

    terms: Floats
    moves: Floats
    gains: Floats
    misfit: float
    doubt: float
    """The misfit, and what rounding and the guess could hide."""
    pv_filter: float
    step: float
    loose: bool
    """Small flaws loom large: in a transient, whose terms nearly cancel, and where two unknown filters combine."""
    flawless: bool
    """Data that any gains fit this closely have no such flaws to excuse."""
    jitter: float
    """The share of the integral's move that a scan more or less between two polls would explain."""

    @property
    def explains(self) -> bool:
        """A few moves prove nothing: one sample out of step would be enough to mislead."""
        sizes = np.abs(self.moves)
        clear = sizes > 2 * np.sqrt(self.misfit / len(sizes)) + 0.01 * sizes.max()
        return bool(self.misfit < 0.2 * (sizes @ sizes) and clear.sum() >= FEWEST_MOVES / 2)

    def allows(self, gains: Floats, tolerance: Sequence[float], bound: float, lenient: bool = True) -> bool:
        """Whether gains within these factors of `gains` leave a misfit under `bound`."""
        nearest = self._nearest(gains, tolerance)
        proportional, integral, derivative, ignored = (self.terms * nearest).T
        # Only what a deadband leaves of the integral can be flawed, or a huge integral would excuse itself.
        acting = np.array([proportional, integral + ignored, derivative])
        flaws = _FLAW_OF_A_TERM**2 * float(np.sum(acting**2)) if self.loose and lenient else 0.0
        timing = self.jitter**2 * float(acting[1] @ acting[1])
        return self._misfit_of(nearest) < bound + flaws + timing

    def misfit_near(self, gains: Floats, tolerance: Sequence[float]) -> float:
        return self._misfit_of(self._nearest(gains, tolerance))

    def _misfit_of(self, gains: Floats) -> float:
        return float(np.sum((self.moves - self.terms @ gains) ** 2))

    def _nearest(self, gains: Floats, tolerance: Sequence[float]) -> Floats:
        low, high = np.sort([gains / tolerance, gains * tolerance], axis=0)
        slack = abs(gains[0]) * self.step  # PV that is a sample out of step looks like derivative action
        low[2], high[2] = min(low[2], 0) - slack, max(high[2], 0) + slack
        ki = high[1] if high[1] > 0 else low[1]
        low, high = np.append(low, min(ki, 0)), np.append(high, max(ki, 0))
        size = np.linalg.norm(self.moves)
        scales = np.linalg.norm(self.terms, axis=0) / size + 1e-100
        bounds = (low * scales - 1e-9, high * scales + 1e-9)
        nearest: Floats = lsq_linear(self.terms / scales / size, self.moves / size, bounds, method="bvls").x / scales
        return nearest


def fits(found: Sequence[FreeStretch], block: Block, gains: Gains, width: int) -> Iterator[BlockFit]:
    """For moves between means of `width` samples. Nothing if there are too few."""
    block, step = block if gains.td else Block(), found[0].step
    own_filter = _derivative_filter(block, gains.td)
    repeats = any(stretch.repeats for stretch in found)
    op_rounding = max(stretch.op_resolution for stretch in found) ** 2 / 6
    kick = max(stretch.pv_resolution for stretch in found) * gains.kp * (1 + gains.td / (own_filter + width * step))
    for index, (pv_filter, d_filter, exact) in enumerate(_guesses(block, gains.td, step)):
        table = regression(found, block, pv_filter, d_filter, width)
        enough = table.spare >= FEWEST_MOVES
        if not (enough or index):
            return
        solutions = np.linalg.lstsq(table.terms[:, :3], table.moves, rcond=None)[0]
        for moves, solution in zip(table.moves.T, solutions.T, strict=True):
            if not (power := float(moves @ moves)):
                continue
            misfit = float(np.sum((moves - table.terms[:, :3] @ solution) ** 2))
            # The block may see a finer PV than its tag shows, unless OP plainly follows the tag's steps.
            strength = abs(solution[0] / gains.kp)
            follows = exact and 0.5 < strength < 2 and misfit < 0.01 * power
            rounding = (op_rounding + (0 if follows else (max(strength, 1) * kick) ** 2 / 6)) * len(moves)
            # Wrong gains can mimic a smooth transient closely, but not noise.
            smooth = bool(moves[1:] @ moves[:-1] > 0.3 * power)
            flawless = exact and misfit < _FLAWLESS**2 * power and table.spare >= 2 * FEWEST_MOVES
            rich = flawless or not (smooth or width > 1)
            flaw = _FLAW_OF_A_GUESS if not exact else _FLAW_IN_NOISE if rich else _FLAW_IN_A_TRANSIENT
            doubt = max(misfit, rounding) + flaw**2 * table.power if enough else np.inf
            loose = smooth or (gains.td > 0 and pv_filter > 2 * step)
            jitter = _MISTIMED_SHARE**0.5 / width if smooth or repeats else 0.0
            yield BlockFit(table.terms, moves, solution, misfit, doubt, pv_filter, step, loose, flawless, jitter)


def _derivative_filter(block: Block, td: float) -> float:
    return (td / block.filter_ratio if block.filter_ratio else 0.0) + (block.filter_time if td else 0.0)


def _guesses(block: Block, td: float, step: float) -> Iterator[tuple[float, float, bool]]:
    """Filters on PV and on the derivative, and whether a block might have just these. The configured pair is first."""
    exact = list(dict.fromkeys(_derivative_filter(block, td * error) for error in _TIME_UNIT_ERRORS))
    yield from ((0.0, lag, True) for lag in exact)
    yield from ((lag, exact[0], False) for lag in _FILTERS * step)
    yield from ((0.0, lag, False) for lag in (0.0, *_FILTERS * step) if td)
