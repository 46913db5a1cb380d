"""A design problem, and its plants laid out on a grid of frequencies."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from autotuner.analysis.certificate import Certificate, certify
from autotuner.analysis.frequency import Transfer, frequency_grid, lag_phase, plant_transfer, unwarp
from autotuner.analysis.performance import noise_shares
from autotuner.analysis.stability import span
from autotuner.analysis.uncertainty import DRAWS_PER_EXCUSE, allowance
from autotuner.analysis.verdict import Verdict, judge
from autotuner.control.law import Controller
from autotuner.design.clearance import Grid
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.estimate import NO_NOISE, Noise
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

EXCUSED_CLEARANCE = 0.08
"""An excused draw need only be stable, but by enough to survive the rounding of the gains."""


@dataclass(frozen=True)
class Problem:
    plant: Plant
    block: Block
    goal: Goal
    noise: Noise = NO_NOISE
    others: tuple[Plant, ...] = ()
    """Held to `goal.ms`, as the nominal plant is."""
    plausible: tuple[Plant, ...] = ()
    """Held to the allowance."""
    reserve: float = 0.0
    """Slack to keep in hand, once the exact test has found a peak that the grid missed."""
    largest_ki: bool = False
    """Seek the least integrated error, not the least IAE."""

    def judge(self, gains: Controller) -> Verdict:
        return judge(self.plant, gains, self.block, self.goal, self.noise, self.plausible, self.others)

    def certify(self, gains: Controller) -> Certificate:
        return certify(
            self.plant, gains, self.block, self.goal, noise=self.noise, plausible=self.plausible, others=self.others
        )

    def alone(self) -> Self:
        return replace(self, others=(), plausible=(), goal=self.goal.model_copy(update={"uncertainty": None}))

    def asking(self, **changes: object) -> Self:
        return replace(self, goal=self.goal.model_copy(update=changes))

    @cached_property
    def longest_derivative(self) -> float:
        """The most td/ti in the block's own form.

        A long td only suits a resonance. Elsewhere the search would use it for the lag of its filter, and so gain a
        few percent of IAE with settings that nobody could read.
        """
        if self.block.form == "series":
            return 0.98
        resonant = any(pole.imag > abs(pole.real) for pole in self.transfers[0].poles.tolist())
        return 50.0 if resonant else 1.25

    @cached_property
    def transfers(self) -> list[Transfer]:
        return [plant_transfer(plant, self.block.scan) for plant in (self.plant, *self.others, *self.plausible)]

    @cached_property
    def band(self) -> tuple[float, float]:
        """Frequencies at which the plant's lag starts to matter, and at which no PID can make up for it."""
        nominal = self.transfers[0]
        low, high = span(nominal, np.zeros(0))
        omega = unwarp(np.exp(np.arange(math.log(low / 30), math.log(high * 30), 0.1)), nominal.scan)
        phase = lag_phase(nominal, omega)
        slow, fast = (
            omega[np.flatnonzero(phase > min(-math.radians(lag), phase.max() - past))[-1]]
            for lag, past in ((125, 0.3), (255 if self.goal.structure == "pid" else 175, 0.6))
        )
        return float(slow), float(fast)

    @cached_property
    def bounds(self) -> Floats:
        """The most 1/gm, the least pm in radians and the most OP noise, with a little room for the grid's error."""
        goal, keep = self.goal, math.exp(-2 * self.reserve)
        crossing = 0.999 * keep / goal.gm if goal.gm else 1.0
        pm = math.radians(goal.pm + 0.02 + 100 * self.reserve) if goal.pm else 0.0
        return np.array(
            [crossing, pm, 0.998 * keep * goal.op_noise if goal.op_noise and self.noise.sigma else math.inf]
        )

    def needed(self, clearances: Floats | None = None) -> Floats:
        """The clearance asked of each plant. Given what they have, the worst of the draws are excused."""
        first = 1 + len(self.others)
        needed = np.full(len(self.transfers), 1 / allowance(self.goal.ms))
        needed[:first] = 1 / self.goal.ms
        needed += 1e-5 + 1e-4 * (1 - needed) + self.reserve  # a peak may lie between two frequencies
        if clearances is not None:
            needed[first + np.argsort(clearances[first:])[: len(self.plausible) // DRAWS_PER_EXCUSE]] = (
                EXCUSED_CLEARANCE
            )
        return needed

    def grid(self, pieces: list[tuple[float, float]], turn: float) -> tuple[Floats, Grid]:
        scan, transfers = self.block.scan, self.transfers
        top = math.pi / scan * (1 - 1e-6) if scan else 300 * max(self.band[1], span(transfers[0], np.zeros(0))[1])
        omega, resolved = frequency_grid(pieces, top, max(each.delay for each in transfers), turn)
        spinning = omega[resolved - 1]
        omega = np.union1d(omega, _resonances(transfers, top))
        difference, derivative = differences(self.block, omega)
        return omega, Grid(
            difference,
            1 / difference,
            derivative,
            self.block.form == "series",
            np.array([each.at(omega) for each in transfers]) * self.plant.sign,
            np.array([_first_phase(each, omega[0]) for each in transfers], float),
            int(np.searchsorted(omega, spinning, side="right")),
            noise_shares(self.noise, scan, omega),
        )


def differences(block: Block, omega: Floats) -> tuple[Complexes, Complexes]:
    """What stands for s in the block's integral and filter, and in its derivative."""
    s = np.asarray(1j * omega, complex)
    if not block.scan:
        return s, s
    change = np.asarray(np.expm1(-s * block.scan), complex)
    smoothing = 1 + change + 0.3 * change**2 if block.derivative == "four_sample" else 1
    difference = np.asarray(-change / block.scan, complex)
    return difference, difference * smoothing


def _first_phase(plant: Transfer, omega: float) -> float:
    """The phase at a frequency so low that only the slowest poles count."""
    slow = [pole for pole in plant.poles.tolist() if pole.real > 1e-9 * abs(pole) or abs(pole) < 100 * omega]
    return -sum(math.atan2(omega, -pole.real) for pole in slow)


def _resonances(transfers: list[Transfer], top: float) -> Floats:
    """Extra frequencies across each sharp resonance: many for the nominal plant, and the summit for the others."""
    places = [np.zeros(0)]
    for i, each in enumerate(transfers):
        for pole in each.poles.tolist():
            if pole.imag > (10 if i else 3) * abs(pole.real):
                width = max(abs(pole.real) / pole.imag, 1e-4)
                offsets = width * np.sinh(np.arange(0, 2.0 if i else math.asinh(0.3 / width), 0.5 if i else 0.07))
                places += [pole.imag * (1 + offsets), pole.imag * (1 - offsets)]
    omega = unwarp(np.concatenate(places), transfers[0].scan)
    return omega[omega < top]
