"""A sticking valve, by the shape of the cycle that it causes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from autotuner.identify.trace import scatter
from autotuner.model.arrays import Floats
from autotuner.model.kernel import kernel

FEWEST_LEGS = 6
SHORTEST_LEG = 5  # samples
POINTED = 0.5
ROUGH = 0.05  # of a leg's height
BENT = 1.0  # the parabola of a leg that starts or ends level


@dataclass(frozen=True)
class Stiction:
    band: float
    """About how far OP travels before the valve follows."""
    evidence: str


@dataclass(frozen=True)
class _Legs:
    height: float
    period: float
    roundness: float
    """0 for a triangle and 1 for a sine, plus its doubt."""


def from_cycle(pv: Floats, sp: Floats, op: Floats) -> tuple[Stiction, float] | None:
    """With the cycle's period in samples.

    A valve that jumps makes a square wave, which the first integrator after it turns into a triangle: the controller,
    or a level (He, Wang, Pottmann and Qin, 2007). A linear loop swings in sines. The legs of the triangle are judged
    one by one, since a load makes them uneven in length, though not in height.
    """
    sp_turns = len(_turns(sp, 0.2 * float(np.ptp(sp)))) + 2 if np.ptp(sp) > 0.2 * np.ptp(pv) else 0
    for share in (0.5, 0.25, 0.12, 0.06):
        turns = _turns(op, share * float(np.ptp(op)))
        if len(turns) <= max(FEWEST_LEGS, 1.5 * sp_turns):
            continue
        period = 2 * float(np.median(np.diff(turns)))
        smooth = uniform_filter1d(op, int(period / 24) | 1)
        of_op = _legs(smooth, _turns(smooth, share * float(np.ptp(smooth))))
        if of_op is None:
            continue
        shown_by = "OP" if of_op.roundness < POINTED else None
        if shown_by is None:
            smooth = uniform_filter1d(pv, int(period / 24) | 1)
            swing = np.median([np.ptp(smooth[a : b + 1]) for a, b in pairwise(turns)])
            of_pv = _legs(smooth, _turns(smooth, 0.5 * float(swing)))
            shown_by = "PV" if of_pv and of_pv.roundness < POINTED else None
        if shown_by:
            evidence = f"{shown_by} cycles in ramps with sharp corners, as when a valve holds and then jumps"
            return Stiction(of_op.height, evidence), of_op.period
    return None


@kernel
def _turns(values: Floats, least: float) -> NDArray[np.int64]:
    """Peaks and troughs by turns, each at least so far from the next."""
    found, count, furthest, way = np.empty(len(values), np.int64), 0, 0, 1.0
    for k in range(len(values)):
        gone = way * (values[k] - values[furthest])
        if gone > 0:
            furthest = k
        elif gone < -least:
            found[count] = furthest
            count, furthest, way = count + 1, k, -way
    return found[1:count].copy()


def _legs(values: Floats, turns: NDArray[np.int64]) -> _Legs | None:
    """The typical run from one turn to the next, if the runs are alike and smooth."""
    if len(turns) <= FEWEST_LEGS:
        return None
    heights, lengths = np.diff(values[turns]), np.diff(turns)
    height = float(np.median(np.abs(heights)))
    alike = (np.abs(np.abs(heights) - height) < 0.25 * height) & (lengths >= SHORTEST_LEG)
    if alike.sum() < max(FEWEST_LEGS, 0.65 * len(alike)) or lengths[alike].sum() < 0.3 * len(values):
        return None
    along = np.linspace(0.0, 1.0, 33)
    at = turns[:-1][alike, None] + lengths[alike, None] * along
    legs = np.interp(at, np.arange(len(values)), values) / heights[alike, None]
    shapes = np.array([np.ones(len(along)), along, (along - 0.5) ** 2, (1 - np.cos(np.pi * along)) / 2 - along]).T
    parts = np.linalg.lstsq(shapes, legs.T, rcond=None)[0]
    if np.median((legs.T - shapes @ parts).std(axis=0)) > ROUGH or np.median(np.abs(parts[2])) > BENT:
        return None
    roundness = parts[3] / np.maximum(parts[1], 0.1)
    sure = np.median(roundness) + 2.5 * scatter(roundness) / np.sqrt(len(roundness))
    return _Legs(height, 2 * float(lengths[alike].mean()), float(sure))
