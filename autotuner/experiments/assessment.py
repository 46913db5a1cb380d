"""Judges a test while it runs: is there a model yet, is the design certain enough, and where is it least certain?

This runs in a worker, so everything that goes in or out is a plain value.
"""

from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.frequency import controller_response, plant_response
from autotuner.analysis.margins import margins, peaks, ultimate
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.experiments.method import Brief
from autotuner.identify.fit import CLEAR_EVIDENCE, Fit, identify
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.estimate import Estimate, Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.record import Record

SIGMAS = 2.0
TOLERANCE = 0.15  # the share of ms - 1 by which the true peak may exceed the designed one, at SIGMAS
VAGUE = 3.0
HOLDING_PEAK = 1.7
UNSEEN_LAG = 0.6  # radians at the highest frequency worth trying, which is a tenth of a radian at the highest tried
FEWEST_SAMPLES_A_CYCLE = 6
FEWEST_SAMPLES_A_ROUND = 30
SLOW = 1.1  # ultimate periods: a longer cycle need not be completed


@dataclass(frozen=True)
class Circumstances:
    """What the trial knows besides the record."""

    interval: float
    op_room: float
    """Largest amplitude of OP that an excitation can have."""
    pv_room: float
    sign: float
    fastest: float
    held_by: float


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a model that can be relied on says about the rest of the test."""

    gains: Gains
    """The design so far."""
    holding: Gains | None
    """Gains with which we keep PV near its start while exciting. None: the PLC's own loop does that."""
    doubt: float
    """The uncertainty of the design's sensitivity peak, against the tolerance: 1 or less is certain enough."""
    period: float
    """The ultimate period, or the nearest thing to one."""
    coast: float
    """Seconds that the present gains take to catch a drifting PV."""
    omega: float
    """Where a sine would do most to settle the doubt."""
    dwell: float
    """For how long."""
    omegas: Floats
    amplitudes: Floats
    """For each of `omegas`, the largest sine added to OP that keeps to the limits on every plausible plant."""

    def amplitude(self, omega: float) -> float:
        return float(np.interp(omega, self.omegas, self.amplitudes))


@dataclass(frozen=True)
class Assessment:
    fit: Fit
    outlook: Outlook | None
    samples: int


def assess(record: Record, brief: Brief, now: Circumstances, before: Assessment | None) -> Assessment:
    fit = identify(record, brief.scan, before.fit.seed if before else None, sign=now.sign, held_by=now.held_by)
    try:
        outlook = _outlook(fit, brief, now, record, before.outlook if before else None)
    except Unreachable:
        outlook = None
    return Assessment(fit, outlook, len(record.time))


def _outlook(fit: Fit, brief: Brief, now: Circumstances, record: Record, before: Outlook | None) -> Outlook | None:
    estimate, block = fit.estimate, brief.block
    plants = (estimate.plant, *estimate.plausible)
    excited = np.array([1 / (fit.seed.scale * fit.seed.step)])
    seen = np.array([plant.response(excited)[0] for plant in plants])
    if fit.evidence < CLEAR_EVIDENCE or np.quantile(np.abs(seen / seen[0] - 1), 0.9) > 0.5:
        return None
    if estimate.plant.sign * now.sign < 0:
        return None
    gains = _best(estimate.plant, block, brief.goal, estimate.noise, (), before.gains if before else None)
    holding = _holding(estimate, gains, brief, now, before)
    designed = margins(estimate.plant, gains, block)
    point = ultimate(estimate.plant, brief.scan)
    period = point.tu if point else 2 * np.pi / float(excited[0])
    slowest = min([*designed.crossovers, 2 * np.pi / period]) / 3
    fastest = min(12 * max([*designed.phase_crossovers[:1], 2 * np.pi / period]), 0.99 * np.pi / brief.scan)
    resonances = [w for w in np.abs(estimate.plant.poles.imag).tolist() if 0 < w < fastest]
    omegas = np.unique([*np.geomspace(slowest, fastest, 110), *resonances])
    responses = np.array([plant_response(plant, brief.scan, omegas) for plant in plants])

    loops = responses * controller_response(gains, block, omegas)
    sensitivity = np.maximum(1, np.abs(loops)) / np.abs(1 + loops)
    # The reciprocal is the distance from the critical point, which is nearly linear in the plant.
    errors = (1 / sensitivity[0] - 1 / sensitivity[1:]) * sensitivity[0] ** 2
    bound = max(float(sensitivity[0].max()), brief.goal.ms)
    excess = (sensitivity[0] + SIGMAS * np.sqrt((errors**2).mean(axis=0)) - bound) / (TOLERANCE * (bound - 1))

    present = margins(estimate.plant, brief.present, block) if brief.present.kp else None
    in_force = holding or (brief.present if present and present.stable else Gains(0.0))
    closed = 1 / np.abs(1 + responses * controller_response(in_force, Block(brief.scan), omegas))
    amplitudes = _amplitudes(omegas, np.abs(responses) * closed, closed, now)
    weights = np.maximum(excess - 0.5 * excess.max(), 0.0) if excess.max() > 0 else 1.0 * (excess == excess.max())
    doubt = float(excess.max())
    dwells = _dwells(omegas, period, estimate.plant.delay, float(record.time[-1]), now.interval)
    left = _doubt_left(
        omegas, responses, errors * weights, amplitudes * closed[0], estimate.noise, dwells, now.interval
    )
    # A round that leaves doubt brings on another; one that is not needed may as well be short.
    time_to_go = dwells + 2.0 * period * np.log2(np.maximum(max(doubt, 1.0) * left, 0.6) / 0.6)
    within_reach = omegas <= max(min(now.fastest, 2 * np.pi / (FEWEST_SAMPLES_A_CYCLE * now.interval)), omegas[0])
    if doubt > VAGUE:  # too unsure to know that a slow, costly cycle is what it needs
        time_to_go = time_to_go + 10 * period * np.maximum(np.log(0.7 * 2 * np.pi / period / omegas), 0.0) * (
            before is None
        )
    chosen = int(time_to_go[within_reach].argmin())
    coast = estimate.plant.delay + (1 / min(present.crossovers) if present and present.crossovers else 3 * period)
    return Outlook(
        gains, holding, doubt, period, coast, float(omegas[chosen]), float(dwells[chosen]), omegas, amplitudes
    )


def _best(
    plant: Plant, block: Block, goal: Goal, noise: Noise, plausible: tuple[Plant, ...], start: Gains | None
) -> Gains:
    """A goal that cannot be met still deserves a model good enough to say so."""
    try:
        return design(plant, block, goal, noise=noise, plausible=plausible, start=start).gains
    except Unreachable as failure:
        if failure.gains is None:
            return design(plant, block, Goal(ms=3.0)).gains
        return failure.gains


def _holding(
    estimate: Estimate, designed: Gains, brief: Brief, now: Circumstances, before: Outlook | None
) -> Gains | None:
    # Our loop is slower than the PLC's by a scan, by the link, and at times by the wait to tell a spike from a jump.
    # A slow cycle also hides a little dead time, however sure the fit is.
    extra = max(2 * now.interval, UNSEEN_LAG / now.fastest if now.fastest else 0.0)
    late = [replace(plant, delay=plant.delay + extra) for plant in (estimate.plant, *estimate.plausible)]
    block = Block(scan=now.interval)
    gains = before.holding if before else None
    if gains is None or abs(gains.kp) < 0.3 * abs(designed.kp) or peaks(late, gains, block).max() > 1.3 * HOLDING_PEAK:
        goal = Goal(ms=1.5, op_noise=now.op_room / 12)
        try:
            gains = design(late[0], block, goal, noise=estimate.noise, plausible=tuple(late[1:]), start=gains).gains
        except Unreachable:
            gains = Gains(0.0)
        if abs(gains.kp) < 0.1 * abs(designed.kp):
            # One wild draw can leave gains that hold nothing. Gentle gains for the best model are then the safer.
            gentle = _best(late[0], block, goal.model_copy(update={"ms": 1.25}), estimate.noise, (), None)
            gains = max(gains, gentle, key=lambda each: abs(each.kp))
    if brief.inject == "output":
        return gains
    # Steering through SP multiplies the PLC's integral action too, so it suits only a loop that has little.
    present = brief.present
    slack = gains.kp / (present.kp or np.inf) > 2 and (present.ti == 0 or present.ti > 2 * gains.ti)
    return gains if slack else None


def _amplitudes(omegas: Floats, to_pv: Floats, to_op: Floats, now: Circumstances) -> Floats:
    # A cosine starts with a step, which also stirs the frequencies around and above its own.
    stirred = np.maximum.accumulate(np.quantile(to_pv, 0.95, axis=0)[::-1])[::-1]
    by_pv, by_op = now.pv_room / np.interp(0.7 * omegas, omegas, stirred), now.op_room / np.maximum(to_op[0], 1.0)
    return np.asarray(np.minimum(by_pv, by_op))


def _dwells(omegas: Floats, period: float, delay: float, elapsed: float, interval: float) -> Floats:
    """A cycle at least, and more as the record grows, since a fit learns little from a small addition."""
    half = np.pi / omegas
    seconds = np.maximum(
        np.maximum(2 * half, delay + 1.5 * half), max(0.7 * period, 0.2 * elapsed, FEWEST_SAMPLES_A_ROUND * interval)
    )
    return np.where(2 * half > SLOW * period, seconds, half * np.ceil(seconds / half - 0.3))


def _doubt_left(
    omegas: Floats, responses: Complexes, errors: Floats, drive: Floats, noise: Noise, seconds: Floats, interval: float
) -> Floats:
    """For each frequency, the share of the spread of `errors` that would be left after measuring there."""
    colour = np.maximum(2 * noise.lag / interval / (1 + (omegas * noise.lag) ** 2), 1.0)
    variance = 2 * noise.sigma**2 * colour * interval / seconds / drive**2
    apart = responses[1:] - responses[0]
    parts = np.stack([apart.real.T, apart.imag.T], axis=1) / np.sqrt(len(apart))
    shared = parts @ errors / np.sqrt(len(apart))
    spread = parts @ parts.transpose(0, 2, 1) + variance[:, None, None] * np.eye(2)
    removed = (shared * np.linalg.solve(spread, shared)).sum(axis=(1, 2)) / ((errors**2).mean(axis=0).sum() + 1e-300)
    return np.asarray(np.sqrt(np.maximum(1 - removed, 0.0) + 0.02))
