"""What gains achieve against a load, and what they cost in valve movement."""

import math

import numpy as np

from autotuner.analysis.frequency import controller_response, frequency_grid, loop_transfer, warp
from autotuner.analysis.laws.nyquist import sweep
from autotuner.analysis.margins import Margins, margins
from autotuner.analysis.prediction import Rig, pace
from autotuner.analysis.stability import span, unit_gain_candidates
from autotuner.control.law import Controller, Law
from autotuner.control.terms import terms
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant


def fine_rig(plant: Plant, gains: Gains, block: Block, found: Margins) -> Rig:
    """For figures that are reported, where a search makes do with less."""
    step, duration = pace(plant, gains, found)
    return Rig(plant, block, step / 4, 3 * duration)


def load_iae(plant: Plant, gains: Gains, block: Block, found: Margins | None = None) -> float:
    """The integral of |SP - PV| after a unit step at the plant's input; infinite if the error does not die away."""
    found = found or margins(plant, gains, block)
    if not (found.stable and gains.ki):
        return math.inf
    return fine_rig(plant, gains, block, found).load_step(terms(gains, block))[0]


def overshoot(plant: Plant, gains: Gains, block: Block) -> float:
    """In percent of a setpoint step, with the block's setpoint weights and no limit on OP."""
    found = margins(plant, gains, block)
    if not (found.stable and gains.kp):
        return 0.0 if found.stable else math.inf
    return max(0.0, fine_rig(plant, gains, block, found).setpoint_step(terms(gains, block), block.p_weight)[1])


def noise_shares(noise: Noise, scan: float | None, omega: Floats) -> Floats:
    """The variance of the noise that lies around each frequency."""
    lag = noise.lag
    if scan:  # in Tustin's variable, sampled first-order noise has the spectrum of a continuous lag
        lag = scan / 2 / (math.tanh(scan / 2 / lag) if lag else 1.0)
    below = np.arctan(lag * warp((omega[1:] + omega[:-1]) / 2, scan or 0.0)) * (2 / math.pi)
    return np.diff(below, prepend=0.0, append=1.0) * noise.sigma**2


def passes_all_noise(block: Block) -> bool:
    """Whether derivative action would amplify noise without bound."""
    return not (block.scan or block.filter_ratio or block.filter_time)


def op_noise(plant: Plant, gains: Controller, block: Block, noise: Noise) -> float:
    """The standard deviation of OP that sensor noise causes in a stable loop."""
    if not noise.sigma:
        return 0.0
    if isinstance(gains, Law):
        omega, forward, left, _ = sweep(plant, gains)
        to_op = gains.inverse.at(omega * gains.scan) / (forward + left)
        return math.sqrt(noise_shares(noise, gains.scan, omega) @ abs(to_op) ** 2)
    if passes_all_noise(block) and gains.kd:
        return math.inf
    loop = loop_transfer(plant, gains, block)
    low, high = span(loop, unit_gain_candidates(loop))
    top = math.pi / block.scan if block.scan else 100 * high
    omega, resolved = frequency_grid([(low / 100, 1.02)], top, loop.delay, 0.1)
    values = loop.at(omega)
    distance = abs(1 + values) ** 2
    distance[resolved:] = abs(1 - abs(values[resolved:]) ** 2)  # the mean over a turn of the phase
    return math.sqrt(
        noise_shares(noise, block.scan, omega) @ (abs(controller_response(gains, block, omega)) ** 2 / distance)
    )
