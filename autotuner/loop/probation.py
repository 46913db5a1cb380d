"""Watches a loop on its new gains, and objects if it does worse than predicted."""

from collections import deque
from collections.abc import Awaitable, Callable
from itertools import pairwise

from autotuner.loop.excursion import Excursion
from autotuner.loop.guard import Guard
from autotuner.loop.stops import Worse
from autotuner.loop.writeback import Forecast

PERIODS = 3
LEAST_SCANS = 30
EXTENSION = 3
"""A watch runs up to this many times longer while PV is still moving."""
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


async def watch(guard: Guard, forecast: Forecast, audit: Callable[[], Awaitable[None]]) -> None:
    """Return when the loop has behaved for a few of its periods. Raise `Worse` if it does not.

    `audit` is a further judge. It is asked early, before a misread setting has done harm, and at the end.
    """
    door, limits = guard.door, guard.config.limits
    guard.show("watching")
    started, length = door.now(), max(PERIODS * forecast.period, LEAST_SCANS * door.scan)
    # Moving from where it started towards SP is PV's job, so only what lies beyond the two counts.
    low, high = sorted((guard.pv.start, door.last["sp"]))
    beyond, swings, op_steps = Excursion(limits.pv_deviation), Swings(), deque[float](maxlen=LEAST_SCANS)
    beyond.anchor(0.0)
    smooth, share = guard.pv.level, min(1.0, 16 * door.scan / forecast.period)
    lately = deque[float](maxlen=round(length / 2 / door.scan))
    await guard.fresh()
    previous, unsettled, audited = guard.samples[-1], False, False
    while door.now() - started < length * (EXTENSION if unsettled else 1):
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
        swings.add(previous.time, smooth, max(4 * guard.pv.noise, 0.02 * limits.pv_deviation))
        least = max(8 * guard.pv.noise, 0.15 * limits.pv_deviation)
        _judge(swings, least, forecast.period)
        lately.append(smooth)
        unsettled = door.now() - started >= length and max(lately) - min(lately) > least / 2
        if not audited and len(op_steps) == LEAST_SCANS:
            audited = True
            await audit()
    await audit()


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
