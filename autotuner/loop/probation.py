"""Watches a loop on its new gains, and objects if it does worse than predicted."""

import math
from collections import deque
from collections.abc import Awaitable, Callable
from itertools import pairwise

import numpy as np

from autotuner.experiments.method import Move
from autotuner.experiments.trial import LISTEN_SCANS
from autotuner.identify.trace import scatter
from autotuner.loop.dialect.bumpless import largest_kick
from autotuner.loop.excursion import Excursion
from autotuner.loop.guard import Guard
from autotuner.loop.stops import Worse
from autotuner.loop.writeback import Forecast, operating_point

PERIODS = 3
LEAST_SCANS = 30
EXTENSION, EXTENSION_IF_NUDGED = 3, 8
"""A watch runs up to this many times longer, until PV has been still for at least the latter half of it."""
NUDGE = 0.25
"""Of the limits on PV and OP."""
ADVICE = (
    "The process may have changed since the test, or the dialect may be wrong. Run `autotuner check`, then tune again."
)


class Swings:
    """The turning points of a signal, ignoring wiggles smaller than `dead_band`."""

    def __init__(self) -> None:
        self.turns: list[tuple[float, float]] = []
        self._extreme: tuple[float, float] | None = None
        self._way = 0.0

    def add(self, time: float, value: float, dead_band: float) -> None:
        if self._extreme is None or (value - self._extreme[1]) * self._way > 0:
            self._extreme = (time, value)
        elif abs(value - self._extreme[1]) > dead_band:
            if self._way:
                self.turns.append(self._extreme)
            self._way, self._extreme = (1.0 if value > self._extreme[1] else -1.0), (time, value)

    def latest(self, count: int) -> tuple[list[float], list[float]]:
        """The sizes and durations of the last swings."""
        pairs = list(pairwise(self.turns[-count - 1 :]))
        return [abs(b[1] - a[1]) for a, b in pairs], [b[0] - a[0] for a, b in pairs]


async def watch(guard: Guard, forecast: Forecast, audit: Callable[[], Awaitable[None]], *, nudge: bool = False) -> bool:
    """Return, after a few of the loop's periods, whether PV has come to rest. Raise `Worse` if it misbehaves.

    `audit` is a further judge. It is asked early, before a misread setting has done harm, and at the end.
    `nudge` gives a quiet loop something to answer.
    """
    door, limits = guard.door, guard.config.limits
    guard.show("watching")
    if nudge:
        await _nudge(guard, forecast)
    started, length = door.now(), max(PERIODS * forecast.period, LEAST_SCANS * door.scan)
    # Moving from where it started towards SP is PV's job, so only what lies beyond the two counts.
    low, high = sorted((guard.pv.start, door.last["sp"]))
    beyond, swings, op_steps = Excursion(limits.pv_deviation), Swings(), deque[float](maxlen=LEAST_SCANS)
    beyond.anchor(0.0)
    smooth, share = guard.pv.level, min(1.0, 16 * door.scan / forecast.period)
    trace, longest = list[float](), length * (EXTENSION_IF_NUDGED if nudge else EXTENSION)
    at_rest = scatter(np.array([sample.pv for sample in guard.samples[:LISTEN_SCANS]]))
    await guard.fresh()
    previous, unsettled, audited = guard.samples[-1], False, False
    while door.now() - started < (longest if unsettled else length):
        for sample in await guard.fresh():
            beyond.noise = guard.pv.noise
            beyond.add(sample.pv - min(max(sample.pv, low), high))
            op_steps.append(abs(sample.op - previous.op))
            previous = sample
        if beyond.breached:
            raise Worse(f"On the new gains PV went beyond its limit of {limits.pv_deviation:g}. {ADVICE}")
        # The lower quartile, because a spike on PV shakes OP for several scans.
        chatter = sorted(op_steps)[len(op_steps) // 4] if len(op_steps) == LEAST_SCANS else 0.0
        if chatter > max(3 * forecast.op_noise, 0.3 * limits.op_step):
            raise Worse(
                f"On the new gains OP jumps by {chatter:.3g} or more each scan, far above the prediction. {ADVICE}"
            )
        smooth += share * (guard.pv.level - smooth)
        # Coloured noise is a few times larger than it looks from scan to scan. Any more than that was not noise.
        noise = min(max(guard.pv.noise, at_rest), 3 * guard.pv.noise)
        swings.add(previous.time, smooth, max(4 * noise, 0.02 * limits.pv_deviation))
        least = max(8 * noise, 0.15 * limits.pv_deviation, 3 * forecast.sp_noise)
        _judge(swings, least, forecast.period)
        trace.append(smooth)
        if door.now() - started >= length:
            # A dead time that has grown holds up the answer to a nudge, and its echo for as long again.
            lately = trace[len(trace) // (3 if nudge else 2) :]
            unsettled = _spread(lately) > least / 2 or (nudge and _spread(trace) < least / 4)
        if not audited and len(op_steps) == LEAST_SCANS:
            audited = True
            await audit()
    await audit()
    return not unsettled


def _spread(values: list[float]) -> float:
    return max(values) - min(values)


async def _nudge(guard: Guard, forecast: Forecast) -> None:
    """One smooth half wave at the loop's own pace, made as a test makes its moves."""
    door, config, limits = guard.door, guard.config, guard.config.limits
    op, _ = operating_point(guard)
    if abs(op - guard.op.start) > largest_kick(config):
        return  # it has something to answer already, and a test's moves are measured from the starting OP
    height = NUDGE * min(limits.pv_deviation / forecast.pv_per_load, limits.op_step)
    height = math.copysign(height, sum(config.op_range) / 2 - op)
    if config.inject == "setpoint":
        # PV follows only part of so brief a move of SP.
        kp, most = config.to_gains(door.last.values).kp, 2 * NUDGE * limits.pv_deviation
        height = min(max(height / kp, -most), most)
    await guard.move(Move("watching", 0.0))
    started, length = door.now(), max(forecast.period / 2, 8 * door.scan)
    while (share := (door.now() - started) / length) < 1 and not guard.pv.breached:
        await guard.move(Move("watching", height * math.sin(math.pi * share)))
        await door.look()
    await guard.let_go()


def _judge(swings: Swings, least: float, period: float) -> None:
    """Raise on an oscillation that does not die away.

    Within its sensitivity bound a loop loses well over a tenth of its swing each cycle. A load gives one or two swings,
    a wandering one gives irregular swings, and a slow periodic one gives swings that are too long and do not grow.
    """
    sizes, durations = swings.latest(4)
    if len(sizes) == 4 and min(sizes[-2:]) > least and max(durations) < 1.6 * min(durations):
        growth = min(sizes[2] / sizes[0], sizes[3] / sizes[1])
        if growth > 1.15 or (growth > 0.9 and sum(durations) / 2 < 3 * period):
            how = "a growing" if growth > 1.15 else "a steady"
            raise Worse(f"On the new gains PV went into {how} oscillation, {sizes[-1]:.3g} from peak to peak. {ADVICE}")
