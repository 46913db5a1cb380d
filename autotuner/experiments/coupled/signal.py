"""The test signal, and how large it may be.

It is the sign of a sum of sines (van den Bos's multifrequency binary signal). Most of its power lies at the sines'
frequencies, it has the most power that a bound on SP allows, and SP is written only when it switches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotuner.control.terms import terms
from autotuner.experiments.coupled.method import CoupledBrief
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.coupled import INNER, OUTER, Cascade, System

POINTS = 4096
DAMPING = 6.0  # what is left of a response when it wraps around the transform is exp(-DAMPING)
SHORTEST_HOLD = 3  # scans
DRAFTS = 12


@dataclass(frozen=True, eq=False)
class BinarySignal:
    """Plus or minus 1 for each of `signs`, `hold` seconds each, and then the same again."""

    signs: Floats
    hold: float

    def at(self, since: float) -> float:
        return float(self.signs[int(since / self.hold + 1e-6) % len(self.signs)])


def binary_multisine(
    omegas: Floats,
    weights: Floats,
    seconds: float,
    interval: float,
    others: Sequence[BinarySignal],
    random: np.random.Generator,
) -> BinarySignal:
    """Of a few random phasings, the one with the least mean and the least likeness to the other loops' signals."""
    hold = interval * max(SHORTEST_HOLD, math.floor(math.pi / omegas.max() / 3 / interval))
    time = (np.arange(math.ceil(seconds / hold)) + 0.5) * hold
    phases = random.uniform(0, math.tau, (DRAFTS, len(omegas), 1))
    drafts = np.sign(weights @ np.sin(np.outer(omegas, time) + phases))
    taken = np.array([np.ones(len(time)), *(sampled(other, time) for other in others)])
    return BinarySignal(drafts[np.abs(drafts @ taken.T).max(axis=1).argmin()], hold)


def sampled(signal: BinarySignal, time: Floats) -> Floats:
    return np.asarray(signal.signs[(time / signal.hold + 1e-6).astype(int) % len(signal.signs)])


def answers(system: System, brief: CoupledBrief, signals: Sequence[BinarySignal], seconds: float) -> Floats:
    """What each signal alone does under the present gains, as [signal, PV or OP, loop, time].

    By the inverse Laplace transform along a line to the right of the imaginary axis, so dead times are exact.
    """
    step = max(min(brief.scans), 2.5 * seconds / POINTS)
    time = step * np.arange(min(POINTS, 2 * math.ceil(1.25 * seconds / step)), dtype=np.float64)
    decay = np.exp(-DAMPING * time / time[-1])
    s = DAMPING / time[-1] + 2j * np.pi * np.fft.rfftfreq(len(time), step)
    closed = _closed_loop(system, brief, s)
    spectra = [np.fft.rfft(sampled(signal, time) * (time < seconds) * decay) for signal in signals]
    waves = [closed[..., loop] * spectrum[:, None, None] for loop, spectrum in zip(brief.driven, spectra, strict=True)]
    return np.asarray(
        (np.fft.irfft(np.moveaxis(np.array(waves), 1, -1), len(time)) / decay)[..., : int(0.7 * len(time))]
    )


def largest_amplitudes(waves: Floats, room: Floats, caps: Floats) -> Floats:
    """Amplitudes up to `caps` whose summed `waves` stay within `room`. Who takes most of a limit gives up most."""
    shares = waves / room[:, :, None]
    alone = np.abs(shares).max(axis=-1)
    amplitudes = np.minimum(caps, 1 / (alone.max(axis=(1, 2)) + 1e-300))
    for _ in range(30):
        used = np.abs(np.tensordot(amplitudes, shares, 1)).max(axis=-1)
        if used.max() <= 1:
            break
        part = amplitudes * alone.reshape(len(caps), -1)[:, used.argmax()]
        amplitudes = amplitudes * max(0.99 / used.max(), 0.85) ** (part / part.max())
    return np.asarray(amplitudes / max(np.abs(np.tensordot(amplitudes, shares, 1)).max(), 1.0))


def _closed_loop(system: System, brief: CoupledBrief, s: Complexes) -> Complexes:
    """From each SP, as [frequency, PV or OP, loop, SP]."""
    size = system.size
    plant = np.zeros((len(s), size, size), complex)
    from_sp, from_pv = np.zeros_like(plant), np.zeros_like(plant)
    for i, loop in enumerate(brief.loops):
        for j, path in enumerate(system.rows[i]):
            if path:
                late = path.delay + brief.scans[j] / 2
                plant[:, i, j] = np.polyval(path.num, s) / np.polyval(path.den, s) * np.exp(-late * s)
        gains, block = loop.present, loop.block
        difference = (1 - np.exp(-s * min(brief.scans))) / min(brief.scans)
        integral, derivative = gains.ki / difference, gains.kd * difference / (1 + terms(gains, block).lag * difference)
        from_sp[:, i, i] = gains.kp * block.p_weight + integral + block.d_weight * derivative
        from_pv[:, i, i] = gains.kp + integral + derivative
    if isinstance(system, Cascade):
        for controller in (from_pv, from_sp):
            controller[:, INNER, OUTER] = system.scale * from_sp[:, INNER, INNER] * controller[:, OUTER, OUTER]
    op = np.linalg.solve(np.eye(size) + from_pv @ plant, from_sp)
    return np.stack([plant @ op, op], axis=1)
