"""Kernels that measure how far candidate loops stay from -1, on a fixed grid of frequencies.

Clearance is 1/max(|S|, |T|). The grid's own count of encirclements only steers the search: the exact test has the
last word.
"""

import math
from typing import NamedTuple

import numpy as np

from autotuner.model.arrays import Complexes, Floats
from autotuner.model.kernel import kernel

BAND = 6
"""Neighbouring frequencies that share one constraint."""


class Grid(NamedTuple):
    difference: Complexes
    """The block's stand-in for s."""
    integral: Complexes
    derivative: Complexes
    series: bool
    plants: Complexes
    """A row for each plant, with the sign of the gain taken out."""
    first_phase: Floats
    resolved: int
    """Past this many frequencies the dead time gives any phase."""
    noise: Floats


@kernel
def shape(grid: Grid, reset: float, lead: float, lag: float, controller: Complexes) -> None:
    """The controller's response at a gain of 1."""
    difference, integral, derivative = grid.difference, grid.integral, grid.derivative
    for i in range(len(controller)):
        below = 1 + lag * difference[i]
        d = derivative[i] * below.conjugate() * (lead / (below.real**2 + below.imag**2))
        pi = 1 + reset * integral[i]
        controller[i] = pi + pi * d if grid.series else pi + d


@kernel
def clearance(
    plant: Complexes, first_phase: float, resolved: int, controller: Complexes, gain: float, squares: Floats
) -> float:
    """Fills in the squared clearance at each frequency. Returns the least, negated if the loop is unstable."""
    value = 1 + gain * controller[0] * plant[0]
    turns = math.floor((first_phase - math.pi / 4 - math.atan2(value.imag, value.real)) / math.tau + 0.5)
    least, x0, y0 = math.inf, value.real, value.imag
    for i in range(resolved):
        value = controller[i] * plant[i]
        re, y = gain * value.real, gain * value.imag
        x = 1 + re
        squares[i] = (x * x + y * y) / max(1.0, re * re + y * y)
        least = min(least, squares[i])
        if (y < 0) != (y0 < 0) and (x0 * y - x * y0) * (y - y0) < 0:
            turns += 1 if y < 0 else -1
        x0, y0 = x, y
    stable = turns == 0 and x0 > 0
    for i in range(resolved, len(plant)):
        value = controller[i] * plant[i]
        size = gain * math.sqrt(value.real**2 + value.imag**2)
        stable = stable and size < 1
        squares[i] = (1 - size) ** 2
        least = min(least, squares[i])
    return math.sqrt(least) if stable else -math.sqrt(least)


@kernel
def nominal_figures(grid: Grid, controller: Complexes, gain: float) -> tuple[float, float, float]:
    """1/gm, pm in radians and OP noise, for the first plant."""
    plant, noise = grid.plants[0], grid.noise
    crossing, pm, variance = 0.0, math.pi, 0.0
    last = gain * controller[0] * plant[0]
    for i in range(len(plant)):
        value = gain * controller[i] * plant[i]
        square, last_square = value.real**2 + value.imag**2, last.real**2 + last.imag**2
        distance = 1 + 2 * value.real + square if i < grid.resolved else abs(1 - square)
        variance += noise[i] * (controller[i].real ** 2 + controller[i].imag ** 2) / distance
        at_end = i == len(plant) - 1 and value.real < 0
        if i >= grid.resolved or at_end:
            crossing = max(crossing, math.sqrt(square))
        elif (square > 1) != (last_square > 1) or ((value.imag < 0) != (last.imag < 0) and value.real < 0):
            angle, turn = math.atan2(-last.imag, -last.real), value * last.conjugate()
            turned, grown = math.atan2(turn.imag, turn.real), math.log(square / last_square)
            if (square > 1) != (last_square > 1):
                pm = min(pm, abs(angle - turned * math.log(last_square) / grown))
            if angle * (angle + turned) <= 0 and min(square, last_square) < 1:
                crossing = max(crossing, math.sqrt(last_square * math.exp(-grown * angle / turned)))
        last = value
    return crossing, pm, gain * math.sqrt(variance)


@kernel
def measure(grid: Grid, own: Floats, bands: Floats, least: Floats) -> tuple[float, float, float]:
    """For one set of terms: each plant's clearance by band and over all, and the nominal figures."""
    size = len(grid.noise)
    controller, squares = np.empty(size, np.complex128), np.empty(size)
    shape(grid, own[1], own[2], own[3], controller)
    for p in range(len(least)):
        least[p] = clearance(grid.plants[p], grid.first_phase[p], grid.resolved, controller, own[0], squares)
        for b in range(bands.shape[1]):
            lowest = math.inf
            for i in range(b * BAND, min(b * BAND + BAND, size)):
                lowest = min(lowest, squares[i])
            bands[p, b] = math.copysign(math.sqrt(lowest), least[p])
    return nominal_figures(grid, controller, own[0])


@kernel
def figures(grid: Grid, candidates: Floats, found: Floats) -> None:
    """For each row of terms on the first plant: the signed clearance, 1/gm, pm, and the least |1 + L|."""
    size = len(grid.noise)
    controller, squares = np.empty(size, np.complex128), np.empty(size)
    plant = grid.plants[0]
    for row in range(len(candidates)):
        gain = candidates[row, 0]
        shape(grid, candidates[row, 1], candidates[row, 2], candidates[row, 3], controller)
        found[row, 0] = clearance(plant, grid.first_phase[0], grid.resolved, controller, gain, squares)
        if found[row, 0] > 0:
            found[row, 1], found[row, 2], _ = nominal_figures(grid, controller, gain)
            least = math.inf
            for i in range(size):
                value = gain * controller[i] * plant[i]
                least = min(least, squares[i] * max(1.0, value.real**2 + value.imag**2))
            found[row, 3] = math.sqrt(least)


@kernel
def _slack(
    grid: Grid, controller: Complexes, gain: float, needed: Floats, bounds: Floats, floor: float, squares: Floats
) -> float:
    """The tightest bound's slack, or any figure below `floor` once it is known to be that low."""
    slack = math.inf
    for p in range(len(needed)):
        found = clearance(grid.plants[p], grid.first_phase[p], grid.resolved, controller, gain, squares)
        slack = min(slack, found - needed[p] if found > 0 else -math.inf)
        if slack <= floor:
            return slack
    if bounds[0] < 1 or bounds[1] > 0 or bounds[2] < math.inf:
        crossing, pm, noise = nominal_figures(grid, controller, gain)
        slack = min(slack, bounds[0] - crossing, pm - bounds[1], 1 - noise / bounds[2])
    return slack


@kernel
def survey(grid: Grid, shapes: Floats, fast: int, needed: Floats, bounds: Floats, slacks: Floats) -> None:
    """Give each row of terms the highest gain within the bounds, or else the gain that comes nearest to them.

    From the frequency with index `fast` on, no stable loop has a gain above 1.
    """
    size = len(grid.noise)
    controller, squares = np.empty(size, np.complex128), np.empty(size)
    plant = grid.plants[0]
    for row in range(len(shapes)):
        shape(grid, shapes[row, 1], shapes[row, 2], shapes[row, 3], controller)
        largest = 0.0
        for i in range(fast, size):
            value = controller[i] * plant[i]
            largest = max(largest, value.real**2 + value.imag**2)
        gain, best, ratio = 1 / math.sqrt(largest), -math.inf, 1.25
        lowest = 3 / abs(controller[0] * plant[0])
        while best < 0 and gain > lowest:
            ratio = min(ratio * 1.03, 2.5)
            gain /= ratio
            slack = _slack(grid, controller, gain, needed, bounds, best, squares)
            if slack > best:
                best, shapes[row, 0] = slack, gain
        for _ in range(3 if best >= 0 else 0):
            ratio = math.sqrt(ratio)
            if _slack(grid, controller, shapes[row, 0] * ratio, needed, bounds, 0.0, squares) > 0:
                shapes[row, 0] *= ratio
        slacks[row] = best
