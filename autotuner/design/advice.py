"""What other choices would buy: of the peak, of the noise on OP, and of the scan."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from autotuner.design.result import Design, Unreachable
from autotuner.design.tuning import design
from autotuner.model.block import CONTINUOUS, Block
from autotuner.model.estimate import NO_NOISE, Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import DEFAULT_GOAL, Goal
from autotuner.model.plant import Plant

PEAKS = (1.2, 1.3, 1.4, 1.6, 1.8, 2.0)
NOISE_SHARES = (1 / 2, 1 / 4, 1 / 8, 1 / 16)
NEGLIGIBLE_COST = 1.1


@dataclass(frozen=True)
class Option:
    """One point of a trade-off: the setting that was varied, and the best design with it."""

    setting: float
    gains: Gains
    iae: float
    peak: float
    op_noise: float


@dataclass(frozen=True)
class TradeOff:
    by_peak: tuple[Option, ...]
    by_noise: tuple[Option, ...]
    """At the goal's own peak, with ever less OP noise allowed."""


@dataclass(frozen=True)
class ScanAdvice:
    options: tuple[Option, ...]
    longest: float | None
    """The longest scan tried whose IAE is within 10% of a very fast one's. None if faster is always better."""
    sentence: str


def _option(setting: float, found: Design) -> Option:
    return Option(setting, found.gains, found.iae, found.margins.peak, found.op_noise)


def _plain(goal: Goal, **changes: float) -> Goal:
    """Options are compared by the default design, whatever else the goal asks."""
    return Goal(structure=goal.structure, ms=goal.ms, uncertainty=goal.uncertainty).model_copy(update=changes)


def trade_off(
    plant: Plant,
    block: Block = CONTINUOUS,
    goal: Goal = DEFAULT_GOAL,
    *,
    noise: Noise = NO_NOISE,
    plausible: Sequence[Plant] = (),
    others: Sequence[Plant] = (),
) -> TradeOff:
    """Load IAE against the peak and against OP noise. With no `noise`, OP noise is for white noise of size 1."""
    noise = noise if noise.sigma else Noise(1.0)

    def options(key: str, settings: Sequence[float]) -> tuple[Option, ...]:
        found = []
        for setting in settings:
            try:
                best = design(
                    plant, block, _plain(goal, **{key: setting}), noise=noise, plausible=plausible, others=others
                )
            except Unreachable:
                continue
            found.append(_option(setting, best))
        return tuple(found)

    by_peak = options("ms", sorted({*PEAKS, goal.ms}))
    free = [option.op_noise for option in by_peak if option.setting == goal.ms and option.op_noise < math.inf]
    return TradeOff(by_peak, options("op_noise", [share * each for each in free for share in NOISE_SHARES]))


def scan_advice(plant: Plant, block: Block = CONTINUOUS, goal: Goal = DEFAULT_GOAL) -> ScanAdvice:
    """The best design at faster and slower scans, each with the same robustness (after Segall 1993)."""
    plain = _plain(goal)
    try:
        unsampled = design(plant, replace(block, scan=None), plain)
    except Unreachable:
        return ScanAdvice((), None, f"No scan, however fast, brings a peak of {goal.ms:g} within reach.")
    pace = 1 / unsampled.margins.crossovers[-1]
    decades = range(math.floor(math.log10(pace)) - 3, math.ceil(math.log10(pace)) + 1)
    scans = [float(f"{step}e{decade}") for decade in decades for step in (1, 2, 5)]
    options = []
    for scan in sorted({*(scan for scan in scans if pace / 300 < scan < pace), block.scan or 0.0} - {0.0}):
        with suppress(Unreachable):
            options.append(_option(scan, design(plant, replace(block, scan=scan), plain)))
    if not options:
        return ScanAdvice((), None, f"A peak of {goal.ms:g} is only within reach with a very fast scan.")
    fastest = options[0]
    cheap = [option.setting for option in options[1:] if option.iae <= NEGLIGIBLE_COST * fastest.iae]
    present = next((option.iae / fastest.iae for option in options if option.setting == block.scan), None)
    if not cheap:
        sentence = "The scan sets the limit on this loop: the faster it runs, the tighter the control can be."
    elif not block.scan:
        sentence = f"A scan of up to {max(cheap):g} s costs less than 10% of IAE."
    elif block.scan <= max(cheap):
        sentence = f"The scan of {block.scan:g} s is fast enough: up to {max(cheap):g} s costs less than 10% of IAE."
    else:
        cost = f"costs {present - 1:.0%} more IAE than a fast one" if present else "puts the goal out of reach"
        sentence = f"The scan of {block.scan:g} s {cost}. A scan of {max(cheap):g} s would cost less than 10%."
    return ScanAdvice(tuple(options), max(cheap, default=None), sentence)
