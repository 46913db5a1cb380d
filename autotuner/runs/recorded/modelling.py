"""Fits one PV, tests the model on parts left out, and widens its uncertainty by what they show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.margins import ultimate
from autotuner.errors import Refusal
from autotuner.identify import grid
from autotuner.identify.coupled.blend import LONGEST_LAG
from autotuner.identify.coupled.fit import identify_blend
from autotuner.identify.fit import CLEAR_EVIDENCE, identify
from autotuner.identify.plain_tests import is_one_sine, large_moves, starts_at_rest
from autotuner.identify.regression import Friction
from autotuner.identify.structures import describe
from autotuner.identify.subspace import identify_subspace
from autotuner.identify.trace import sample_noise
from autotuner.identify.validation import Validation, forecast
from autotuner.model.estimate import Noise
from autotuner.model.plant import Plant
from autotuner.model.record import Record
from autotuner.runs.recorded.options import Method
from autotuner.runs.recorded.result import Model, Row

Part = Sequence[Record]
"""A record for each OP, all with the one PV."""

CLOSE = 0.985  # share of PV's variance that makes a fit close
POOR = 0.3  # share of a left-out part that must be predicted, where a model of its own predicts it
DIFFERENT = 1.15  # times a part's own error, beyond which it shows another plant and not just other noise
CLEARLY_BETTER = 0.75
WEIGHT = 4  # draws for each part that differs, so that it is never the one draw that a design excuses


@dataclass(frozen=True, eq=False)
class Found:
    model: Model
    clear: bool
    """OP explains far more of PV than chance would."""
    load_times: tuple[float, ...] = ()
    friction: Friction | None = None


Fitter = Callable[[Part], Found]


@dataclass(frozen=True)
class Modeller:
    step: float
    own: int = 0
    """The OP that belongs to this PV."""

    def by_structures(self, part: Part) -> Found:
        """As a live run does it."""
        if len(part) > 1:
            rested = self._by_row(part, at_rest=True) if starts_at_rest(*part) else None
            return rested if rested and _is_close(rested, part[0]) else self._by_row(part, at_rest=False)
        record, moves = part[0], large_moves(part[0])
        rested = self._by_one(part, at_rest=True) if starts_at_rest(record) else None
        if rested and _is_close(rested, record):
            return rested
        free = self._by_one(part, at_rest=False)
        if len(moves) not in (1, 2):
            return free
        plant, moved = free.model.estimate().plant, float(record.time[moves[0]])
        later = sorted(time for time in (*free.load_times, moved + plant.delay) if time > moved - self.step)
        # A load and the answer to one move look alike, and may have changed places. The move gets the earlier.
        if len(later) > 1 and later[0] < moved + plant.delay:
            before = [grid.part(record, slice(int(np.searchsorted(record.time, later[1]))))]
            early = _attempt(lambda part: self._by_one(part, at_rest=True), before) if rested else None
            return early if early and _is_close(early, record) else replace(free, clear=False)
        return rested if rested and not (free.clear and plant.sign == rested.model.estimate().plant.sign) else free

    def _by_one(self, part: Part, at_rest: bool) -> Found:
        fit = identify(part[0], self.step, at_rest=at_rest, low_order=is_one_sine(part[0].op))
        found = fit.estimate
        fitted = forecast(part, [found.plant], self.step, fit.load_times, fit.friction)
        draws = tuple((plant,) for plant in found.plausible)
        model = Model((found.plant,), draws, found.noise, fitted.explained, found.structure, fitted)
        return Found(model, fit.evidence > CLEAR_EVIDENCE, fit.load_times, fit.friction)

    def _by_row(self, part: Part, at_rest: bool) -> Found:
        row = identify_blend(part, self.step, own=self.own, at_rest=at_rest)
        own, rows = row.plants[self.own], [row.plants, *row.plausible]
        if own and not own.integrators:
            # A PV that settles after its own OP settles after the others too, however slowly.
            lag = LONGEST_LAG * float(part[0].time[-1] - part[0].time[0])
            rows = [tuple(plant and _settling(plant, lag) for plant in each) for each in rows]
        fitted = forecast(part, rows[0], self.step, row.load_times)
        model = Model(rows[0], tuple(rows[1:]), row.noise, fitted.explained, describe(own) if own else "", fitted)
        return Found(model, row.evidence[self.own] > CLEAR_EVIDENCE, row.load_times, row.friction)

    def by_subspace(self, part: Part) -> Found:
        found = identify_subspace(part, self.step)
        fitted = forecast(part, found.plants, self.step)
        words = f"of order {found.order}, by the subspace method"
        model = Model(found.plants, found.plausible, Noise(sample_noise(part[0].pv)), fitted.explained, words, fitted)
        return Found(model, fitted.explained > 0.5 and fitted.drive > fitted.error)

    def model(self, whole: Part, parts: Sequence[Part], method: Method, varied: bool, warnings: list[str]) -> Found:
        """`parts` do not overlap each other. `varied` says that the test was in open loop, with many moves."""
        fitter = self.by_subspace if method == "subspace" else self.by_structures
        found = fitter(whole)
        if not found.clear:
            return found
        fits, trials = self._cross(fitter, parts, whole, found)
        unexplained = found.model.fitted.error > 1.3 * sample_noise(whole[0].pv)
        rival = _attempt(self.by_subspace, whole) if method == "auto" and varied and trials and unexplained else None
        if rival and rival.clear and rival.model.fitted.error < CLEARLY_BETTER * found.model.fitted.error:
            rival_fits, rival_trials = self._cross(self.by_subspace, parts, whole, rival)
            if rival_trials and _error(rival_trials) < CLEARLY_BETTER * _error(trials):
                found, fits, trials = rival, rival_fits, rival_trials
        return self._judged(found, parts, fits, trials, warnings) if trials else found

    def _cross(
        self, fitter: Fitter, parts: Sequence[Part], whole: Part, found: Found
    ) -> tuple[list[Found | None], list[tuple[Validation, Found | None]]]:
        """A fit to each part, and what the first clear one of the others predicts for it."""
        fits = [found if part is whole else _attempt(fitter, part) for part in parts]
        trials = []
        for n, (part, own) in enumerate(zip(parts, fits, strict=True)):
            others = [fit for k, fit in enumerate(fits) if k != n and fit and fit.clear and _complete(fit, found)]
            if others:
                trials.append((self._predict(part, others[0].model.plants, own), own))
        return fits, trials

    def _predict(self, part: Part, plants: Row, own: Found | None) -> Validation:
        return forecast(part, plants, self.step, own.load_times if own else (), own.friction if own else None)

    def _judged(
        self,
        found: Found,
        parts: Sequence[Part],
        fits: list[Found | None],
        trials: list[tuple[Validation, Found | None]],
        warnings: list[str],
    ) -> Found:
        left_out = float(np.mean([max(trial.explained, -1.0) for trial, _ in trials]))
        # Loads keep any model from predicting a part, so a prediction is held against what could be had.
        attainable = [own.model.fitted.error if own else float(trial.measured.std()) for trial, own in trials]
        missed = [trial.error > 2 * least for (trial, _), least in zip(trials, attainable, strict=True)]
        if left_out < POOR and any(missed):
            raise Refusal(
                f"A model of one part of the record predicts {max(left_out, 0):.0%} of a part left out, so no one "
                "linear model holds. The plant, its valve or its operating point changed, or something else drives "
                "PV. Fit one period with --start and --end, or record smaller moves around one operating point."
            )
        differing = [
            self._shifted(found.model.plants, fit.model.plants)
            for part, fit in zip(parts, fits, strict=True)
            if fit and fit.clear and _complete(fit, found) and fit.model.explained > 0.5
            if self._predict(part, found.model.plants, fit).error > DIFFERENT * fit.model.fitted.error
        ]
        if differing:
            warnings.append(
                "The plant is not quite the same in all parts of the record, as when it is mildly nonlinear. "
                "The uncertainty was widened to cover each part."
            )
        plausible = (*found.model.plausible, *differing * WEIGHT)
        return replace(found, model=replace(found.model, plausible=plausible, left_out=left_out))

    def _shifted(self, whole: Row, part: Row) -> Row:
        """The whole's model with the part's gain and lag where stability is decided. A part says little elsewhere."""
        plant, other = whole[self.own], part[self.own]
        point = ultimate(plant, self.step) if plant else None
        if not (plant and other and point):
            return whole
        omega = np.array([np.pi / point.tu])
        ratio = complex((other.response(omega) / plant.response(omega))[0])
        delay = max(plant.delay - float(np.angle(ratio) / omega[0]), 0.0)
        return (*whole[: self.own], replace(plant.scaled(gain=abs(ratio)), delay=delay), *whole[self.own + 1 :])


def _is_close(found: Found, record: Record) -> bool:
    return found.clear and (found.model.explained > CLOSE or found.model.fitted.error < 1.5 * sample_noise(record.pv))


def _settling(plant: Plant, lag: float) -> Plant:
    if not plant.integrators:
        return plant
    return Plant(tuple(lag * np.array(plant.num)), tuple(np.convolve(plant.den[:-1], [lag, 1.0])), plant.delay)


def _attempt(fitter: Fitter, part: Part) -> Found | None:
    try:
        return fitter(part)
    except Refusal:
        return None


def _complete(fit: Found, whole: Found) -> bool:
    return all(mine or not theirs for mine, theirs in zip(fit.model.plants, whole.model.plants, strict=True))


def _error(trials: list[tuple[Validation, Found | None]]) -> float:
    return float(np.mean([trial.error for trial, _ in trials]))
