"""Two ways to keep a PID from winding up (Segall 1993), beside those that a `Block` can name. Both start at rest."""

from dataclasses import replace

from autotuner.control.pid import AT_REST, advance, settings
from autotuner.control.terms import terms
from autotuner.model.block import Block
from autotuner.model.gains import Gains


class OneStepPID:
    """The one-step correction. On a limit, the block remembers the error that would have asked for just that OP."""

    def __init__(self, gains: Gains, block: Block, scan: float, op_limits: tuple[float, float]) -> None:
        self._settings = settings(terms(gains, block), replace(block, anti_windup="none"), scan)
        self._limits, self._state = op_limits, AT_REST
        self._op_per_pv = advance(self._settings, AT_REST, 0.0, 1.0)[0]

    def step(self, sp: float, pv: float) -> float:
        wanted = advance(self._settings, self._state, sp, pv)[0]
        op = min(max(wanted, self._limits[0]), self._limits[1])
        self._state = advance(self._settings, self._state, sp, pv + (op - wanted) / self._op_per_pv)
        return op


class ResetFeedbackPI:
    """The integral is a lag of the applied OP (Smith and Corripio), so it stays within the limits."""

    def __init__(self, gains: Gains, block: Block, scan: float, op_limits: tuple[float, float]) -> None:
        self._kp, self._weight, self._limits = gains.kp, block.p_weight, op_limits
        self._share, self._reset = scan / (gains.ti + scan) if gains.ti else 0.0, 0.0

    def step(self, sp: float, pv: float) -> float:
        held_back = self._kp * (1 - self._weight) * sp
        op = min(max(self._kp * (sp - pv) - held_back + self._reset, self._limits[0]), self._limits[1])
        self._reset += self._share * (op + held_back - self._reset)
        return op
