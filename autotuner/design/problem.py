"""A design task, and its plants laid out on a grid of frequencies."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autotuner.analysis.frequency import Transfer, frequency_grid, lag_phase, plant_transfer, unwarp
from autotuner.analysis.performance import noise_shares
from autotuner.analysis.stability import span
from autotuner.analysis.uncertainty import DRAWS_PER_EXCUSE, allowance
from autotuner.design.clearance import Grid
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

EXCUSED_CLEARANCE = 0.08
"""An excused draw need only be stable, but by enough to survive the rounding of the gains."""


@dataclass(frozen=True)
class Problem:
    plant: Plant
    block: Block
    goal: Goal
    noise: Noise = Noise()
    others: tuple[Plant, ...] = ()
    """Held to `goal.ms`, as the nominal plant is."""
    plausible: tuple[Plant, ...] = ()
    """Held to the allowance."""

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
        goal = self.goal
        noise = goal.op_noise * 0.998 if goal.op_noise and self.noise.sigma else math.inf
        return np.array([0.999 / goal.gm if goal.gm else 1.0, math.radians(goal.pm + 0.02 if goal.pm else 0), noise])

    def needed(self, clearances: Floats | None = None) -> Floats:
        """The clearance asked of each plant. Given what they have, the worst of the draws are excused."""
        first = 1 + len(self.others)
        needed = np.full(len(self.transfers), 1 / allowance(self.goal.ms))
        needed[:first] = 1 / self.goal.ms
        needed += 1e-4 + 3e-4 * (1 - needed)  # a peak may lie between two frequencies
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
        back = np.exp(-1j * omega * (scan or 0.0))
        difference = -np.expm1(-1j * omega * scan) / scan if scan else 1j * omega
        four_sample = self.block.derivative == "four_sample"
        return omega, Grid(
            difference,
            1 / difference,
            difference * (0.3 + 0.4 * back + 0.3 * back**2) if four_sample else difference,
            self.block.form == "series",
            np.array([each.at(omega) for each in transfers]) * self.plant.sign,
            np.array([_first_phase(each, omega[0]) for each in transfers], float),
            int(np.searchsorted(omega, spinning, side="right")),
            noise_shares(self.noise, scan, omega),
        )


def _first_phase(plant: Transfer, omega: float) -> float:
    """The phase at a frequency so low that only the slowest poles count."""
    slow = [pole for pole in plant.poles.tolist() if pole.real > 1e-9 * abs(pole) or abs(pole) < 100 * omega]
    return -sum(math.atan2(omega, -pole.real) for pole in slow)


def _resonances(transfers: list[Transfer], top: float) -> Floats:
    """Extra frequencies across each sharp resonance: many for the nominal plant, and the summit for the others."""
    across = np.tan(np.linspace(-1.5, 1.5, 41))
    places = [
        pole.imag + max(abs(pole.real), 1e-4 * pole.imag) * (across[12:29:4] if i else across)
        for i, each in enumerate(transfers)
        for pole in each.poles.tolist()
        if pole.imag > (15 if i else 5) * abs(pole.real)
    ]
    nu = np.concatenate([np.zeros(0), *places])
    omega = unwarp(nu[nu > 0], transfers[0].scan)
    return omega[omega < top]
