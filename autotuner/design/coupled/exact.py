"""Gains that meet margins with equality while the other loops are closed (Jensen 1981; Crowe 2004).

All the gains are solved for together. Designing one loop after another can find nothing where a solution exists.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from autotuner.analysis.coupled.loci import FINE, coupled_margins
from autotuner.analysis.coupled.verdict import CoupledProblem
from autotuner.analysis.coupled.winding import is_stable
from autotuner.design.coupled.surface import Layout, Surface, Tangent
from autotuner.model.arrays import Floats
from autotuner.model.gains import Gains

PULL = 2e-3
"""Where gains are left over, they are drawn towards the start."""
SHAPES = ((0.0, 0.0), (0.0, 1.2), (-1.5, -1.8), (0.3, -0.7))
"""Changes of a loop's log gain and log ti that lead to the several branches of solutions."""


def _solve(layout: Layout, start: Floats, ratio: float) -> Floats | None:
    surface, known = Surface(layout, start, ratio=ratio), {}

    def misses(x: Floats) -> Tangent:
        if x.tobytes() not in known:
            surface.move_to(x)
            values, slopes = surface.misses()
            pull = PULL * (len(values) < len(x))
            known[x.tobytes()] = Tangent(
                np.append(values, pull * (x - start)), np.vstack((slopes, pull * np.eye(len(x))))
            )
        return known[x.tobytes()]

    step = least_squares(
        lambda y: misses(start + y).values,
        0 * start,
        lambda y: misses(start + y).slopes,
        (-4, 4),
        x_scale=0.3,
        max_nfev=30,
    )
    return start + step.x if abs(step.fun[: -len(start)]).max() < 1e-3 else None


def _starts(layout: Layout, x: Floats) -> Iterator[Floats]:
    loops, firsts = len(layout.loops), np.searchsorted(layout.owners, range(len(layout.loops)))
    mixes = itertools.product(SHAPES, repeat=loops) if loops <= 2 else ([shape] * loops for shape in SHAPES)
    for shapes in mixes:
        moved = x.copy()
        moved[np.column_stack((firsts, firsts + 1))] += shapes
        yield moved


def exact_solutions(problem: CoupledProblem, near: Sequence[Gains]) -> list[tuple[Gains, ...]]:
    """Stable solutions, the least load IAE first. Where gains are left over, only the one nearest to `near`."""
    layout, found = Layout(problem, tuple(near)), list[tuple[float, Floats]]()
    for start in _starts(layout, layout.point(near)):
        x = _solve(layout, start, 1.06) if is_stable(problem.system, layout.gains(start), problem.blocks) else None
        x = _solve(layout, x, FINE) if x is not None and all(abs(x - old).max() > 0.05 for _, old in found) else None
        if x is not None and is_stable(problem.system, layout.gains(x), problem.blocks):
            surface = Surface(layout, x)
            surface.move_to(x)
            found.append((float(surface.cost().values[0]), x))
            if len(surface.misses().values) < len(x):
                break
    return [layout.gains(x) for _, x in sorted(found, key=lambda each: each[0])]


def with_gain_margins(problem: CoupledProblem, start: Sequence[Gains]) -> tuple[Gains, ...] | None:
    """Jensen's iteration: ti and td stay as they are, and kp moves until each loop of a group has its gain margin."""

    def gains(x: Floats) -> tuple[Gains, ...]:
        return tuple(replace(own, kp=own.kp * math.exp(change)) for own, change in zip(start, x, strict=True))

    def misses(x: Floats) -> list[float]:
        found = coupled_margins(problem.system, gains(x), problem.blocks)
        pairs = zip(found.loops, problem.goals, strict=True)
        return [math.log((loop.gm or 1e3) / (goal.gm or 1.0)) if found.stable else 10.0 for loop, goal in pairs]

    solved = least_squares(misses, np.zeros(len(start)), diff_step=1e-3, x_scale=0.5, xtol=1e-5, max_nfev=15)
    return gains(solved.x) if abs(solved.fun).max() < 1e-3 else None
