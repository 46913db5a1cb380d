"""What a person has to be told about gains, though the certificate does not cover it."""

import numpy as np
from scipy.ndimage import median_filter

from autotuner.analysis.margins import is_stable
from autotuner.identify.trace import scatter
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.excursion import LONGEST_SPIKE
from autotuner.model.arrays import Floats
from autotuner.model.gains import Gains
from autotuner.runs.result import Result

UNSTABLE = (
    "THE GAINS THAT THE PLC HOLDS ARE UNSTABLE on the model of this process, so in automatic the loop will swing ever "
    "wider. Write new gains or keep it in manual. If it has been running steadily, check the dialect and the action."
)


def unstable_as_found(result: Result) -> bool:
    present = result.previous
    return bool(
        result.estimate and present and present.kp and not is_stable(result.estimate.plant, present, result.block)
    )


def spike_warning(pv: Floats, config: LoopConfig, gains: Gains) -> str | None:
    """The tuner looks past spikes. The PLC's block does not, and higher gains pass more of each to the valve."""
    jumps = np.abs(pv - median_filter(pv, LONGEST_SPIKE, mode="mirror"))
    spikes = jumps[jumps > max(0.25 * config.limits.pv_deviation, 7 * scatter(np.diff(pv)))]
    if not len(spikes):
        return None
    block, size = config.block, float(np.median(spikes))
    lag = (gains.td / block.filter_ratio if block.filter_ratio else 0.0) + block.filter_time
    kick = size * abs(gains.kp) * (1 + gains.td / (lag + config.scan))
    if kick <= config.limits.op_step:
        return None
    throw = "to its limit" if kick > (config.op_range[1] - config.op_range[0]) / 2 else f"by about {kick:.0f}"
    remedy = ', or use structure = "pi", which passes less of them' if gains.td else ""
    return (
        f"PV has spikes of about {size:.2g} ({len(spikes)} in {len(pv)} samples), and ON THE NEW GAINS EACH THROWS OP "
        f"{throw.upper()}. Have the signal repaired, or put a median filter ahead of the block{remedy}."
    )
