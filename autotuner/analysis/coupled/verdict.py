"""Coupled gains held against every bound of their goals. The design and the certificate share this one judgement."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autotuner.analysis import margins as single
from autotuner.analysis.coupled import matrix
from autotuner.analysis.coupled.grid import frequencies
from autotuner.analysis.coupled.loci import CoupledMargins, coupled_margins, joint_gains, outer_locus
from autotuner.analysis.coupled.winding import is_stable
from autotuner.analysis.intervals import corners
from autotuner.analysis.performance import noise_shares
from autotuner.analysis.uncertainty import allowance, counted_peak
from autotuner.analysis.verdict import Check, goal_checks, peak_check
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, Group, System
from autotuner.model.estimate import NO_NOISE, Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal, Intervals

BESIDE_MARGINS = 1.25
"""Where margins are the goal, the multivariable peak may be this much above the backstop of a single loop."""


def _group_corners(group: Group, intervals: Intervals) -> list[System]:
    """The paired paths at each corner, with the cross paths at that corner's lags and at either end of their gain."""
    ends = (
        sorted({1 - width, 1 + width}) for width in (intervals.gain, intervals.gain, intervals.lag, intervals.delay)
    )
    return [
        replace(
            group,
            rows=tuple(
                tuple(plant and plant.scaled(own if i == j else cross, lag, delay) for j, plant in enumerate(row))
                for i, row in enumerate(group.rows)
            ),
        )
        for own, cross, lag, delay in itertools.product(*ends)
    ]


@dataclass(frozen=True)
class CoupledProblem:
    """Coupled loops, and what is asked of them."""

    system: System
    blocks: tuple[Block, ...]
    goals: tuple[Goal, ...]
    noises: tuple[Noise, ...] = ()
    plausible: tuple[System, ...] = ()
    """Draws from an identification, held to the allowance."""
    others: tuple[System, ...] = ()
    """Other operating points, held to the goals."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "noises", self.noises or (NO_NOISE,) * self.system.size)
        for system in (self.system, *self.plausible, *self.others):
            matrix.check(system, self.blocks, self.goals, self.noises)

    @cached_property
    def stated(self) -> tuple[System, ...]:
        """The other operating points, and the corners of the stated uncertainty."""
        found, widths = list(self.others), [goal.uncertainty or Intervals() for goal in self.goals]
        for system in (self.system, *self.others) if any(goal.uncertainty for goal in self.goals) else ():
            if isinstance(system, Cascade):
                pairs = itertools.product(corners(system.inner, widths[INNER]), corners(system.outer, widths[OUTER]))
                found += [replace(system, inner=inner, outer=outer) for inner, outer in pairs]
            else:
                widest = {key: max(getattr(each, key) for each in widths) for key in Intervals.model_fields}
                found += _group_corners(system, Intervals(**widest))
        return tuple(dict.fromkeys(found))

    @property
    def peak_bound(self) -> float:
        """On a group's multivariable peak, or on the peak of a cascade's outer loop."""
        if isinstance(self.system, Cascade):
            return self.goals[OUTER].ms
        return max(g.ms * (BESIDE_MARGINS if (g.gm or g.pm) and not g.states_ms else 1) for g in self.goals)


@dataclass(frozen=True)
class CoupledVerdict:
    margins: CoupledMargins
    checks: tuple[Check, ...]
    op_noise: tuple[float, ...] = ()
    stated_peak: float | None = None
    plausible_peak: float | None = None

    @property
    def slack(self) -> float:
        return min(check.slack for check in self.checks)

    def breaches(self, tolerance: float) -> tuple[str, ...]:
        return tuple(check.breach for check in self.checks if not check.slack >= -tolerance)


def _joint_peaks(systems: Sequence[System], gains: Sequence[Gains], blocks: Sequence[Block]) -> Floats:
    """Of a group, or of a cascade's outer loop."""
    found = np.full(len(systems), math.inf)
    for i, system in enumerate(systems):
        if is_stable(system, gains, blocks):
            omega = frequencies(system, gains, blocks, 1.04)
            if isinstance(system, Cascade):
                locus = outer_locus(system, gains, blocks, omega)
                found[i] = (np.maximum(abs(locus), 1) / abs(1 + locus)).max()
            else:
                found[i] = np.max(joint_gains(system, gains, blocks, omega, 1.1))
    return found


def peaks(systems: Sequence[System], gains: Sequence[Gains], blocks: Sequence[Block]) -> Floats:
    """For each system, infinite where it is unstable. A cascade's inner loop has to be stable alone as well."""
    found = _joint_peaks(systems, gains, blocks)
    inner = [system.inner for system in systems if isinstance(system, Cascade)]
    return np.maximum(found, single.peaks(inner, gains[INNER], blocks[INNER])) if inner else found


def noise_weights(noises: Sequence[Noise], blocks: Sequence[Block], omega: Floats) -> Floats:
    """A column for each sensor: the variance of its noise around each frequency."""
    weights = np.zeros((len(omega), len(blocks)))
    for j, (noise, block) in enumerate(zip(noises, blocks, strict=True)):
        inside = omega <= matrix.nyquist_frequency(block.scan)
        weights[inside, j] = noise_shares(noise, block.scan, omega[inside])
    return weights


def op_noise(problem: CoupledProblem, gains: Sequence[Gains]) -> tuple[float, ...]:
    """The standard deviation of each OP, from the noise of all the sensors."""
    omega = frequencies(problem.system, gains, problem.blocks, 1.03)
    controller = matrix.controllers(gains, problem.blocks, omega)
    found = matrix.sensitivity(matrix.seen_by_controllers(problem.system, gains, problem.blocks, omega), controller)
    squares = abs(controller[:, :, None] * found) ** 2
    return tuple(
        np.sqrt(np.einsum("fij,fj->i", squares, noise_weights(problem.noises, problem.blocks, omega))).tolist()
    )


def _loop_checks(name: str, found: single.Margins, movement: float, goal: Goal) -> list[Check]:
    return [peak_check(found.peak, goal.ms, f"in {name}"), *goal_checks(found, movement, goal, name)]


def _over(problem: CoupledProblem, systems: Sequence[System], gains: Sequence[Gains]) -> list[tuple[Floats, float]]:
    """The peaks on these systems, with the bound on them."""
    found = [(_joint_peaks(systems, gains, problem.blocks), problem.peak_bound)]
    if inner := [system.inner for system in systems if isinstance(system, Cascade)]:
        found.append((single.peaks(inner, gains[INNER], problem.blocks[INNER]), problem.goals[INNER].ms))
    return found


def judge(problem: CoupledProblem, gains: Sequence[Gains]) -> CoupledVerdict:
    system, found = problem.system, coupled_margins(problem.system, gains, problem.blocks)
    if not found.stable:
        return CoupledVerdict(found, (Check(-1.0, "The loops are unstable together on the model."),))
    movement = op_noise(problem, gains) if any(noise.sigma for noise in problem.noises) else (0.0,) * system.size
    each = zip(system.names, found.loops, movement, problem.goals, strict=True)
    checks = [check for loop in each for check in _loop_checks(*loop)]
    checks += [
        Check(-1.0, f"The gain of {n} is zero.") for n, own in zip(system.names, gains, strict=True) if not own.kp
    ]
    if isinstance(system, Group):
        checks.append(peak_check(found.peak, problem.peak_bound, "for the loops together"))
    stated = likely = None
    for values, bound in _over(problem, problem.stated, gains) if problem.stated else ():
        stated = max(stated or 0.0, float(values.max()))
        checks.append(peak_check(float(values.max()), bound, "for one of the plants that were stated"))
    for values, bound in _over(problem, problem.plausible, gains) if problem.plausible else ():
        likely = max(likely or 0.0, counted_peak(values))
        checks.append(peak_check(counted_peak(values), allowance(bound), "on a model that fits the data about as well"))
    return CoupledVerdict(found, tuple(checks), movement, stated, likely)
