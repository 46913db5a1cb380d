"""PI gains from step data alone, with a proof that the real plant is stable (Owens and Chotai 1984)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from autotuner.analysis.coupled.interaction import static_rga
from autotuner.analysis.coupled.variation import ErrorBounds, error_bounds, proof_index, spectral_radius
from autotuner.design.coupled.decoupler import pseudo_diagonalising
from autotuner.design.coupled.regulator import Regulator, tuning_regulator, unit_response
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.coupled import Matrix
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.steps import StepResponses, final_value

AIM = 0.8
"""For the index. The rest is kept for swings that the noise hid."""
MOST_AT_REST = 0.95


@dataclass(frozen=True)
class Proof:
    gains: tuple[Gains, ...]
    index: float
    """Below 1."""
    decoupler: Matrix | None = None
    """What the gains need between them and the valves."""


@dataclass(frozen=True)
class StepDesign:
    gains: tuple[Gains, ...] | None
    """For the loops as they are. None if no gains can be proved."""
    index: float | None
    model: tuple[Plant, ...]
    """A first-order plant for each loop."""
    variation: Matrix
    """The total variation of each path's error, which for a cross path is all of it."""
    first_ki: tuple[float, ...] | None = None
    """A safe integral gain for each loop by itself, with no proportional action: half of what can be proved."""
    regulator: Regulator | None = None
    decoupled: Proof | None = None
    """Where a decoupler allows at least twice the integral action."""
    sentences: tuple[str, ...] = ()


def first_order_fit(time: Floats, response: Floats) -> Plant:
    gain, spacing = float(final_value(response)), float(time[1])
    mean_time = max(float((1 - response / gain).sum()) * spacing, 2 * spacing)

    def plant(x: Floats) -> Plant:
        return Plant.first_order(gain, float(x[0]) * mean_time, float(x[1]) * mean_time)

    fitted = least_squares(lambda x: unit_response(plant(x), time) - response / gain, [0.7, 0.3], bounds=([0.01, 0], 9))
    return plant(fitted.x)


def approximate(steps: StepResponses) -> tuple[tuple[Plant, ...], ErrorBounds]:
    """A model of the paired paths alone, and how far the plant is from it."""
    loops = range(len(steps.gains))
    if weak := [str(i + 1) for i in loops if abs(steps.gains[i, i]) <= 30 * steps.noise[i, i] / len(steps.time) ** 0.5]:
        raise Unreachable(
            f"The step of OP {', '.join(weak)} did not move its PV clear of the noise. Use a larger step."
        )
    model = tuple(first_order_fit(steps.time, steps.responses[i, i]) for i in loops)
    paired = np.array([plant.gain * unit_response(plant, steps.time) for plant in model])
    return model, error_bounds(steps, np.eye(len(model))[:, :, None] * paired)


def _proved(steps: StepResponses, blocks: Sequence[Block], goals: Sequence[Goal]) -> Proof | None:
    """Each loop is tuned on its model, and all are then turned down until the proof holds. D action would spoil it."""
    model, bounds = approximate(steps)
    at_rest = float(spectral_radius(np.minimum(bounds.final, bounds.variation) / abs(steps.gains.diagonal())[:, None]))
    if at_rest > MOST_AT_REST:
        return None
    # The data cannot rule out a dead time shorter than their spacing.
    tuned = [
        design(
            replace(plant, delay=max(plant.delay, float(steps.time[1]))), block, Goal(structure="pi", ms=goal.ms)
        ).gains
        for plant, block, goal in zip(model, blocks, goals, strict=True)
    ]
    for factor in 1.15 ** np.arange(50.0):
        gains = tuple(
            # Little gain calls for no less than the ti that cancels the lag.
            Gains(own.kp / float(factor), max(own.ti, min(own.ti * float(factor), plant.den[0])))
            for own, plant in zip(tuned, model, strict=True)
        )
        if (index := proof_index(model, bounds, gains, blocks)) <= max(AIM, (1 + at_rest) / 2):
            return Proof(gains, index)
    return None


def precompensators(steps: StepResponses) -> list[Floats]:
    """The inverse of the gains, and the matrix that leaves the least movement in the cross paths. Each has gain 1."""
    if static_rga(steps.gains) is None:
        return []
    stride = max(1, len(steps.time) // 80)
    means = steps.responses[..., : len(steps.time) // stride * stride].reshape(*steps.gains.shape, -1, stride).mean(-1)
    columns = pseudo_diagonalising(np.moveaxis(np.diff(means), -1, 0))
    own = (steps.gains @ columns).diagonal()
    inverse = np.asarray(np.linalg.inv(steps.gains), float)
    return [inverse, columns / own] if own.all() and np.linalg.cond(columns) < 1e3 else [inverse]


def _decoupled(steps: StepResponses, blocks: Sequence[Block], goals: Sequence[Goal]) -> Iterator[Proof]:
    for columns in precompensators(steps):
        try:
            proof = _proved(steps.behind(columns), blocks, goals)
        except Unreachable:
            continue
        if proof:
            yield replace(proof, decoupler=tuple(map(tuple, columns.tolist())))


def _sentences(plain: Proof | None, decoupled: Proof | None, regulator: Regulator | None) -> Iterator[str]:
    if plain:
        yield (
            f"The step data prove these gains stable, also with any loops in manual (index {plain.index:.2f}, where "
            "below 1 is a proof). The proof is cautious, and assumes a linear plant that had settled."
        )
    else:
        yield "The cross paths are too strong for step data alone to prove any gains for the loops as they are paired."
    if decoupled:
        yield f"A constant decoupler lets {'faster ' if plain else ''}gains be proved (index {decoupled.index:.2f})."
    elif regulator and not plain:
        yield "Integral action through the inverse of the gains is proved stable up to the tuning regulator's limits."


def design_from_steps(steps: StepResponses, blocks: Sequence[Block], goals: Sequence[Goal]) -> StepDesign:
    """For stable plants. Each goal's `ms` holds on the approximate model; of the real plant, stability is proved."""
    (model, bounds), plain = approximate(steps), _proved(steps, blocks, goals)

    def speed(proof: Proof, gains: Floats | float = 1.0) -> float:
        return float(np.log(abs(np.array([own.ki for own in proof.gains]) * gains)).mean())

    decoupled = max(_decoupled(steps, blocks, goals), key=speed, default=None)
    if plain and decoupled and speed(decoupled) < speed(plain, steps.gains.diagonal()) + np.log(2):
        decoupled = None
    regulator, apart = tuning_regulator(steps, model), tuning_regulator(steps, model, decentralised=True)
    return StepDesign(
        gains=plain.gains if plain else None,
        index=plain.index if plain else None,
        model=model,
        variation=tuple(map(tuple, bounds.variation.tolist())),
        first_ki=tuple((np.array(apart.ki_limits) / steps.gains.diagonal() / 2).tolist()) if apart else None,
        regulator=regulator,
        decoupled=decoupled,
        sentences=tuple(_sentences(plain, decoupled, regulator)),
    )
