"""Gains that meet margins with equality (Fung, Wang and Lee 1998; Crowe 2004).

Given td and a crossover frequency, the phase margin fixes the other two gains. That leaves a curve of controllers for
each td, and the second margin is solved for along it. The block's scan, filter and form are in every step.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, least_squares

from autotuner.analysis.margins import Margins, margins
from autotuner.analysis.performance import load_iae
from autotuner.control.terms import from_own_form, own_terms
from autotuner.design.clearance import figures
from autotuner.design.optimum import optimum
from autotuner.design.problem import Problem, differences
from autotuner.model.arrays import Floats
from autotuner.model.gains import Gains

CLEARANCE, CROSSING, PM, DISTANCE = range(4)
Curve = Callable[[Floats], tuple[Floats, Floats]]
"""From a parameter to crossover frequencies and derivative times."""


class Families:
    """The controllers that give one plant a chosen phase margin."""

    def __init__(self, problem: Problem) -> None:
        self.problem, (slow, fast) = problem.alone(), problem.band
        self._grid = self.problem.grid(
            [(slow * 1e-6, 1.4), (slow / 300, 1.12), (slow / 20, 1.04), (8 * fast, 1.2)], 0.15
        )[1]

    @cached_property
    def derivative_times(self) -> Floats:
        slow, fast = self.problem.band
        times = np.geomspace(0.15 / fast, 3 / slow, 12)
        return np.concatenate(([0.0], times if self.problem.goal.structure == "pid" else []))

    def _settings(self, pm: float, omega: Floats, td: Floats) -> Floats:
        """Rows of gain, ti and td in the block's own form."""
        problem, block = self.problem, self.problem.block
        wanted = -np.exp(1j * math.radians(pm)) / (problem.transfers[0].at(omega) * problem.plant.sign + 1e-100)
        difference, derivative = differences(block, omega)
        shapes = {each: own_terms(1.0, 0.0, each, block)[2:] for each in set(td.tolist())}
        lead, lag = np.array([shapes[each] for each in td.tolist()]).T
        p = 1 + lead * derivative / (1 + lag * difference)
        i = (p if block.form == "series" else 1) / difference
        gain, ki = (wanted * i.conj()).imag / (p * i.conj()).imag, (wanted * p.conj()).imag / (i * p.conj()).imag
        return np.column_stack((gain, gain / ki, td))

    def gains(self, pm: float, omega: Floats, td: Floats) -> Gains:
        gain, ti, own_td = self._settings(pm, omega, td)[0].tolist()
        return from_own_form(gain * self.problem.plant.sign, max(ti, 1e-300), own_td, self.problem.block)

    def figures(self, pm: float, omega: Floats, td: Floats) -> Floats:
        """A row for each point, of NaN unless its loop is stable and has that phase margin."""
        settings = self._settings(pm, omega, td)
        usable = (settings[:, 0] > 0) & (settings[:, 1] * self.problem.longest_derivative > settings[:, 2])
        rows = [own_terms(gain, ti, own_td, self.problem.block) for gain, ti, own_td in settings[usable].tolist()]
        some, found = np.zeros((len(rows), 4)), np.full((len(omega), 4), np.nan)
        figures(self._grid, np.array(rows).reshape(-1, 4), some)
        found[usable] = some
        found[~((found[:, CLEARANCE] > 0) & (found[:, PM] > math.radians(pm - 0.5)))] = np.nan
        return found

    def along(self, pm: float, curve: Curve, low: float, high: float, count: int) -> tuple[Floats, Floats]:
        """Parameters and their figures, closer together where the curve has controllers and at its ends."""
        places = np.geomspace(low, high, 60)
        settings = self._settings(pm, *curve(places))
        usable = np.flatnonzero((settings[:, :2] > 0).all(axis=1))
        if len(usable):
            places = np.geomspace(places[max(usable[0] - 1, 0)], places[min(usable[-1] + 1, 59)], count)
        found = self.figures(pm, *curve(places))
        ends = np.flatnonzero(np.diff(np.isnan(found[:, CLEARANCE])))
        if not len(ends):
            return places, found
        closer = np.linspace(places[ends], places[ends + 1], 9)[1:-1].ravel()
        order = np.argsort(np.concatenate((places, closer)))
        return np.concatenate((places, closer))[order], np.vstack((found, self.figures(pm, *curve(closer))))[order]

    def at_derivative(self, pm: float, td: float) -> tuple[Curve, Floats, Floats]:
        def curve(omega: Floats) -> tuple[Floats, Floats]:
            return omega, np.full(len(omega), td)

        slow, fast = self.problem.band
        return curve, *self.along(pm, curve, slow / 200, fast, 50 if td else 140)

    def at_crossover(self, pm: float, omega: float) -> tuple[Curve, Floats, Floats]:
        def curve(td: Floats) -> tuple[Floats, Floats]:
            return np.full(len(td), omega), td

        return curve, *self.along(pm, curve, 1e-3 / omega, 30 / omega, 200)


def passes(values: Floats, target: float) -> list[int]:
    """The indices after which `values` passes the target."""
    return [int(i) for i in np.flatnonzero((values[:-1] - target) * (values[1:] - target) <= 0)]


def _misses(problem: Problem, found: Margins) -> list[float]:
    """How far each equality of the goal is from being met, as a fraction."""
    goal = problem.goal
    pairs = [(goal.gm, found.gm or 1e3), (goal.pm, found.pm or 180.0), (goal.ms if goal.exact_ms else None, found.ms)]
    return [math.log(abs(actual) / wanted) if found.stable else 5.0 for wanted, actual in pairs if wanted]


def _is_exact(problem: Problem, gains: Gains) -> bool:
    return max(map(abs, _misses(problem, margins(problem.plant, gains, problem.block)))) < 1e-3


def _on_curve(families: Families, curve: Curve, places: Floats, found: Floats, polished: bool) -> list[Gains]:
    problem, pm = families.problem, families.problem.goal.pm or 0.0
    column, target = (CROSSING, 1 / problem.goal.gm) if problem.goal.gm else (DISTANCE, 1 / problem.goal.ms)

    def gains(place: float) -> Gains:
        return families.gains(pm, *curve(np.array([place])))

    def miss(place: float) -> float:
        actual = margins(problem.plant, gains(place), problem.block)
        return 1 / ((actual.gm or math.inf) if problem.goal.gm else actual.ms) - target

    solutions = []
    for i in passes(found[:, column], target):
        before, after = found[i : i + 2, column] - target
        place = places[i] + (places[i + 1] - places[i]) * before / (before - after or 1.0)
        brackets = ((i, i + 1), (max(i - 1, 0), i), (i + 1, min(i + 2, len(places) - 1)))
        for low, high in (places[list(pair)] for pair in brackets if polished):
            if miss(low) * miss(high) <= 0:
                place = brentq(miss, low, high, xtol=1e-8 * low)
                break
        solutions.append(gains(place))
    return [each for each in solutions if not polished or _is_exact(problem, each)]


def _with_phase_margin(problem: Problem, pm: float) -> list[Gains]:
    families, goal = Families(problem), problem.goal
    if goal.crossover or goal.structure == "pi":
        curve = families.at_crossover(pm, goal.crossover) if goal.crossover else families.at_derivative(pm, 0.0)
        return sorted(_on_curve(families, *curve, True), key=lambda gains: -abs(gains.ki))

    def rank(gains: Gains) -> tuple[bool, float]:
        found = margins(problem.plant, gains, problem.block)
        return found.peak > goal.ms * 1.002, load_iae(problem.plant, gains, problem.block, found)

    def best_at(td: float) -> tuple[bool, float]:
        return min(map(rank, _on_curve(families, *families.at_derivative(pm, td), False)), default=(True, math.inf))

    ranks = {td: best_at(td) for td in families.derivative_times.tolist()}
    if min(ranks.values())[0]:  # at the edge of what a PID can do, only a narrow range of td works
        ranks |= {td: best_at(td) for td in (np.geomspace(0.3, 2.5, 32) / problem.band[0]).tolist()}
    for step in (1.16, 1.05):
        best = min(ranks, key=ranks.__getitem__)
        ranks |= {td: best_at(td) for td in (best / step, best * step) if td}
    chosen = sorted((td for td in ranks if math.isfinite(ranks[td][1])), key=ranks.__getitem__)
    # Beside the best, a few with less derivative action, which pass less noise.
    gentler = [td for td in sorted(chosen, reverse=True) if td < 0.8 * chosen[0]]
    times = dict.fromkeys([*chosen[:2], *gentler[::2][:2], *gentler[-1:]])
    return sorted((g for td in times for g in _on_curve(families, *families.at_derivative(pm, td), True)), key=rank)


def _nearest_to_optimum(problem: Problem) -> list[Gains]:
    """Without a phase margin and a second one, gains are left over: move as little as can be from the optimum."""
    bounded = optimum(problem)
    if bounded is None:
        return []
    start = bounded[0]

    def gains(x: Floats) -> Gains:
        kp, ti, td = (np.exp(x) * (start.kp, start.ti, start.td)).tolist()
        return Gains(kp, ti, min(td, ti / 4) if problem.block.form == "series" else td)

    def misses(x: Floats) -> list[float]:
        return [*_misses(problem, margins(problem.plant, gains(x), problem.block)), *(1e-3 * x)]

    found = gains(least_squares(misses, np.zeros(3), bounds=(-4, 4), diff_step=1e-4, max_nfev=25, x_scale=0.3).x)
    return [found] if _is_exact(problem, found) else []


def exact_solutions(problem: Problem) -> list[Gains]:
    """Stable solutions, the best first: for a PI the largest ki, and for a PID the least load IAE."""
    goal = problem.goal
    if goal.pm and (goal.gm or goal.exact_ms):
        return _with_phase_margin(problem, goal.pm)
    return _nearest_to_optimum(problem)
