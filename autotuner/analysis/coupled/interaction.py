"""How the loops of a group act on each other before any gains are chosen, and how best to pair them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.optimize import linear_sum_assignment

from autotuner.analysis.coupled.certificate import listed
from autotuner.analysis.coupled.matrix import sampled_matrix
from autotuner.analysis.coupled.poles import AXIS
from autotuner.analysis.frequency import plant_transfer
from autotuner.analysis.stability import span
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.coupled import Group, Matrix, paths

SINGULAR = 1e5
"""A relative gain from which the gains that were given cannot tell the loops apart."""


class Interaction(BaseModel):
    """The figures are None where the plant is singular or a paired path is missing."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    rga: Matrix | None
    """Bristol's relative gains at rest: a path's gain with the other loops open, over that with them closed."""
    niederlinski: float | None
    dynamic_rga: Matrix | None = None
    """Their sizes at `omega` rad/s, where the loops work."""
    omega: float | None = None
    best_pairing: tuple[int, ...] | None
    """For each PV, the OP to drive it with."""
    sentences: tuple[str, ...]


def relative_gains(values: Complexes) -> Complexes:
    """Of one matrix or of many. Raises LinAlgError if one is singular."""
    return np.asarray(values * np.linalg.inv(values).swapaxes(-2, -1))


def at_rest(group: Group) -> Floats:
    """Static gains. With integrators, those at a rate so slow that only they count; the RGA is their limit."""
    slowest = min((span(plant_transfer(plant, None), np.zeros(0))[0] for plant in paths(group)), default=1.0)
    rate = 1e-7 * slowest
    gains = np.array([[p.gain * rate**-p.integrators if p else 0.0 for p in row] for row in group.rows])
    return np.asarray(gains @ np.array(group.decoupler or np.eye(group.size)))


def niederlinski(gains: Floats) -> float | None:
    return float(np.linalg.det(gains / gains.diagonal())) if gains.diagonal().all() else None


def static_rga(gains: Floats) -> Floats | None:
    try:
        found = relative_gains(gains.astype(complex)).real
    except np.linalg.LinAlgError:
        return None
    return found if abs(found).max() < SINGULAR else None


def best_pairing(gains: Floats) -> tuple[int, ...] | None:
    """Relative gains nearest to 1 as ratios, none negative, and a positive Niederlinski index."""
    rga = static_rga(gains)
    if rga is None:
        return None
    cost = abs(np.log(np.maximum(rga, 1e-300))) - 1e-6 * np.eye(len(rga))
    # If the best has a negative index, the next best lacks one of its pairs.
    first = linear_sum_assignment(cost)[1]
    barred = (cost + 1e4 * np.outer(np.eye(len(rga))[i], np.eye(len(rga))[j]) for i, j in enumerate(first))
    rows = np.arange(len(rga))
    for pairing in sorted((first, *(linear_sum_assignment(c)[1] for c in barred)), key=lambda p: cost[rows, p].sum()):
        if (rga[rows, pairing] > 0).all() and (niederlinski(gains[:, pairing]) or 0.0) > 0:
            return tuple(pairing.tolist())
    return None


def _advice(names: Sequence[str], pairing: Sequence[int] | None) -> str:
    if pairing is None:
        return "No pairing has only positive relative gains, so it takes a decoupler or other measurements."
    swaps = [f"the PV of {names[i]} with the OP of {names[j]}" for i, j in enumerate(pairing) if i != j]
    return f"Pair {listed(swaps)}." if swaps else "The present pairing is the best one."


def _runs_away(group: Group) -> bool:
    return any(pole.real > AXIS * abs(pole) for plant in paths(group) for pole in plant.poles.tolist())


def pairing_fault(group: Group) -> str | None:
    """Why no loops with integral action, each acting as its own process gain suggests, can be stable together."""
    gains = at_rest(group)
    if static_rga(gains) is None:
        return "The OPs cannot move the PVs apart, as the matrix of gains is singular. Leave a loop out of the group."
    index = niederlinski(gains)
    if index is None:
        return (
            f"An OP has no lasting effect on the PV that it is paired with. {_advice(group.names, best_pairing(gains))}"
        )
    if index < 0 and not _runs_away(group):
        return (
            f"As paired, the loops are unstable together at any gains with integral action: the Niederlinski index "
            f"is {index:.2g}. {_advice(group.names, best_pairing(gains))}"
        )
    return None


def _in_words(name: str, relative: float) -> str:
    if relative < -1e-6:
        return f"The gain of {name} changes sign when the other loops close (relative gain {relative:.2f})."
    if relative < 1e-3:
        return f"The OP of {name} acts on its PV only through the other loops (relative gain 0)."
    effect = f"cuts the gain of {name} to" if relative > 1 else f"raises the gain of {name} to"
    harm = ", so small errors in the model matter much" if relative > 5 else ""
    return f"Closing the other loops {effect} {1 / relative:.0%} (relative gain {relative:.2f}){harm}."


def _sentences(group: Group, rga: Floats | None, dynamic: Floats | None) -> Iterator[str]:
    fault, pairing = pairing_fault(group), best_pairing(at_rest(group))
    if rga is not None:
        strong = [(n, value) for n, value in zip(group.names, rga.diagonal(), strict=True) if not 0.85 < value < 1.2]
        yield from (_in_words(*each) for each in strong)
        if not strong:
            yield "Closing the other loops hardly changes any loop's gain, though one may still disturb another."
    yield fault or _advice(group.names, pairing)
    if dynamic is not None and pairing and tuple(linear_sum_assignment(-np.minimum(dynamic, 1))[1]) != pairing:
        yield "At the speed of the loops other paths are the stronger, so no pairing gives tight control."


def interaction(group: Group, omega: float | None = None) -> Interaction:
    gains = at_rest(group)
    rga, index, dynamic = static_rga(gains), niederlinski(gains), None
    if omega and rga is not None:
        dynamic = np.abs(relative_gains(sampled_matrix(group, None, np.array([omega]))[0]))
    return Interaction(
        rga=None if rga is None else tuple(map(tuple, rga.round(6) + 0.0)),
        niederlinski=index if index is not None and math.isfinite(index) else None,
        dynamic_rga=None if dynamic is None else tuple(map(tuple, dynamic)),
        omega=omega,
        best_pairing=best_pairing(gains),
        sentences=tuple(_sentences(group, rga, dynamic)),
    )
