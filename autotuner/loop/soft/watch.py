"""Signs that a soft controller is not doing its job, beyond those that stop a test."""

from collections import deque
from dataclasses import dataclass
from statistics import median

from autotuner.loop.excursion import LONGEST_SPIKE, Excursion
from autotuner.loop.stops import Abort
from autotuner.model.record import Sample

SWINGS = 10
RESPONSES_OF_HUNTING = 25
RESPONSES_OF_STILLNESS = 5


@dataclass(frozen=True)
class Expected:
    band: float
    """How far PV may be from SP."""
    swing: float
    """A move of OP that is more than noise, and that PV must answer."""
    response_time: float


class SoftWatch:
    def __init__(self, expected: Expected, first: Sample) -> None:
        self._expected, self._last = expected, first
        self._outside = Excursion(expected.band)
        self._outside.anchor(0.0)
        self._low = self._high = first.sp
        self._recent: deque[float] = deque([first.pv], maxlen=2 * LONGEST_SPIKE + 1)
        self._turns: deque[float] = deque(maxlen=SWINGS)
        self._furthest, self._heading = first.op, 1.0
        self._still_from = first.op
        self._pushed_at: float | None = None

    def check(self, sample: Sample, sp: float) -> None:
        self._check_band(sample, sp)
        self._check_hunting(sample)
        self._check_answers(sample)
        self._last = sample

    def _check_band(self, sample: Sample, sp: float) -> None:
        """After a change of SP, PV may be anywhere on the part of the way that it has still to go."""
        if not self._low <= sp <= self._high:
            self._turns.clear()
        self._recent.append(sample.pv)
        reached = median(self._recent)
        self._low, self._high = min(sp, max(self._low, reached)), max(sp, min(self._high, reached))
        self._outside.add(sample.pv - min(max(sample.pv, self._low), self._high))
        if self._outside.breached:
            raise Abort(
                f"PV reached {sample.pv:.4g} with SP at {sp:.4g}, outside the band of {self._expected.band:g}. "
                "If a load did that, raise --band. If not, the model no longer fits: tune again."
            )

    def _check_hunting(self, sample: Sample) -> None:
        back = (self._furthest - sample.op) * self._heading
        if back > self._expected.swing:
            self._heading = -self._heading
            self._turns.append(sample.time)
        if not 0 <= back <= self._expected.swing:
            self._furthest = sample.op
        window = RESPONSES_OF_HUNTING * self._expected.response_time
        if len(self._turns) == SWINGS and self._turns[-1] - self._turns[0] < window:
            raise Abort(
                f"OP is hunting: it swung by over {self._expected.swing:.3g} {SWINGS} times in "
                f"{self._turns[-1] - self._turns[0]:.3g} s. The model may no longer fit: tune again."
            )

    def _check_answers(self, sample: Sample) -> None:
        if sample.pv != self._last.pv:
            self._still_from, self._pushed_at = sample.op, None
        elif self._pushed_at is None:
            self._pushed_at = sample.time if abs(sample.op - self._still_from) > self._expected.swing else None
        elif sample.time - self._pushed_at > RESPONSES_OF_STILLNESS * self._expected.response_time:
            raise Abort(
                f"PV is frozen: it has stayed at {sample.pv:g} though OP moved. Check the transmitter and the valve."
            )
