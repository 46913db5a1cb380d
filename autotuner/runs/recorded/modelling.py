"""Fits one PV, tests the model on parts left out, and widens its uncertainty by what they show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.margins import ultimate
from autotuner.errors import Refusal
from autotuner.identify import grid
from autotuner.identify.fit import CLEAR_EVIDENCE, FEWEST_SAMPLES, identify
from autotuner.identify.health.variance import noise_of
from autotuner.identify.regression import Friction
from autotuner.identify.row import identify_row
from autotuner.identify.structures import describe
from autotuner.identify.subspace import identify_subspace
from autotuner.identify.validation import Forecast, forecast
from autotuner.model.estimate import Noise
from autotuner.model.record import Record
from autotuner.runs.recorded.options import Method
from autotuner.runs.recorded.result import Model, Row

Part = Sequence[Record]
"""A record for each OP, all with the one PV."""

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
            row = identify_row(part, self.step, own=self.own)
            fitted = forecast(part, row.plants, self.step, row.load_times)
            words = describe(plant) if (plant := row.plants[self.own]) else ""
            model = Model(row.plants, row.plausible, row.noise, row.explained, words, fitted)
            return Found(model, max(row.evidence) > CLEAR_EVIDENCE, row.load_times, row.friction)
        fit, lead_in = identify(part[0], self.step), int(np.argmax(part[0].op != part[0].op[0]))
        if fit.evidence < CLEAR_EVIDENCE and lead_in > FEWEST_SAMPLES:
            # One step can pass for a load at the first sample and a very long dead time, but not from two starts.
            again = identify(grid.part(part[0], slice(int(0.6 * lead_in), None)), self.step)
            fit = max(fit, again, key=lambda each: each.evidence)
        found = fit.estimate
        fitted = forecast(part, [found.plant], self.step, fit.load_times, fit.friction)
        draws = tuple((plant,) for plant in found.plausible)
        model = Model((found.plant,), draws, found.noise, fitted.explained, found.structure, fitted)
        return Found(model, fit.evidence > CLEAR_EVIDENCE, fit.load_times, fit.friction)

    def by_subspace(self, part: Part) -> Found:
        found = identify_subspace(part, self.step)
        fitted = forecast(part, found.plants, self.step)
        words = f"of order {found.order}, by the subspace method"
        model = Model(found.plants, found.plausible, Noise(noise_of(part[0].pv)), fitted.explained, words, fitted)
        return Found(model, fitted.explained > 0.5 and fitted.drive > fitted.error)

    def model(self, whole: Part, parts: Sequence[Part], method: Method, varied: bool, warnings: list[str]) -> Found:
        """`parts` do not overlap each other. `varied` says that the test was in open loop, with many moves."""
        fitter = self.by_subspace if method == "subspace" else self.by_structures
        found = fitter(whole)
        if not found.clear:
            return found
        fits, trials = self._cross(fitter, parts, whole, found)
        unexplained = found.model.fitted.error > 1.3 * noise_of(whole[0].pv)
        if method == "auto" and varied and trials and unexplained and (rival := _attempt(self.by_subspace, whole)):
            if rival.clear and rival.model.fitted.error < CLEARLY_BETTER * found.model.fitted.error:
                rival_fits, rival_trials = self._cross(self.by_subspace, parts, whole, rival)
                if rival_trials and _error(rival_trials) < CLEARLY_BETTER * _error(trials):
                    found, fits, trials = rival, rival_fits, rival_trials
        return self._judged(found, parts, fits, trials, warnings) if trials else found

    def _cross(
        self, fitter: Fitter, parts: Sequence[Part], whole: Part, found: Found
    ) -> tuple[list[Found | None], list[tuple[Forecast, Found | None]]]:
        """A fit to each part, and what the first clear one of the others predicts for it."""
        fits = [found if part is whole else _attempt(fitter, part) for part in parts]
        trials = []
        for n, (part, own) in enumerate(zip(parts, fits, strict=True)):
            others = [fit for k, fit in enumerate(fits) if k != n and fit and fit.clear and _complete(fit, found)]
            if others:
                trials.append((self._predict(part, others[0].model.plants, own), own))
        return fits, trials

    def _predict(self, part: Part, plants: Row, own: Found | None) -> Forecast:
        return forecast(part, plants, self.step, own.load_times if own else (), own and own.friction)

    def _judged(
        self,
        found: Found,
        parts: Sequence[Part],
        fits: list[Found | None],
        trials: list[tuple[Forecast, Found | None]],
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
            if fit and fit.clear and _complete(fit, found) and fit.model.fitted.explained > 0.5
            if self._predict(part, found.model.plants, fit).error > DIFFERENT * fit.model.fitted.error
        ]
        if differing:
            warnings.append(
                "The plant is not quite the same in all parts of the record, as when it is mildly nonlinear. "
                "The uncertainty was widened so that the gains hold for each part."
            )
        plausible = (*found.model.plausible, *differing * WEIGHT)
        return replace(found, model=replace(found.model, plausible=plausible, left_out=left_out))

    def _shifted(self, whole: Row, part: Row) -> Row:
        """The whole's model with the part's gain and lag where stability is decided. A part says little elsewhere."""
        plant, other = whole[self.own], part[self.own]
        point = ultimate(plant, self.step) if plant else None
        if not (plant and other and point) or other.sign != plant.sign:
            return part
        omega = np.array([np.pi / point.tu])
        ratio = complex((other.response(omega) / plant.response(omega))[0])
        delay = max(plant.delay - float(np.angle(ratio) / omega[0]), 0.0)
        return (*whole[: self.own], replace(plant.scaled(gain=abs(ratio)), delay=delay), *whole[self.own + 1 :])


def _attempt(fitter: Fitter, part: Part) -> Found | None:
    try:
        return fitter(part)
    except Refusal:
        return None


def _complete(fit: Found, whole: Found) -> bool:
    return all(mine or not theirs for mine, theirs in zip(fit.model.plants, whole.model.plants, strict=True))


def _error(trials: list[tuple[Forecast, Found | None]]) -> float:
    return float(np.mean([trial.error for trial, _ in trials]))
