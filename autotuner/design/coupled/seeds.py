"""Stable gains to start a search from: each loop tuned as if it were alone, then all detuned together (Luyben 1986)."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from autotuner.analysis.coupled.verdict import CoupledProblem, peaks
from autotuner.analysis.coupled.winding import is_stable
from autotuner.analysis.margins import margins
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, Group, in_series
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

DETUNING = (1.0, 1.5, 2.2, 3.5, 6.0, 12.0, 30.0, 100.0, 0.6, 0.3)


def outer_stand_in(cascade: Cascade, inner: Gains, block: Block) -> Plant:
    """The outer plant, behind a lag and a dead time that stand for the closed inner loop."""
    lag = 0.5 / min(margins(cascade.inner, inner, block).crossovers, default=np.inf)
    return in_series(Plant.first_order(cascade.scale, lag, cascade.inner.delay), cascade.outer)


def paired_plant(group: Group, i: int) -> Plant:
    """From OP i to PV i. Behind a decoupler that is a sum, for which its largest term stands."""
    weights = [row[i] for row in group.decoupler or np.eye(group.size)]
    terms = [p.scaled(gain=weight) for p, weight in zip(group.rows[i], weights, strict=True) if p and weight]
    if not terms:
        raise Unreachable(f"The OP of {group.names[i]} has no effect on its PV. Pair the loops differently.")
    largest = max(terms, key=lambda plant: (plant.integrators, abs(plant.gain)))
    total = sum(plant.gain for plant in terms if plant.integrators == largest.integrators)
    return largest.scaled(gain=total / largest.gain or 1.0)


def _alone(plant: Plant, block: Block, goal: Goal, name: str) -> Gains:
    for ms in (min(goal.ms, 1.6), 5.0):
        with suppress(Unreachable):
            gains = design(plant, block, Goal(structure=goal.structure, ms=ms)).gains
            return replace(gains, td=gains.td or gains.ti / 50) if goal.structure == "pid" else gains
    raise Unreachable(f"No {goal.structure.upper()} gains hold {name} even by itself. Check its plant and its pairing.")


def _detuned(gains: Gains, factor: float, with_ti: bool) -> Gains:
    return Gains(gains.kp / factor, gains.ti * max(factor, 1.0) if with_ti else gains.ti, gains.td)


def stable_start(problem: CoupledProblem, plants: Sequence[Plant], inner: Gains | None = None) -> tuple[Gains, ...]:
    """`plants` are what the loops being tuned would control alone. Raises Unreachable if nothing is stable."""
    first, names = OUTER if inner else INNER, problem.system.names
    alone = [_alone(plant, problem.blocks[i], problem.goals[i], names[i]) for i, plant in enumerate(plants, first)]
    tried, variants = {}, (*problem.stated, *problem.plausible)
    # Failing an even detuning: spare the plants that run away, or make each loop slower than the last.
    spared = [float(not (plant.poles.real > 0).any()) for plant in plants]
    staggered = np.linspace(0, 2, len(plants)).tolist()
    shares = ([1.0] * len(plants), spared, staggered, staggered[::-1])
    for powers, factor, with_ti in itertools.product(shares, DETUNING, (False, True)):
        detuned = (_detuned(own, factor**power, with_ti) for own, power in zip(alone, powers, strict=True))
        gains = (*([inner] if inner else []), *detuned)
        if gains not in tried:
            tried[gains] = float(peaks([problem.system], gains, problem.blocks)[0])
            if tried[gains] < 1.3 * problem.peak_bound and all(
                is_stable(each, gains, problem.blocks) for each in variants
            ):
                return gains
    stable = sorted((gains for gains in tried if np.isfinite(tried[gains])), key=tried.__getitem__)
    for gains in stable:
        if all(is_stable(each, gains, problem.blocks) for each in variants):
            return gains
    if stable:
        raise Unreachable("No gains are stable on every model that is possible. Run a longer or larger test.")
    raise Unreachable("No gains were found that hold these loops stable together. Check their pairing.")
