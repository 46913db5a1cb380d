"""What else is in the record of a PV with several inputs: spikes, loads, coloured noise, wander and friction.

The terms of admission are those for one input. A load may enter at any input that has an effect.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from autotuner.identify import kernels
from autotuner.identify.coupled.blend import Backdrop, Blend, Path
from autotuner.identify.coupled.search import promise
from autotuner.identify.disturbances import (
    COLOUR_COST,
    FRICTION_COST,
    LOAD_COST,
    MOST_LOADS,
    WANDER_COSTS,
    load_responses,
    spike_free,
)
from autotuner.identify.regression import Disturbance, Friction, Regression, deviance
from autotuner.identify.trace import Trace
from autotuner.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Account:
    """A whole explanation of one PV. `traces` differ in their input alone; the disturbance holds no loads."""

    traces: tuple[Trace, ...]
    own: int
    disturbance: Disturbance
    regressions: tuple[Regression, ...]
    paths: tuple[Path, ...]

    @classmethod
    def of(cls, traces: Sequence[Trace], own: int, disturbance: Disturbance, paths: Sequence[Path] = ()) -> "Account":
        free = replace(disturbance, friction=None)
        regressions = tuple(Regression(trace, disturbance if j == own else free) for j, trace in enumerate(traces))
        return cls(tuple(traces), own, disturbance, regressions, tuple(p.under(regressions[p.source]) for p in paths))

    @property
    def regression(self) -> Regression:
        return self.regressions[self.own]

    @cached_property
    def blend(self) -> Blend:
        return Blend(self.paths, Backdrop.of(self.regression))

    @property
    def score(self) -> float:
        return self.blend.score + _cost(self.disturbance)

    @cached_property
    def errors(self) -> Floats:
        """Measured less modelled PV at every sample, spikes included, before whitening."""
        trace, modelled = self.regression.trace, np.zeros(len(self.regression.at))
        for path, weights in zip(self.paths, self.blend.coefficients, strict=True):
            modelled += weights @ path.plain_columns
        errors = trace.pv - np.interp(trace.at, self.regression.at, modelled)
        return np.asarray(errors - np.median(errors))

    def path(self, source: int) -> Path | None:
        return next((path for path in self.paths if path.source == source), None)

    def with_paths(self, source: int, paths: Sequence[Path]) -> "Account":
        """With these, none or one, in place of the path from `source`."""
        kept = [path for path in self.paths if path.source != source]
        return replace(self, paths=tuple(sorted([*kept, *paths], key=lambda path: path.source)))

    def under(self, disturbance: Disturbance) -> "Account":
        return Account.of(self.traces, self.own, disturbance, self.paths)

    def polished(self, rounds: int = 12) -> "Account":
        return replace(self, paths=self.blend.polished(rounds).paths)


def explain(account: Account) -> Account:
    """Revise the disturbances one at a time until nothing helps."""
    for _ in range(2 * MOST_LOADS):
        before = account.score
        account = _better(account, _recoloured(account))
        rivals = [*_without_one(account), *_with_load(account), *_with_friction(account), _other_start(account)]
        outlooks = [_outlook(rival, account) for rival in rivals]
        if min(outlooks) < account.score - 1.0:
            rival = rivals[int(np.argmin(outlooks))].polished(5)
            account = _better(account, _better(rival, _recoloured(rival)))
        if account.score > before - 1.0:
            break
    return without_spikes(account)


def without_spikes(account: Account) -> Account:
    good = spike_free(account.regression, account.errors)
    if np.array_equal(good, account.regression.trace.good):
        return account
    return Account.of([each.keeping(good) for each in account.traces], account.own, account.disturbance, account.paths)


def _cost(disturbance: Disturbance) -> float:
    return (
        WANDER_COSTS[disturbance.wander]
        + COLOUR_COST * float(np.count_nonzero(disturbance.colour))
        + FRICTION_COST * (disturbance.friction is not None)
    )


def _better(present: Account, rival: Account) -> Account:
    return rival if rival.score < present.score - 1.0 else present


def _outlook(rival: Account, present: Account) -> float:
    """The rival's score after one linearised step of the paths, which may have absorbed its effect."""
    if not present.paths:
        return rival.score
    solution = rival.blend.solution
    slopes, residual = present.blend.slopes, solution.residual.copy()
    kernels.project(slopes - (slopes @ solution.basis.T) @ solution.basis, residual)
    return rival.score - solution.misfit + deviance(residual)


def _recoloured(account: Account) -> Account:
    """With the wander and the autoregression that best whiten what is left."""
    errors, order = account.errors[account.regression.trace.good], kernels.AR_ORDER
    white = replace(account.disturbance, colour=Disturbance().colour, wander=0, corner=0.0)
    corners = np.geomspace(2 / len(errors), 0.4, 6).tolist()
    options = []
    orders = () if account.regression.trace.at_rest else (1, 2)  # wander could pass for the answer to a few steps
    for plain in (white, *(replace(white, wander=n, corner=c) for n, c in product(orders, corners))):
        rest = plain.whiten((errors - np.median(errors[:9]) * bool(plain.wander))[None])[0]
        past = np.array([rest[order - lag : -lag] for lag in range(1, order + 1)])
        for used in range(order + 1):
            left = rest[order:].copy()
            colour = kernels.project(past[:used].copy(), left)
            if colour.sum() < 0.995:  # anything slower is wander
                option = replace(plain, colour=(*colour.tolist(), *plain.colour[used:]))
                options.append((deviance(left) + _cost(option), option))
    best = min(options, key=lambda option: option[0])[1]
    return account if best == account.disturbance else account.under(best).polished(3)


def _other_start(account: Account) -> Account:
    return account.under(replace(account.disturbance, settled=not account.disturbance.settled))


def _without_one(account: Account) -> Iterator[Account]:
    for path in account.paths:
        for place in range(len(path.own), len(path.raw)):
            yield account.with_paths(path.source, [path.at(np.delete(path.raw, place))])
    if account.disturbance.friction:
        yield account.under(replace(account.disturbance, friction=None))


def _with_load(account: Account) -> Iterator[Account]:
    if (
        account.regression.trace.at_rest
        or not account.paths
        or sum(len(path.loads) for path in account.paths) >= MOST_LOADS
    ):
        return
    backdrop, found = account.blend.around(account.regression, None), []
    for path in account.paths:
        times, columns = load_responses(path)
        gains = promise(account.disturbance.whiten(columns), backdrop.basis, backdrop.left)
        found.append((float(gains.max()), float(times[gains.argmax()]), path))
    gain, time, path = max(found, key=lambda option: option[0])
    if gain > 0.5 * LOAD_COST:
        yield account.with_paths(path.source, [path.at(np.append(path.raw, time / path.scale))])


def _with_friction(account: Account) -> Iterator[Account]:
    """Only the loop's own valve is tried: it has the clearest effect."""
    path = account.path(account.own)
    if path is None:
        return
    if known := account.disturbance.friction:
        frictions = [replace(known, band=known.band * factor) for factor in (0.8, 0.93, 1.07, 1.25)]
        frictions += [replace(known, slip=slip) for slip in (0.0, 0.5, 1.0) if slip != known.slip]
    else:
        bands = (0.5 * float(np.ptp(account.regression.trace.op)) * np.geomspace(0.03, 0.5, 4)).tolist()
        frictions = [Friction(band, slip, 0.0) for band, slip in product(bands, (0.0, 1.0))]
    around = account.blend.around(account.regression, account.own)
    slopes = account.blend.path_slopes[account.paths.index(path)]
    backdrop = Backdrop.of(account.regression, [around.basis[1:], slopes])
    options = [replace(account.disturbance, friction=friction) for friction in frictions]
    scores = [Blend((path.under(Regression(path.regression.trace, each)),), backdrop).score for each in options]
    yield account.under(options[int(np.argmin(scores))])
