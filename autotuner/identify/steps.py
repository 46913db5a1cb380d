"""Step responses from a record in which one OP at a time is stepped, and the plant left to settle."""

import math

import numpy as np

from autotuner.errors import Refusal
from autotuner.model.arrays import Floats
from autotuner.model.steps import StepResponses, final_value

FEWEST_SAMPLES = 20
MOST_SAMPLES = 4000
UNSETTLED = 0.03
"""How much of its whole movement a PV may still make in the last third of a step."""


def _tail(response: Floats) -> tuple[float, float]:
    """The rise over the last third, and the noise about that line. Slow noise counts for what it does to a mean."""
    tail = response[-(len(response) // 3) :]
    along = np.linspace(0, 1, len(tail))
    line = np.polyfit(along, tail, 1)
    rest, widths = tail - np.polyval(line, along), [width for width in (4, 16, 64) if 8 * width <= len(tail)]
    sums = [rest[: len(rest) // width * width].reshape(-1, width).sum(axis=1).std() / width**0.5 for width in widths]
    return float(line[0]), float(max([rest.std(ddof=2), *sums]))


def _moves(time: Floats, ops: Floats) -> list[tuple[int, int]]:
    """Each step as the index of its first sample, and its OP."""
    changes = abs(np.diff(ops, axis=1))
    if still := [str(j + 1) for j, each in enumerate(changes) if not each.any()]:
        raise Refusal(f"OP {', '.join(still)} was never stepped. Step each OP in turn, with all the loops in manual.")
    at, which = np.nonzero((changes > 0.05 * changes.max(axis=1, keepdims=True)).T)
    if len(short := np.flatnonzero(np.diff(at, append=len(time)) < FEWEST_SAMPLES)):
        raise Refusal(
            f"The step at {time[at[short[0]] + 1] - time[0]:g} s is not held for {FEWEST_SAMPLES} samples. Step one OP "
            "at a time, with all the loops in manual, and let the plant settle."
        )
    return list(zip((at + 1).tolist(), which.tolist(), strict=True))


def step_responses(time: Floats, ops: Floats, pvs: Floats) -> StepResponses:
    """`ops` and `pvs` have a row for each loop. The plant is at rest at the start, and repeated steps are averaged."""
    if len(time) < 2 * FEWEST_SAMPLES:
        raise Refusal(f"Only {len(time)} rows have every OP and PV. Record the steps again, at a shorter interval.")
    moves, size = _moves(time, ops), len(ops)
    edges = [0, *(at for at, _ in moves), len(time)]
    lengths = [time[edges[n + 2] - 1] - time[at] for n, (at, _) in enumerate(moves)]
    spacing = max(float(np.median(np.diff(time))), max(lengths) / MOST_SAMPLES)
    grid = np.arange(0, max(lengths) + spacing / 2, spacing)
    sums, variances, weights = np.zeros((size, size, len(grid))), np.zeros((size, size)), np.zeros(size)
    for n, (at, j) in enumerate(moves):
        before, held = slice(edges[n], at), slice(at, edges[n + 2])
        step = float(np.median(ops[j, held]) - np.median(ops[j, before]))
        weights[j] += step**2
        for i, pv in enumerate(pvs):
            rest = final_value(pv[before]) if n else pv[before].mean()
            (rise, noise), count = _tail(pv[held]), (edges[n + 2] - at) // 3
            whole = max(abs(final_value(pv[held]) - rest), np.ptp(pv) / 10)
            if abs(rise) > UNSETTLED * whole + 4 * noise * math.sqrt(12 / count):
                raise Refusal(
                    f"PV {i + 1} was still moving at the end of the step at {time[at] - time[0]:g} s. Hold each step "
                    "until the plant settles. An integrating plant never does, and needs a model instead."
                )
            sums[i, j] += step * np.interp(
                grid, time[held] - time[at], pv[held] - rest, right=float(final_value(pv[held]) - rest)
            )
            variances[i, j] += (step * noise) ** 2
    return StepResponses(grid, sums / weights[:, None], np.sqrt(variances) / weights)
