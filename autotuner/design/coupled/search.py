"""From stable gains to those with the least IAE within the bounds, without passing through instability."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from autotuner.analysis.coupled.certificate import MANUAL
from autotuner.analysis.coupled.verdict import CoupledProblem, CoupledVerdict, judge
from autotuner.analysis.coupled.winding import is_stable
from autotuner.analysis.uncertainty import DRAWS_PER_EXCUSE, allowance
from autotuner.design.coupled.surface import Layout, Surface, Tangent
from autotuner.design.polish import STRIDE
from autotuner.design.probe import Probe
from autotuner.model.arrays import Floats
from autotuner.model.coupled import Group, System
from autotuner.model.gains import Gains

RESERVE = 4e-4
"""Slack kept in hand for a peak between two frequencies."""
EXCUSED_PEAK = 8.0


class _Climb:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.reserve, problem = layout, RESERVE, layout.problem
        self.variants: dict[System, float] = {}
        self.alone = [
            i
            for i in (layout.loops if isinstance(problem.system, Group) else ())
            if is_stable(
                problem.system, [own if j == i else MANUAL for j, own in enumerate(layout.start)], problem.blocks
            )
        ]

    def centre_on(self, x: Floats) -> Probe:
        self.centre, self.surface = x, Surface(self.layout, x, list(self.variants.items()))
        self._known: tuple[bytes, Tangent] | None = None
        owners, blocks = self.surface.owners, self.surface.blocks
        places = np.arange(len(x)) - np.searchsorted(owners, owners)
        # Shorter times change nothing, and a longer td would only be used for the lag of its filter.
        shortest = np.maximum(0.01 / self.surface.bandwidths, [(block.scan or 0.0) / 2 for block in blocks])
        self._lowest = np.choose(places, [-math.inf, np.log(shortest)[owners], np.log(shortest / 3)[owners]])
        leads = np.flatnonzero(places == 2)
        self._ratios = np.eye(len(x))[leads - 1] - np.eye(len(x))[leads]
        self._longest = np.log([0.98 if blocks[n].form == "series" else 1.25 for n in owners[leads]])
        return self.probe(x)

    def figures(self, x: Floats) -> Tangent:
        """The cost, then the slacks."""
        if not self._known or self._known[0] != x.tobytes():
            self.surface.move_to(x)
            cost, slacks = self.surface.cost(), self.surface.slacks(self.alone)
            values = np.concatenate((cost.values, slacks.values - self.reserve, self._ratios @ x + self._longest))
            self._known = x.tobytes(), Tangent(values, np.vstack((cost.slopes, slacks.slopes, self._ratios)))
        return self._known[1]

    def probe(self, x: Floats) -> Probe:
        values = self.figures(x).values
        # The optimiser may stop a little outside, and half of the reserve is there for that.
        return Probe(x, float(values[0]), float(values[1:].min()) + RESERVE / 2)

    def _step(self, x: Floats, stride: float, mending: bool) -> Floats:
        """Mending seeks the most slack, which rides along as a last variable."""
        rows = 1 + np.flatnonzero(self.figures(x).values[1:] < self.probe(x).slack + 0.5)
        last, size = np.eye(len(x) + 1)[-1], len(x)
        found = minimize(
            lambda y: -y[-1] if mending else self.figures(y[:size]).values[0],
            np.append(x, min(self.probe(x).slack, 0.0) if mending else 0.0),
            jac=lambda y: -last if mending else np.append(self.figures(y[:size]).slopes[0], 0.0),
            method="SLSQP",
            bounds=[
                *zip(np.minimum(np.maximum(x - stride, self._lowest), x), x + stride, strict=True),
                (-1e3, 1e-3) if mending else (0.0, 1e-9),
            ],
            constraints={
                "type": "ineq",
                "fun": lambda y: self.figures(y[:size]).values[rows] - y[-1],
                "jac": lambda y: np.column_stack((self.figures(y[:size]).slopes[rows], -np.ones(len(rows)))),
            },
            options={"ftol": 1e-4, "maxiter": 12},
        )
        return np.asarray(found.x[:size])

    def from_point(self, x: Floats) -> Probe:
        best, stride, problem = self.centre_on(x), STRIDE, self.layout.problem
        for _ in range(20):
            there = self.probe(self._step(best.x, stride, not best.feasible))
            if best.feasible and not there.feasible and there.slack > -0.1:
                there = self.probe(self._step(there.x, stride / 8, True))
            if there.rank >= best.rank or not is_stable(problem.system, self.layout.gains(there.x), problem.blocks):
                if stride < 0.1 or (there.feasible and abs(there.cost - best.cost) < 1e-3):
                    break
                stride /= 3
                continue
            before, best = best, there
            if best.cost > before.cost - 3e-3 if before.feasible else best.slack < before.slack + 1e-4:
                break
            if abs(best.x - self.centre).max() > 1.0:
                best = self.centre_on(best.x)
        return best

    def add_worst(self, x: Floats) -> bool:
        """The few variants that break their bounds most at `x` join the constraints. False if none does."""
        problem = self.layout.problem
        self.surface.move_to(x)
        drawn = {system: self.surface.peak(self.surface.plant(system)) for system in problem.plausible}
        excused = sorted(drawn, key=drawn.__getitem__, reverse=True)[: len(problem.plausible) // DRAWS_PER_EXCUSE]
        bounds = {system: EXCUSED_PEAK if system in excused else allowance(problem.peak_bound) for system in drawn}
        bounds |= dict.fromkeys(problem.stated, problem.peak_bound)
        slacks = {
            system: 1 / (drawn.get(system) or self.surface.peak(self.surface.plant(system))) - 1 / bound
            for system, bound in bounds.items()
            if self.variants.get(system) != bound
        }
        worst = sorted((system for system in slacks if slacks[system] < RESERVE / 2), key=slacks.__getitem__)[:3]
        self.variants |= {system: bounds[system] for system in worst}
        return bool(worst)


def _without_slight_derivatives(climb: _Climb, x: Floats) -> tuple[Gains, ...]:
    gains = list(climb.layout.gains(x))
    for i, bandwidth in zip(climb.layout.loops, climb.surface.bandwidths.tolist(), strict=True):
        gains[i] = replace(gains[i], td=0.0) if gains[i].td * bandwidth < 0.01 else gains[i]
    return tuple(gains)


def optimum(problem: CoupledProblem, start: Sequence[Gains]) -> tuple[tuple[Gains, ...], CoupledVerdict]:
    """From gains that are stable on every variant. If the bounds are out of reach, the gains that come nearest."""
    layout = Layout(problem, tuple(start))
    climb, x = _Climb(layout), layout.point(start)
    climb.centre_on(x)
    climb.add_worst(x)
    for _ in range(8):
        probe = climb.from_point(x)
        x = probe.x
        if probe.feasible and climb.add_worst(x):
            continue
        verdict = judge(problem, layout.gains(x))
        if verdict.slack >= 0 or not probe.feasible:
            break
        if verdict.slack <= -1:  # a variant went unstable before it joined, so start again with it in view
            systems = (*problem.plausible, *problem.stated)
            lost = [system for system in systems if not is_stable(system, layout.gains(x), problem.blocks)]
            climb.variants |= dict.fromkeys(lost[:3], allowance(problem.peak_bound))
            x = layout.point(start)
        else:
            climb.reserve += min(RESERVE - verdict.slack, 0.05)
    else:
        verdict = judge(problem, layout.gains(x))
    simpler = _without_slight_derivatives(climb, x)
    if simpler != layout.gains(x) and verdict.slack >= 0 and (other := optimum(problem, simpler))[1].slack >= 0:
        return other
    return layout.gains(x), verdict
