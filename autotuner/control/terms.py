"""The coefficients that a block works with, whichever form it has."""

import math
from typing import NamedTuple

from autotuner.errors import InputError
from autotuner.model.block import Block
from autotuner.model.gains import Gains


class Terms(NamedTuple):
    """With D = lead*s/(1 + lag*s): ideal is gain*(1 + reset/s + D), and series is gain*(1 + reset/s)*(1 + D)."""

    gain: float
    reset: float
    lead: float
    lag: float


def own_terms(gain: float, ti: float, td: float, block: Block) -> Terms:
    """From settings in the block's own form."""
    lag = (td / block.filter_ratio if block.filter_ratio else 0.0) + block.filter_time if td else 0.0
    return Terms(float(gain), 1 / ti if ti else 0.0, float(td - lag if block.form == "series" else td), float(lag))


def to_own_form(gains: Gains, block: Block) -> tuple[float, float, float]:
    if block.form == "ideal" or not gains.ti:
        return gains.kp, gains.ti, gains.td
    if gains.ti < 3.99 * gains.td:
        raise InputError(f"A series block needs ti of at least 4*td, so it cannot take {gains}. Shorten td.")
    share = (1 + math.sqrt(max(0.0, 1 - 4 * gains.td / gains.ti))) / 2
    return gains.kp * share, gains.ti * share, gains.td / share


def from_own_form(gain: float, ti: float, td: float, block: Block) -> Gains:
    factor = 1 + td / ti if block.form == "series" and ti else 1.0
    return Gains(float(gain * factor), float(ti * factor), float(td / factor))


def terms(gains: Gains, block: Block) -> Terms:
    if not (math.isfinite(gains.kp) and 0 <= gains.ti < math.inf and 0 <= gains.td < math.inf):
        raise InputError(f"Gains must be finite, with ti and td of 0 or more, but they are {gains}.")
    return own_terms(*to_own_form(gains, block), block)
