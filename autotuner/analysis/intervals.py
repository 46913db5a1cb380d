"""A plant whose gain, lags and dead time lie in intervals (Laughlin 1988).

With the lags fixed, the loop's values at one frequency fill a sector of a ring, whose nearest point to -1 has a closed
form. So gain and dead time are searched in full, and only the lags are sampled.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from autotuner.analysis.frequency import controller_response, frequency_grid, loop_transfer, plant_response
from autotuner.analysis.laws.nyquist import sweep
from autotuner.analysis.margins import is_stable, margins
from autotuner.analysis.stability import span, unit_gain_candidates
from autotuner.control.law import Controller, Law
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Intervals
from autotuner.model.plant import Plant

AS_GOOD_AS_UNSTABLE = 200.0


@dataclass(frozen=True)
class WorstCase:
    """The highest peaks over the intervals, infinite unless every plant in them is stable."""

    ms: float
    mt: float
    plants: tuple[Plant, ...]
    """The plants that have them."""

    @property
    def peak(self) -> float:
        return max(self.ms, self.mt)


@dataclass(frozen=True)
class DiscTest:
    """The cautious test, which puts a disc round the plants at each frequency."""

    stability: float
    """The peak of |T| times the multiplicative bound. Below 1, it proves a stable loop stable for every plant."""
    ms: float | None
    """An upper bound on the worst Ms."""


def _factors(width: float, count: int) -> list[float]:
    return list(np.linspace(1 - width, 1 + width, count if width else 1))


def _lag_factors(intervals: Intervals, count: int) -> list[float]:
    return list(np.geomspace(1 - intervals.lag, 1 + intervals.lag, count if intervals.lag else 1))


def corners(plant: Plant, intervals: Intervals, delays: int = 2) -> tuple[Plant, ...]:
    factors = _factors(intervals.gain, 2), _factors(intervals.lag, 2), _factors(intervals.delay, delays)
    return tuple(dict.fromkeys(plant.scaled(*each) for each in itertools.product(*factors)))


def _frequencies(plant: Plant, gains: Controller, block: Block) -> tuple[Floats, int]:
    if isinstance(gains, Law):
        omega = sweep(plant, gains).omega
        return omega, len(omega)
    loop = loop_transfer(plant, gains, block)
    candidates = unit_gain_candidates(loop)
    low, high = span(loop, candidates)
    middle = max(low, min(candidates.tolist(), default=low)) / 10
    top = math.pi / block.scan if block.scan else 100 * high
    return frequency_grid([(low / 100, 1.3), (middle, 1.015), (300 * middle, 1.04)], top, loop.delay, 0.08)


def _nearest(size: Floats, angle: Floats, swing: Floats, low: float, high: float) -> tuple[float, int, float, float]:
    """Distance from -1 to the sectors, with the index, gain factor and turn that give it."""
    turn = np.clip(-angle, -swing, swing)
    towards = np.cos(angle + turn)
    radius = np.clip(towards, low * size, high * size)
    squares = 1 + radius * (radius - 2 * towards)
    i = int(np.argmin(squares))
    return math.sqrt(max(squares[i], 0.0)), i, float(radius[i] / size[i]), float(turn[i])


def worst_case(plant: Plant, gains: Controller, block: Block, intervals: Intervals) -> WorstCase:
    omega, resolved = _frequencies(plant, gains, block)
    swing = omega * plant.delay * intervals.delay
    swing[resolved:] = math.pi
    low, high = 1 - intervals.gain, 1 + intervals.gain
    controller = controller_response(gains, block, omega)

    def nearest(lag: float) -> list[tuple[float, float, float, float]]:
        """For S and for T: the distance, and the factors of the plant at that distance."""
        values = plant_response(plant.scaled(lag=lag), block.scan, omega) * controller
        size, angle, found = np.clip(abs(values), 1e-100, 1e100), np.angle(-values), []
        for power, ends in ((1, (low, high)), (-1, (1 / high, 1 / low))):
            distance, i, gain, turn = _nearest(np.asarray(size**power, float), power * angle, swing, *ends)
            delay = -power * turn / (omega[i] * plant.delay) if plant.delay else 0.0
            found.append((distance, gain**power, lag, 1 + min(max(delay, -intervals.delay), intervals.delay)))
        return found

    lags = _lag_factors(intervals, 9)
    found = [nearest(lag) for lag in lags]
    worst = min(range(len(lags)), key=lambda i: found[i][0])
    between = np.linspace(lags[max(worst - 1, 0)], lags[min(worst + 1, len(lags) - 1)], 6)[1:-1]
    found += [nearest(lag) for lag in between.tolist() if intervals.lag]
    located = [min(column) for column in zip(*found, strict=True)]
    # The sectors only say where to look. On a slow scan, a part of a scan's dead time changes the gain as well.
    slow_scan = (block.scan or 0.0) * margins(plant, gains, block).ms_omega > 0.5
    suspects = [plant.scaled(*each[1:]) for each in located] + [*corners(plant, intervals, 7 if slow_scan else 2)]
    exact = {suspect: margins(suspect, gains, block) for suspect in suspects}
    unstable = [suspect for suspect, each in exact.items() if each.peak > AS_GOOD_AS_UNSTABLE]
    unstable += [each for each in (plant.scaled(lag=lag) for lag in lags) if not is_stable(each, gains, block)]
    if unstable:
        return WorstCase(math.inf, math.inf, (unstable[0],))
    for_ms, for_mt = max(exact, key=lambda p: exact[p].ms), max(exact, key=lambda p: exact[p].mt)
    return WorstCase(exact[for_ms].ms, exact[for_mt].mt, (for_ms, for_mt))


def _relative(plant: Plant, intervals: Intervals, omega: Floats, count: int) -> Complexes:
    """A row for each sampled lag: that plant's response over the nominal one."""
    s = 1j * omega
    lagged = [np.polyval(plant.scaled(lag=lag).den, s) for lag in _lag_factors(intervals, count)]
    return np.asarray(np.polyval(plant.den, s) / np.array(lagged), complex)


def multiplicative_bound(plant: Plant, intervals: Intervals, omega: Floats) -> Floats:
    """The least l with |actual/nominal - 1| <= l for every plant in the intervals, at each frequency."""
    ratio = _relative(plant, intervals, omega, 21)
    angle = np.minimum(abs(np.angle(ratio)) + omega * plant.delay * intervals.delay, math.pi)
    errors = [abs(gain * abs(ratio) * np.exp(1j * angle) - 1) for gain in _factors(intervals.gain, 2)]
    return np.asarray(np.max(errors, axis=(0, 1)), float)


def disc_test(plant: Plant, gains: Controller, block: Block, intervals: Intervals, beside: float = 0.0) -> DiscTest:
    """`beside` is a further error of any phase, as a fraction."""
    omega, resolved = _frequencies(plant, gains, block)
    values = plant_response(plant, block.scan, omega) * controller_response(gains, block, omega)
    values[resolved:] = -abs(values[resolved:])
    error = (1 + multiplicative_bound(plant, intervals, omega)) * (1 + beside) - 1
    distance, radius = abs(1 + values), abs(values) * error
    stability = float((radius / distance).max())
    return DiscTest(stability, float(1 / (distance - radius).min()) if stability < 1 else None)


def outline(plant: Plant, gains: Gains, block: Block, intervals: Intervals, omega: float) -> Complexes:
    """A closed polygon round the loop's values at one frequency, for drawing on a Nyquist plot."""
    at = np.array([omega])
    ratio = _relative(plant, intervals, at, 61)[:, 0]
    phases, swing = np.unwrap(np.angle(ratio)), min(omega * plant.delay * intervals.delay, math.pi)
    angles = np.linspace(phases.min() - swing, phases.max() + swing, 61)
    apart = abs(angles[:, None] - phases)
    covered = apart <= np.maximum(swing, apart.min(axis=1, keepdims=True))
    outer = np.where(covered, abs(ratio), 0.0).max(axis=1) * (1 + intervals.gain) * np.exp(1j * angles)
    inner = np.where(covered, abs(ratio), np.inf).min(axis=1) * (1 - intervals.gain) * np.exp(1j * angles)
    return np.asarray(np.concatenate((outer, inner[::-1], outer[:1])) * loop_transfer(plant, gains, block).at(at)[0])
