"""Gains held against every bound of a goal. The design and the certificate share this one judgement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from autotuner.analysis.intervals import WorstCase, worst_case
from autotuner.analysis.margins import Margins, margins, peaks
from autotuner.analysis.performance import op_noise
from autotuner.analysis.uncertainty import allowance, counted_peak
from autotuner.control.law import Controller
from autotuner.model.block import Block
from autotuner.model.estimate import NO_NOISE, Noise
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant


@dataclass(frozen=True)
class Check:
    slack: float
    """Negative when the bound is broken. It is scaled so that a change of 1% in the gains moves it by about 0.01."""
    breach: str


@dataclass(frozen=True)
class Verdict:
    margins: Margins
    checks: tuple[Check, ...]
    op_noise: float = 0.0
    stated_peak: float | None = None
    """The worst over the other operating points and the intervals."""
    plausible_peak: float | None = None
    worst_case: WorstCase | None = None

    @property
    def slack(self) -> float:
        return min(check.slack for check in self.checks)

    def breaches(self, tolerance: float) -> tuple[str, ...]:
        return tuple(check.breach for check in self.checks if not check.slack >= -tolerance)


def peak_check(peak: float, bound: float, where: str) -> Check:
    if math.isinf(peak):
        return Check(-1.0, f"The loop is unstable {where}.")
    return Check(1 / peak - 1 / bound, f"The sensitivity peak is {peak:.2f} {where}, over the bound of {bound:.3g}.")


def goal_checks(found: Margins, movement: float, goal: Goal, name: str | None = None) -> list[Check]:
    """The goal's bounds on gm, pm and OP noise. `name` tells one of several loops."""
    checks, of = [], "" if name is None else f" of {name}"
    if goal.gm and found.gm:
        breach = f"The gain margin{of} is {found.gm:.2f}, under {goal.gm:g}."
        checks.append(Check(math.log(found.gm / goal.gm) / 2, breach))
    if goal.pm and found.pm is not None:
        breach = f"The phase margin{of} is {found.pm:.1f}°, under {goal.pm:g}°."
        checks.append(Check((found.pm - goal.pm) / 100, breach))
    if goal.op_noise and movement:
        moved = f"the OP{of} by {movement:.3g}" if of else f"OP by {movement:.3g} (standard deviation)"
        breach = f"Sensor noise moves {moved}, over the bound of {goal.op_noise:g}."
        checks.append(Check(max(-1.0, -math.log(movement / goal.op_noise) / 2), breach))
    return checks


def judge(
    plant: Plant,
    gains: Controller,
    block: Block,
    goal: Goal,
    noise: Noise = NO_NOISE,
    plausible: Sequence[Plant] = (),
    others: Sequence[Plant] = (),
) -> Verdict:
    found = margins(plant, gains, block)
    checks = [peak_check(found.peak, goal.ms, "on the model")]
    if gains.kp * plant.sign <= 0:
        checks.append(Check(-1.0, "The gain is zero, or of the opposite sign to the process gain."))
    if not found.stable:
        return Verdict(found, tuple(checks))
    movement = op_noise(plant, gains, block, noise)
    checks += goal_checks(found, movement, goal)
    stated, worst, likely = [], None, None
    if others:
        stated.append(float(peaks(others, gains, block).max()))
        checks.append(peak_check(stated[-1], goal.ms, "at another operating point"))
    if goal.uncertainty:
        worst = max((worst_case(p, gains, block, goal.uncertainty) for p in (plant, *others)), key=lambda w: w.peak)
        stated.append(worst.peak)
        checks.append(peak_check(worst.peak, goal.ms, "for a plant within the stated uncertainty"))
    if plausible:
        likely = counted_peak(peaks(plausible, gains, block))
        checks.append(peak_check(likely, allowance(goal.ms), "on a model that fits the data about as well"))
    return Verdict(found, tuple(checks), movement, max(stated, default=None), likely, worst)
