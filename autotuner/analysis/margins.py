"""Stability and margins of a loop, counting every crossover."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.analysis.frequency import Transfer, loop_transfer, unwarp
from autotuner.analysis.laws.nyquist import sweep
from autotuner.analysis.locus import trace
from autotuner.analysis.stability import closes_stably, high_frequency_gain, unit_gain_candidates
from autotuner.control.law import Controller, Law
from autotuner.model.arrays import Flags, Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant


@dataclass(frozen=True)
class Margins:
    """None is a margin without bound. An unstable loop has those of its crossovers nearest to -1, and no `delay`."""

    stable: bool
    ms: float
    mt: float
    gm: float | None
    """The factor by which the gain may grow."""
    pm: float | None
    """Degrees."""
    delay: float | None
    """Seconds by which the dead time may grow."""
    gm_down: float | None = None
    """The factor, below 1, to which the gain may fall."""
    delay_down: float | None = None
    """Seconds by which the dead time may shrink."""
    ms_omega: float = 0.0
    crossovers: tuple[float, ...] = ()
    """Where |L| = 1, in rad/s."""
    phase_crossovers: tuple[float, ...] = ()

    @property
    def peak(self) -> float:
        """What `goal.ms` bounds."""
        return max(self.ms, self.mt) if self.stable else math.inf

    def as_dict(self) -> dict[str, float | None]:
        return {"ms": self.ms, "mt": self.mt, "gm": self.gm, "pm": self.pm, "delay": self.delay}


@dataclass(frozen=True)
class Ultimate:
    """The P-only gain at which the loop starts to oscillate, and the period in seconds."""

    ku: float
    tu: float

    def as_dict(self) -> dict[str, float]:
        return {"ku": self.ku, "tu": self.tu}


def gain_crossovers(loop: Transfer, candidates: Floats) -> tuple[Floats, Flags]:
    """Where |L| passes 1, and whether it falls there."""
    if not len(candidates):
        return candidates, np.zeros(0, bool)
    between = np.concatenate(([candidates[0] / 2], np.sqrt(candidates[1:] * candidates[:-1]), [candidates[-1] * 2]))
    above = abs(loop.at(unwarp(between, loop.scan))) > 1
    passes = above[:-1] != above[1:]
    return unwarp(candidates[passes], loop.scan), above[:-1][passes]


def delay_limits(omega: Floats, angles: Floats, falling: Flags) -> tuple[float | None, float | None]:
    """How far the dead time may grow and shrink, from the phase margin in radians at every crossover (Segall 1993)."""
    more, less = angles % math.tau / omega, -angles % math.tau / omega
    return min(more[falling].tolist(), default=None), min(less[~falling].tolist(), default=None)


def from_crossings(
    stable: bool, ms: float, mt: float, ms_omega: float, sizes: Floats, phase_crossovers: Floats, crossovers: Floats,
    angles: Floats, falling: Flags,
) -> Margins:  # fmt: skip
    """`sizes` are |L| on the negative real axis, and `angles` the phase margins at the gain `crossovers`."""
    factors = 1 / sizes[sizes > 1e-12]
    pm = math.degrees(min(angles.tolist(), key=abs)) if len(angles) else None
    where = ms_omega, tuple(crossovers.tolist()), tuple(phase_crossovers.tolist())
    if not stable:
        gm = min(factors[factors <= 1].tolist() or factors.tolist(), key=lambda f: abs(math.log(f)), default=None)
        return Margins(False, ms, mt, gm, pm, 0.0, None, None, *where)
    up = min(factors[factors > 1].tolist(), default=None)
    down = max(factors[(factors < 1) & (factors > 1e-9)].tolist(), default=None)
    more, less = delay_limits(crossovers, angles, falling)
    return Margins(True, ms, mt, up, pm and abs(pm), more, down, less, *where)


def loop_margins(loop: Transfer) -> Margins:
    candidates = unit_gain_candidates(loop)
    locus = trace(loop, candidates)
    omega, falling = gain_crossovers(loop, candidates)
    angles = np.angle(-loop.at(omega))
    found = from_crossings(
        closes_stably(loop, candidates), locus.ms, locus.mt, locus.ms_omega, locus.size, locus.omega[: locus.resolved],
        omega, angles, falling,
    )  # fmt: skip
    if not loop.scan and high_frequency_gain(loop) >= 1:
        return Margins(**{**vars(found), "delay": 0.0})
    return found


def margins(plant: Plant, gains: Controller, block: Block) -> Margins:
    if isinstance(gains, Law):
        curve = sweep(plant, gains)
        (ms, mt, ms_omega), (sizes, omega) = curve.peaks, curve.phase_crossovers()
        return from_crossings(curve.stable, ms, mt, ms_omega, sizes, omega, *curve.gain_crossovers())
    return loop_margins(loop_transfer(plant, gains, block))


def is_stable(plant: Plant, gains: Controller, block: Block) -> bool:
    if isinstance(gains, Law):
        return sweep(plant, gains).stable
    loop = loop_transfer(plant, gains, block)
    return closes_stably(loop, unit_gain_candidates(loop))


def peaks(plants: Sequence[Plant], gains: Controller, block: Block) -> Floats:
    """The larger of Ms and Mt for each plant, and infinity where the loop is unstable."""
    if isinstance(gains, Law):
        return np.array([margins(plant, gains, block).peak for plant in plants])
    found = np.full(len(plants), math.inf)
    for i, plant in enumerate(plants):
        loop = loop_transfer(plant, gains, block)
        candidates = unit_gain_candidates(loop)
        if closes_stably(loop, candidates):
            found[i] = max(trace(loop, candidates)[:2])
    return found


def ultimate(plant: Plant, scan: float | None) -> Ultimate | None:
    """None if no gain makes the loop oscillate. For an unstable plant it is the upper end of the gains that work."""
    loop = loop_transfer(plant, Gains(plant.sign), Block(scan))
    locus = trace(loop, unit_gain_candidates(loop))
    limits = sorted(
        (1 / size, omega)
        for size, omega in zip(locus.size.tolist(), locus.omega.tolist(), strict=True)
        if omega and size
    )
    working = (limit for limit in limits[:6] if is_stable(plant, Gains(0.999 * plant.sign * limit[0]), Block(scan)))
    found = next(working, None)
    return Ultimate(plant.sign * found[0], math.tau / found[1]) if found else None
