"""Which gains the data so far allow, and how large a test they can take: all that the model is used for."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.analysis import margins, verdict
from autotuner.analysis.certificate import ROUNDING
from autotuner.analysis.coupled import verdict as coupled
from autotuner.analysis.coupled.prediction import predict_coupled
from autotuner.analysis.coupled.winding import is_stable
from autotuner.analysis.prediction import predict
from autotuner.analysis.uncertainty import counted_peak
from autotuner.design.model_free.space import AllGains
from autotuner.errors import InputError
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.estimate import Estimate
from autotuner.model.goal import Goal

TRIAL_PEAK = 2.0
TRIAL_OVER_GOAL = 1.25
"""A passing trial may have a peak of TRIAL_PEAK, or this much above the goal, on the models that fit the data."""


@dataclass(frozen=True)
class Fence:
    """For one loop or a group. Small enough to send to a worker."""

    estimate: Estimate | CoupledEstimate
    blocks: tuple[Block, ...]
    goals: tuple[Goal, ...]

    def slack(self, gains: AllGains, *, on_every_model: bool = True) -> float:
        """How far inside the goal's bounds the gains are, as the certificate measures it."""
        known = self.estimate
        if isinstance(known, Estimate):
            plants = known.plausible if on_every_model else ()
            return verdict.judge(known.plant, gains[0], self.blocks[0], self.goals[0], known.noise, plants).slack
        problem = coupled.CoupledProblem(
            known.system, self.blocks, self.goals, known.noises, known.plausible * on_every_model
        )
        return coupled.judge(problem, gains).slack

    def certifies(self, gains: AllGains) -> bool:
        return self.slack(gains) >= -ROUNDING

    def peak(self, gains: AllGains) -> float:
        """Over the models that fit the data. Infinite if any of them is unstable."""
        known = self.estimate
        if isinstance(known, Estimate):
            found = margins.peaks((known.plant, *known.plausible), gains[0], self.blocks[0])
        else:
            found = coupled.peaks((known.system, *known.plausible), gains, self.blocks)
        return max(float(found[0]), counted_peak(found[1:]))

    def allows(self, trials: Sequence[AllGains], original: AllGains, running: AllGains | None = None) -> bool:
        """Whether all may run for a while. Gains that are no worse than the `running` ones may, if they are stable."""
        bound = max(TRIAL_PEAK, TRIAL_OVER_GOAL * min(goal.ms for goal in self.goals))

        def safe(gains: AllGains) -> bool:
            peak = self.peak(gains)
            calm = peak <= bound or (running is not None and math.isfinite(peak) and peak <= self.peak(running))
            return calm and self.has_a_way_back(gains, original)

        return all(map(safe, trials))

    def has_a_way_back(self, gains: AllGains, original: AllGains) -> bool:
        """An abort puts the loops back one by one, so every mix of trial loops and original ones must be stable."""
        return all(map(self.stable, set(itertools.product(*zip(gains, original, strict=True))) - {original}))

    def stable(self, gains: AllGains) -> bool:
        """On the best model, which is quick enough to ask between two scans."""
        try:
            if isinstance(self.estimate, Estimate):
                return margins.is_stable(self.estimate.plant, gains[0], self.blocks[0])
            return is_stable(self.estimate.system, gains, self.blocks)
        except InputError:  # no such set can run in this block
            return False

    def answers(self, gains: AllGains, step: float, count: int) -> Floats:
        """To a unit step of each SP: [stepped loop, PV or OP, loop, time]."""
        known, time, found = self.estimate, step * np.arange(count), []
        for steps in np.eye(len(gains)).tolist():
            if isinstance(known, Estimate):
                one = predict(known.plant, gains[0], self.blocks[0], setpoint=1.0, duration=step * count)
                at, signals = one.time, np.array([[one.pv], [one.op]])
            else:
                many = predict_coupled(known.system, gains, self.blocks, setpoints=steps, duration=step * count)
                at, signals = many.time, np.array([many.pv, many.op])
            found.append([[np.interp(time, at, row) for row in kind] for kind in signals])
        return np.array(found)
