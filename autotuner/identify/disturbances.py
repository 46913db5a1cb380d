"""Finds what else is in a record: spikes, load steps, coloured noise, a wandering load and valve friction.

Each is admitted only when it improves the likelihood by more than chance would, and is dropped again when it stops
earning its place.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from autotuner.identify import kernels
from autotuner.identify.candidates import Candidate
from autotuner.identify.regression import Disturbance, Friction, Regression, deviance, responses
from autotuner.identify.trace import resolution, spikes
from autotuner.model.arrays import Flags, Floats

# Deviance that each must earn. A load step or a friction band is the best of many tried, so chance gives it more.
LOAD_COST = 16.0
FRICTION_COST = 22.0
WANDER_COSTS = (0.0, 6.0, 8.0)
COLOUR_COST = 8.0
MOST_LOADS = 5
LOAD_TIMES_TRIED = 64


def total_score(candidate: Candidate) -> float:
    """Comparable between accounts of the disturbances, for the same samples."""
    disturbance = candidate.regression.disturbance
    return (
        candidate.score
        + LOAD_COST * len(disturbance.loads)
        + WANDER_COSTS[disturbance.wander]
        + COLOUR_COST * float(np.count_nonzero(disturbance.colour))
        + FRICTION_COST * (disturbance.friction is not None)
    )


def explain(candidate: Candidate) -> Candidate:
    """Revise the disturbances one at a time until nothing helps."""
    candidate = _without_spikes(candidate)
    for _ in range(2 * MOST_LOADS):
        current = _recoloured(candidate)
        rivals = [
            *_without_one(current),
            *_with_load(current),
            *_with_wander(current),
            *_with_friction(current),
            _other_start(current),
        ]
        promises = sorted(((_promise(rival, current), index) for index, rival in enumerate(rivals)))
        promising = [rivals[index] for promise, index in promises if promise < total_score(current) - 0.5]
        winner = min([current, *(_recoloured(rival.polished(10)) for rival in promising[:2])], key=total_score)
        if total_score(winner) > total_score(candidate) - 1.0:
            break
        candidate = _without_spikes(winner if winner is not current else winner.polished(10))
    return revised(candidate)


def runners_up(candidate: Candidate) -> list[Candidate]:
    """The accounts that came closest to being admitted. The uncertainty has to cover them too."""
    rivals = [*_with_load(candidate), _other_start(candidate), *_with_wander(candidate), *_with_friction(candidate)]
    return [rival.polished(8) for rival in rivals if _promise(rival, candidate) < total_score(candidate) + LOAD_COST]


def revised(candidate: Candidate, disturbance: Disturbance | None = None) -> Candidate:
    """The candidate under another account, or under its own with the load times that it has found."""
    regression = candidate.regression
    disturbance = disturbance or _account(candidate)
    return (
        candidate
        if disturbance == regression.disturbance
        else candidate.under(Regression(regression.trace, disturbance))
    )


def _account(candidate: Candidate) -> Disturbance:
    return replace(candidate.regression.disturbance, loads=tuple(candidate.loads.tolist()))


def _promise(rival: Candidate, current: Candidate) -> float:
    """The rival's score after one linearised step of the plant's parameters, which may have absorbed its effect."""
    slopes = current.jacobian.T.copy()
    before, after = current.regression.disturbance, rival.regression.disturbance
    if (before.wander, before.corner, before.colour) != (after.wander, after.corner, after.colour):
        slopes = rival.jacobian.T.copy()
    basis, residual = rival.solution.basis, rival.solution.residual.copy()
    kernels.project(slopes - (slopes @ basis.T) @ basis, residual)
    return total_score(rival) - rival.solution.misfit + deviance(residual)


def spike_free(regression: Regression, errors: Floats) -> Flags:
    """The samples whose error, which is given for every one, does not stand out."""
    return ~spikes(errors, max(1.5 * resolution(regression.trace.pv), 0.02 * float(np.ptp(regression.pv))), 5.0)


def load_responses(candidate: Candidate) -> tuple[Floats, Floats]:
    """The times at which a load step is tried, and a row of PV for each."""
    at = candidate.regression.at
    times = np.linspace(0.0, at[-4], LOAD_TIMES_TRIED + 1)[1:]
    step, columns = responses(candidate.shape, candidate.regression.op)[1], np.empty((len(times), len(at)))
    for time, column in zip(times, columns, strict=True):
        kernels.delayed(step, at, float(time), column)
    return times, columns


def _without_spikes(candidate: Candidate) -> Candidate:
    candidate = revised(candidate)
    trace = candidate.regression.trace
    good = spike_free(candidate.regression, candidate.regression.errors(candidate.shape))
    if np.array_equal(good, trace.good):
        return candidate
    return candidate.under(Regression(trace.keeping(good), candidate.regression.disturbance))


def _recoloured(candidate: Candidate) -> Candidate:
    """With the autoregression that best whitens what is left."""
    plain = replace(_account(candidate), colour=Disturbance().colour)
    regression = revised(candidate).regression
    errors = plain.whiten(regression.errors(candidate.shape)[None, regression.trace.good])[0]
    if plain.wander:  # the filter starts from zero, so its first outputs hold the offset
        errors = errors[min(int(3 / plain.corner), len(errors) // 3) :]
    past = np.array([errors[kernels.AR_ORDER - lag : -lag] for lag in range(1, kernels.AR_ORDER + 1)])
    options = [(deviance(errors[kernels.AR_ORDER :]), plain.colour)]
    for order in range(1, kernels.AR_ORDER + 1):
        left = errors[kernels.AR_ORDER :].copy()
        colour = kernels.project(past[:order].copy(), left)
        if colour.sum() < 0.995:  # anything slower is wander
            options.append((deviance(left) + COLOUR_COST * order, (*colour.tolist(), *plain.colour[order:])))
    rival = revised(candidate, replace(plain, colour=min(options)[1]))
    return rival if total_score(rival) < total_score(candidate) - 1.0 else candidate


def _other_start(candidate: Candidate) -> Candidate:
    account = _account(candidate)
    return revised(candidate, replace(account, settled=not account.settled))


def _without_one(candidate: Candidate) -> list[Candidate]:
    account = _account(candidate)
    fewer = [replace(account, loads=account.loads[:i] + account.loads[i + 1 :]) for i in range(len(account.loads))]
    if account.friction:
        fewer.append(replace(account, friction=None))
    if account.wander:
        fewer.append(replace(account, wander=0, corner=0.0))
    return [revised(candidate, disturbance) for disturbance in fewer]


def _with_load(candidate: Candidate) -> list[Candidate]:
    account, regression = _account(candidate), candidate.regression
    if len(account.loads) >= MOST_LOADS or regression.trace.at_rest:
        return []
    times, columns = load_responses(candidate)
    explained = _explained(account.whiten(columns), candidate)
    return [revised(candidate, replace(account, loads=(*account.loads, float(times[explained.argmax()]))))]


def _explained(columns: Floats, candidate: Candidate) -> Floats:
    """How much of the residual each row would remove, if the plant's parameters could give way."""
    basis, residual = np.vstack([candidate.solution.basis, candidate.jacobian.T]), candidate.solution.residual.copy()
    kernels.project(basis, residual)
    whole = (columns**2).sum(axis=1)
    new = whole - ((columns @ basis.T) ** 2).sum(axis=1)
    return np.asarray((columns @ residual) ** 2 / (np.abs(new) + 1e-10 * whole + 1e-300))


def _with_wander(candidate: Candidate) -> list[Candidate]:
    account = _account(candidate)
    corners = np.geomspace(3 / len(candidate.regression.at), 0.4, 5).tolist()
    # A wandering load looks like strong colour or like a row of steps, so it competes with both.
    bases = dict.fromkeys([account, replace(account, loads=(), colour=Disturbance().colour)])
    orders = [
        [revised(candidate, replace(base, wander=order, corner=corner)) for base, corner in product(bases, corners)]
        for order in (1, 2)
    ]
    # The plant's slow pole may have been mimicking the wander, which then shows its worth only at a higher corner.
    chosen = [min(rivals, key=total_score) for rivals in orders] + [orders[1][2]]
    return [min(chosen, key=lambda rival: _promise(rival, candidate))]


def _with_friction(candidate: Candidate) -> list[Candidate]:
    account, op = _account(candidate), candidate.regression.trace.op
    if known := account.friction:
        frictions = [replace(known, band=known.band * factor) for factor in (0.8, 0.93, 1.07, 1.25)]
        frictions += [replace(known, slip=slip) for slip in (0.0, 0.25, 0.5, 1.0) if slip != known.slip]
        frictions += [replace(known, rest=rest) for rest in (-1.0, 0.0, 1.0) if rest != known.rest]
    else:
        bands = (0.5 * float(np.ptp(op)) * np.geomspace(0.03, 0.7, 7)).tolist()
        frictions = [Friction(band, slip, 0.0) for band, slip in product(bands, (0.0, 1.0))]
    rivals = [revised(candidate, replace(account, friction=friction)) for friction in frictions]
    return [min(rivals, key=lambda rival: _promise(rival, candidate))]
