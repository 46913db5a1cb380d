"""Runs assessments in the background, one at a time, while the test goes on."""

import math
from concurrent.futures import Future

from autotuner.experiments.assessment import Assessment, Circumstances, assess
from autotuner.experiments.method import Brief
from autotuner.experiments.trial import Trial
from autotuner.identify.fit import Fit
from autotuner.model.record import Record

# PV is moved by as many standard deviations of its noise as give a quick answer, within these shares of its limit.
PV_SIGMAS = 40.0
PV_SHARES = (0.3, 0.6)
OP_SHARE = 0.8
EXTRAPOLATION = 6.0


class Advisor:
    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.latest: Assessment | None = None
        self.caution = 1.0
        """Shrinks each time that PV comes close to its limit."""
        self.sign = math.copysign(1.0, trial.brief.present.kp) if trial.brief.present.kp else 0.0
        self.fastest = 0.0
        """The highest frequency worth trying next. A model says little far beyond what has been excited."""
        self._pending: Future[Assessment] | None = None

    @property
    def busy(self) -> bool:
        return self._pending is not None

    @property
    def fit(self) -> Fit:
        """The latest fit. There is one from the end of the opening on."""
        assert self.latest
        return self.latest.fit

    def ask(self) -> None:
        self._pending = self.trial.workers.submit(assess, *self.question())

    def excited(self, omega: float) -> None:
        self.fastest = max(self.fastest, EXTRAPOLATION * omega)

    def answered(self) -> bool:
        """True once for each question, when its answer has become `latest`."""
        if self._pending is None or not self._pending.done():
            return False
        self.latest, self._pending = self._pending.result(), None
        return True

    def question(self) -> tuple[Record, Brief, Circumstances, Assessment | None]:
        trial, brief = self.trial, self.trial.brief
        either_way = max(min(trial.highest, -trial.lowest), 0.25 * trial.room)
        op_room = either_way if brief.inject == "output" else min(either_way * trial.kick, 0.9 * brief.op_step)
        pv_room = min(max(PV_SIGMAS * trial.sigma, PV_SHARES[0] * trial.limit), PV_SHARES[1] * trial.limit)
        pv_room = self.caution * min(pv_room, 4 * trial.swing)
        held_by = brief.present.kp if trial.samples[0].automatic else 0.0
        return (
            trial.record(),
            brief,
            Circumstances(trial.interval, OP_SHARE * op_room, pv_room, self.sign, self.fastest, held_by),
            self.latest,
        )
