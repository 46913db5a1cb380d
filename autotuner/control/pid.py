"""The PID block scan by scan, with the saturation-aware velocity form of Segall (1993)."""

import math
from typing import NamedTuple

from autotuner.control.terms import Terms, terms
from autotuner.errors import InputError
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.kernel import kernel

VELOCITY, DISCARD, POSITION, NONE = range(4)
ANTI_WINDUP = {"velocity": VELOCITY, "discard": DISCARD, "position": POSITION, "none": NONE}
UNLIMITED = (-math.inf, math.inf)


class PidSettings(NamedTuple):
    """A block at one scan, with OP counted from where it started."""

    gain: float
    integral: float
    derivative: float
    memory: float
    p_weight: float
    d_weight: float
    low: float
    high: float
    largest_move: float
    series: bool
    four_sample: bool
    anti_windup: int


State = tuple[float, float, float, float, float, float, float]
"""OP, the unclipped OP, the sum of P and D, the filtered derivative, and the derivative's last three inputs."""
AT_REST: State = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def settings(
    own: Terms, block: Block, scan: float, room: tuple[float, float] = UNLIMITED, op_rate: float = math.inf
) -> PidSettings:
    return PidSettings(
        own.gain,
        own.gain * own.reset * scan,
        own.lead / (own.lag + scan),
        own.lag / (own.lag + scan),
        float(block.p_weight),
        float(block.d_weight),
        float(room[0]),
        float(room[1]),
        float(op_rate * scan),
        block.form == "series",
        block.derivative == "four_sample" and scan == block.scan,
        ANTI_WINDUP[block.anti_windup],
    )


@kernel
def advance(block: PidSettings, state: State, sp: float, pv: float) -> State:
    """One scan. All signals are changes from rest."""
    op, wanted, last_pd, slope, x1, x2, x3 = state
    x = block.d_weight * sp - pv
    change = 0.3 * (x - x3) + 0.1 * (x1 - x2) if block.four_sample else x - x1
    slope = block.memory * slope + block.derivative * change
    pd = block.gain * (block.p_weight * sp - pv + slope)
    more = block.integral * (sp - pv + slope if block.series else sp - pv)
    low, high = max(block.low, op - block.largest_move), min(block.high, op + block.largest_move)
    wanted = (op if block.anti_windup == DISCARD else wanted) + pd - last_pd
    if block.anti_windup == VELOCITY:  # P and D act in full; only the integral is held to the room that is left
        if wanted + more > high:
            more = min(more, high - op)
        if wanted + more < low:
            more = max(more, low - op)
    elif block.anti_windup == POSITION:  # the integral runs on until it alone reaches the limit
        if wanted + more > block.high:
            more = min(more, block.high - (wanted - pd))
        elif wanted + more < block.low:
            more = max(more, block.low - (wanted - pd))
    wanted += more
    return min(max(wanted, low), high), wanted, pd, slope, x, x1, x2


class PID:
    """A running block that starts without a bump from `op`, `sp` and `pv`. `op_rate` is in OP units a second."""

    def __init__(
        self,
        gains: Gains,
        block: Block,
        *,
        op: float = 0.0,
        sp: float = 0.0,
        pv: float = 0.0,
        op_limits: tuple[float, float] = UNLIMITED,
        op_rate: float = math.inf,
    ) -> None:
        if not block.scan:
            raise InputError("A running PID needs a block with a scan, such as Block(scan=0.5).")
        room = op_limits[0] - op, op_limits[1] - op
        own = self._settings = settings(terms(gains, block), block, block.scan, room, op_rate)
        self._op, self._pv = op, pv
        error = float(sp - pv)
        x = own.d_weight * error
        self._state: State = (0.0, 0.0, own.gain * own.p_weight * error, 0.0, x, x, x)

    def step(self, sp: float, pv: float) -> float:
        """The OP of this scan."""
        self._state = advance(self._settings, self._state, float(sp - self._pv), float(pv - self._pv))
        return self._op + self._state[0]
