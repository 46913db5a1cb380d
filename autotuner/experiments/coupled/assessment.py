"""Judges a test on several loops while it runs: is there a model, how certain is the design, and what comes next?

This runs in a worker, so everything that goes in or out is a plain value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.coupled.loci import CoupledMargins, coupled_margins
from autotuner.analysis.coupled.verdict import peaks
from autotuner.analysis.coupled.winding import is_stable
from autotuner.analysis.margins import Margins
from autotuner.design.coupled.tuning import design_coupled
from autotuner.design.result import Unreachable
from autotuner.experiments.coupled.method import CoupledBrief
from autotuner.identify.coupled.cascade import identify_cascade
from autotuner.identify.coupled.group import CoupledFit, identify_group
from autotuner.identify.fit import CLEAR_EVIDENCE
from autotuner.model.arrays import Floats
from autotuner.model.coupled import System, paths
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.gains import Gains
from autotuner.model.record import Record

TOLERANCE = 0.05  # by which a true margin may differ from the predicted one
SIGMAS = 2.5
MOOT_GAIN_MARGIN = 12.0
HOPELESS = 20.0
STALE = 0.15  # a design is made again when a newer model moves one of its margins by this share
MS, GM, PM = range(3)


@dataclass(frozen=True, eq=False)
class CoupledOutlook:
    gains: tuple[Gains, ...]
    """The design so far, or the present gains while the model allows none."""
    margins: CoupledMargins
    doubts: Floats
    """[loop, MS or GM or PM]: the uncertainty against the tolerance. 1 or less is certain enough."""
    settled: bool
    """Every plausible plant is stable on `gains`."""
    surprise: float
    """How far the margins moved from the model before, against the tolerance."""
    bands: tuple[tuple[float, float], ...]
    """Each loop's gain and phase crossovers."""

    @property
    def doubt(self) -> float:
        return float(self.doubts.max()) if self.settled else HOPELESS

    @property
    def period(self) -> float:
        """About the ultimate period of the slowest loop."""
        return math.tau / min(high for _, high in self.bands)


@dataclass(frozen=True)
class CoupledAssessment:
    fit: CoupledFit
    outlook: CoupledOutlook | None
    seconds: float


def assess(records: Sequence[Record], brief: CoupledBrief, before: CoupledAssessment | None) -> CoupledAssessment:
    if brief.cascade:
        present = [gains.kp for gains in brief.present]
        fit = identify_cascade(records, brief.scans, brief.names, present, before.fit if before else None)
    else:
        fit = identify_group(records, brief.scans, brief.names, brief.spans, before.fit if before else None)
    fit, outlook = replace(fit, estimate=_without_runaways(fit.estimate, brief)), None
    if min(fit.evidence) > CLEAR_EVIDENCE:
        outlook = outlook_of(
            fit.estimate, brief, _design(fit.estimate, brief, before.outlook if before else None), before
        )
    return CoupledAssessment(fit, outlook, float(records[0].time[-1]))


def _without_runaways(estimate: CoupledEstimate, brief: CoupledBrief) -> CoupledEstimate:
    """An unstable pole can mimic an inverse response. It is ruled out if the present gains could not have held it."""

    def possible(system: System) -> bool:
        runs_away = any((plant.poles.real > 1e-9 * np.abs(plant.poles)).any() for plant in paths(system))
        return not runs_away or is_stable(system, brief.present, brief.blocks)

    return replace(estimate, plausible=tuple(filter(possible, estimate.plausible)) or estimate.plausible)


def outlook_of(
    estimate: CoupledEstimate, brief: CoupledBrief, gains: tuple[Gains, ...], before: CoupledAssessment | None = None
) -> CoupledOutlook | None:
    margins = coupled_margins(estimate.system, gains, brief.blocks)
    if not margins.stable:
        return None
    drawn = [coupled_margins(system, gains, brief.blocks) for system in estimate.plausible]
    errors = np.array([_errors(each, margins) for each in drawn if each.stable] or [np.ones((len(gains), 3))])
    surprise = HOPELESS
    if (
        before
        and before.outlook
        and (earlier := coupled_margins(before.fit.estimate.system, gains, brief.blocks)).stable
    ):
        surprise = float(np.abs(_errors(earlier, margins)).max()) / TOLERANCE
    return CoupledOutlook(
        gains,
        margins,
        SIGMAS * np.sqrt((errors**2).mean(axis=0)) / TOLERANCE,
        all(each.stable for each in drawn),
        surprise,
        tuple(_band(loop, scan) for loop, scan in zip(margins.loops, brief.scans, strict=True)),
    )


def _design(estimate: CoupledEstimate, brief: CoupledBrief, last: CoupledOutlook | None) -> tuple[Gains, ...]:
    """A goal that cannot be met still deserves a model good enough to say so."""
    start = last.gains if last and last.gains != brief.present else None
    if last and start and _still_fits(estimate.system, brief, last):
        return start
    try:
        return design_coupled(estimate.system, brief.blocks, brief.goals, noises=estimate.noises, start=start).gains
    except Unreachable:
        return brief.present


def _still_fits(system: System, brief: CoupledBrief, last: CoupledOutlook) -> bool:
    if not math.isfinite(peaks([system], last.gains, brief.blocks)[0]):
        return False
    return bool(np.abs(_errors(coupled_margins(system, last.gains, brief.blocks), last.margins)).max() < STALE)


def _errors(other: CoupledMargins, model: CoupledMargins) -> Floats:
    """As shares of the model's margins. Every loop answers for the peak of all the loops together."""
    jointly = other.peak / model.peak - 1
    rows = []
    for theirs, ours in zip(other.loops, model.loops, strict=True):
        gm = [min(margin or math.inf, MOOT_GAIN_MARGIN) for margin in (theirs.gm, ours.gm)]
        pm = [min(180.0 if margin is None else margin, 180.0) for margin in (theirs.pm, ours.pm)]
        ms = theirs.ms / ours.ms - 1
        rows.append((ms if model.at_valve else max(ms, jointly, key=abs), gm[0] / gm[1] - 1, pm[0] / pm[1] - 1))
    return np.clip(rows, -1.0, 1.0)


def _band(margins: Margins, scan: float) -> tuple[float, float]:
    low = min(margins.crossovers, default=margins.ms_omega / 3)
    high = min((omega for omega in margins.phase_crossovers if omega > low), default=4 * low)
    high = min(high, math.pi / (3 * scan))
    return min(max(low, high / 30), high / 2), high
