"""The closed loop in time, with the block's own equation, limits and anti-windup."""

import math
from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.frequency import plant_transfer
from autotuner.analysis.margins import Margins, margins
from autotuner.analysis.sampling import sample
from autotuner.control.pid import AT_REST, UNLIMITED, PidSettings, advance, settings
from autotuner.control.terms import Terms, terms
from autotuner.errors import InputError
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.kernel import kernel
from autotuner.model.plant import Plant

MOST_STEPS = 400_000
RUNAWAY = 1e30
SETTLED = 0.05


@kernel
def _simulate(
    num: Floats, den: Floats, scans: int, block: PidSettings, setpoint: float, load: float, pv: Floats, op: Floats
) -> tuple[float, float, float, float]:
    """Fills `pv` and `op`. Returns the sums of |SP - PV| and of SP - PV, and the lowest and highest PV."""
    n = len(den) - 1
    x = np.zeros(n + 1)
    state = AT_REST
    absolute = signed = lowest = highest = y = 0.0
    for k in range(len(pv)):
        if abs(y) < RUNAWAY:
            top = op[k - scans] + load if k >= scans else 0.0
            y = 0.0
            for i in range(n, 0, -1):
                top -= den[i] * x[i]
                y += num[i] * x[i]
                x[i] += x[i - 1] if i > 1 else top
            y += num[0] * top
            state = advance(block, state, setpoint, y)
        pv[k], op[k] = y, state[0]
        absolute += abs(setpoint - y)
        signed += setpoint - y
        lowest, highest = min(lowest, y), max(highest, y)
    return absolute, signed, lowest, highest


class Rig:
    """Runs one plant under many gains. A scan much shorter than `step` is stretched to it, to save time."""

    def __init__(self, plant: Plant, block: Block, step: float, duration: float) -> None:
        scan = block.scan or 0.0
        step = max(step, duration / MOST_STEPS)
        if (growth := plant_transfer(plant, None).poles.real.max(initial=0.0)) * step > 1:
            step, duration = 1 / growth, min(duration, MOST_STEPS / growth)
        self.step = step if step > 1.5 * scan else scan
        # The longer hold lags by half a step more, which comes off the dead time.
        self._held = sample(replace(plant, delay=max(0.0, plant.delay - (self.step - scan) / 2)), self.step)
        self._block, self._plant = block, plant
        self.pv, self.op = np.empty((2, math.ceil(duration / self.step) + 1))

    def run(self, block: PidSettings, setpoint: float, load: float) -> tuple[float, float, float, float]:
        held = self._held
        return _simulate(held.num, held.den, held.scans, block, float(setpoint), float(load), self.pv, self.op)

    def load_step(self, own: Terms) -> tuple[float, float]:
        """IAE and largest deviation. The error's whole integral is known, which supplies a slow tail."""
        absolute, signed, lowest, highest = self.run(settings(own, self._block, self.step), 0.0, 1.0)
        tail = abs(1 / (own.gain * own.reset) + signed * self.step) if own.reset else math.inf
        return absolute * self.step + tail, max(highest, -lowest)

    def setpoint_step(self, own: Terms, p_weight: float) -> tuple[float, float]:
        """IAE and overshoot in percent."""
        block = settings(own, self._block, self.step)._replace(p_weight=float(p_weight))
        absolute, signed, _, highest = self.run(block, 1.0, 0.0)
        final_op = 0.0 if self._plant.integrators else 1 / self._plant.gain
        whole = (final_op / own.gain + 1 - p_weight) / own.reset if own.reset else math.inf
        return absolute * self.step + abs(whole - signed * self.step), 100 * (highest - 1)


def pace(plant: Plant, gains: Gains, found: Margins) -> tuple[float, float]:
    """A time step that resolves the loop, and a time in which it all but settles."""
    crossovers = found.crossovers or (found.ms_omega or 1.0,)
    fastest = crossovers[-1] if found.ms < 2 else max(crossovers[-1], min(found.ms_omega, 30 * crossovers[-1]))
    ringing = min(found.peak, 30.0) if found.stable else 1.0
    return 0.01 / fastest, 12 * ringing / crossovers[0] + 6 * plant.delay + 3 * min(gains.ti, 30 / crossovers[0])


def horizon(plant: Plant, gains: Gains, block: Block) -> float:
    """Seconds that show the whole of a load response."""
    step, longest = pace(plant, gains, margins(plant, gains, block))
    rig = Rig(plant, block, step, longest)
    rig.run(settings(terms(gains, block), block, rig.step), 0.0, 1.0)
    away = abs(rig.pv - (0.0 if gains.ti else rig.pv[-1]))
    return min(longest, 1.3 * rig.step * (1 + int(np.flatnonzero(away >= 0.02 * away.max())[-1])))


@dataclass(frozen=True, eq=False)
class Prediction:
    time: Floats
    pv: Floats
    """The change from rest."""
    op: Floats
    iae: float
    peak: float
    """The largest |SP - PV|."""
    overshoot: float
    """Percent of the setpoint step."""
    settling: float | None
    """Seconds until the error stays within 5% of its peak. None if it does not."""
    saturated: float
    """Seconds with OP on a limit."""


def predict(
    plant: Plant,
    gains: Gains,
    block: Block,
    *,
    setpoint: float = 0.0,
    load: float = 0.0,
    op: float = 0.0,
    op_limits: tuple[float, float] = UNLIMITED,
    op_rate: float = math.inf,
    duration: float | None = None,
) -> Prediction:
    """The response to steps in the setpoint and in the load at the plant's input, from rest with OP at `op`."""
    duration = horizon(plant, gains, block) if duration is None else duration
    if not (0 < duration < math.inf and op_limits[0] < op_limits[1] and op_rate > 0):
        raise InputError("A prediction needs a duration and an op_rate above 0, and op_limits in rising order.")
    step = pace(plant, gains, margins(plant, gains, block))[0]
    rig = Rig(plant, block, min(step / 4, duration / 4000), duration)
    room = op_limits[0] - op, op_limits[1] - op
    absolute, _, lowest, highest = rig.run(
        settings(terms(gains, block), block, rig.step, room, op_rate), setpoint, load
    )
    error = abs(setpoint - rig.pv)
    unsettled = int(np.flatnonzero(error > SETTLED * error.max()).max(initial=-1)) + 1
    return Prediction(
        time=rig.step * np.arange(len(error), dtype=float),
        pv=rig.pv,
        op=rig.op + op,
        iae=absolute * rig.step,
        peak=float(error.max()),
        overshoot=max(0.0, 100 * ((highest if setpoint > 0 else lowest) / setpoint - 1)) if setpoint else 0.0,
        settling=unsettled * rig.step if unsettled < 0.95 * len(error) else None,
        saturated=float(((rig.op <= room[0]) | (rig.op >= room[1])).sum() * rig.step),
    )
