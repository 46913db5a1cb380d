"""Plans each round of the closed-loop test: the signals for the setpoints, their sizes, and how long they play."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.analysis.coupled.winding import is_stable
from autotuner.errors import Refusal
from autotuner.experiments.coupled.assessment import GM, HOPELESS, PM, CoupledAssessment, CoupledOutlook, assess
from autotuner.experiments.coupled.method import CoupledBrief
from autotuner.experiments.coupled.signal import (
    SHORTEST_HOLD,
    BinarySignal,
    answers,
    binary_multisine,
    largest_amplitudes,
)
from autotuner.model.arrays import Floats
from autotuner.model.record import Record

GROWTH = 0.45  # a round lasts this share of the time so far, since a fit learns little from a small addition
TONES = 4
VAGUE = 5.0


@dataclass(frozen=True, eq=False)
class Round:
    signals: tuple[BinarySignal, ...]
    """One for each loop that is driven."""
    amplitudes: Floats
    seconds: float
    lookaheads: tuple[float, ...]
    """For how long each PV would run on if the signals stopped."""


@dataclass(frozen=True, eq=False)
class CoupledCircumstances:
    """What the trial knows besides the records."""

    elapsed: float
    left: float
    intervals: tuple[float, ...]
    room: Floats
    """[PV or OP, loop]: how far the signals may move each."""
    caps: Floats
    """The largest amplitudes, if a model vouches for them."""
    wary: Floats
    """The largest amplitudes, if only a vague model does."""
    blind: Floats
    """The amplitudes to use without a model."""


def blind_round(brief: CoupledBrief, now: CoupledCircumstances) -> Round:
    """With no model, the signals slow down as the test goes on, so a slow plant is pushed only briefly at first."""
    slowest = max(now.intervals)
    seconds = min(max(1.5 * GROWTH * now.elapsed, (8 + 3 * len(brief.driven)) * SHORTEST_HOLD * slowest), now.left)
    low = min(1.5 * math.tau / seconds, math.pi / (4 * SHORTEST_HOLD * slowest))
    tones = []
    for loop in brief.driven:
        omegas = np.geomspace(low, min(max(6, 2 * len(brief.driven)) * low, _fastest(now, loop)), TONES + 1)
        tones.append((omegas, np.ones(len(omegas))))
    return Round(_signals(brief, now, tones, seconds), now.blind, seconds, (seconds / 8,) * len(brief.loops))


def next_round(
    records: Sequence[Record], brief: CoupledBrief, now: CoupledCircumstances, before: CoupledAssessment | None
) -> tuple[CoupledAssessment | None, Round]:
    try:
        latest = assess(records, brief, before)
    except Refusal:
        if before or now.elapsed > 0.5 * brief.duration:
            raise
        return None, blind_round(brief, now)  # a coarse or slow PV may not have moved yet
    if latest.outlook is None:
        return latest, blind_round(brief, now)
    outlook, system = latest.outlook, latest.fit.estimate.system
    cycle = math.tau / min(low for low, _ in outlook.bands)
    # Once the model has stopped changing, doubt falls with the square root of time, so a large one needs a long round.
    growth = 2 * GROWTH if outlook.doubt > 2.5 and outlook.surprise < outlook.doubt < HOPELESS else GROWTH
    seconds = min(max(growth * now.elapsed, min(0.7 * cycle, 1.2 * now.elapsed)), now.left)
    tones = [_tones(outlook, loop, brief, now, seconds) for loop in brief.driven]
    signals = _signals(brief, now, tones, seconds)
    lookaheads = tuple(math.tau / high / 8 for _, high in outlook.bands)
    if not is_stable(system, brief.present, brief.blocks):
        return latest, Round(signals, now.blind, seconds, lookaheads)
    # A vague model says little about a signal that is larger or slower than those that it has seen.
    vague = outlook.doubt > VAGUE
    draws = latest.fit.estimate.plausible[: 8 if vague else 1]
    systems = (system, *(each for each in draws if is_stable(each, brief.present, brief.blocks)))
    waves = np.concatenate([answers(each, brief, signals, seconds) for each in systems], axis=-1)
    room, caps = (0.8 * now.room, np.minimum(now.caps, now.wary)) if vague else (now.room, now.caps)
    return latest, Round(signals, largest_amplitudes(waves, room, caps), seconds, lookaheads)


def _fastest(now: CoupledCircumstances, loop: int) -> float:
    return math.pi / (SHORTEST_HOLD * now.intervals[loop])


def _tones(
    outlook: CoupledOutlook, loop: int, brief: CoupledBrief, now: CoupledCircumstances, seconds: float
) -> tuple[Floats, Floats]:
    """Frequencies around the crossovers of each loop that this SP has to serve, weighted by what is in doubt."""
    omegas, weights = [], []
    worst = outlook.doubts.max(axis=1)
    for served in range(len(brief.loops)) if brief.cascade else (loop,):
        (low, high), doubts = outlook.bands[served], outlook.doubts[served]
        tilt = 0.7 * (doubts[GM] - doubts[PM]) / (doubts[GM] + doubts[PM] + 1e-9) + 0.15 if outlook.settled else -0.4
        band = np.geomspace(0.7 * low, 1.2 * high, TONES)
        shape = (band / low) ** tilt
        omegas.append(band)
        weights.append(shape / np.linalg.norm(shape) * max(worst[served] / (worst.max() + 1e-9), 0.3) ** brief.cascade)
    if not brief.cascade:  # whether integral action is stable hangs on the slow response of every path
        omegas.append(np.array([0.4 * min(low for low, _ in outlook.bands)]))
        weights.append(np.array([0.3 if outlook.settled else 0.9]))
    return np.clip(
        np.concatenate(omegas), math.tau / seconds, max(_fastest(now, loop), math.tau / seconds)
    ), np.concatenate(weights)


def _signals(
    brief: CoupledBrief, now: CoupledCircumstances, tones: Sequence[tuple[Floats, Floats]], seconds: float
) -> tuple[BinarySignal, ...]:
    random = np.random.default_rng(round(now.elapsed / min(brief.scans)))
    signals: list[BinarySignal] = []
    for loop, (omegas, weights) in zip(brief.driven, tones, strict=True):
        own = omegas * random.uniform(0.85, 1.15, len(omegas))  # so that no two loops share a frequency
        signals.append(binary_multisine(own, weights, seconds, now.intervals[loop], signals, random))
    return tuple(signals)
