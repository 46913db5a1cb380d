"""Finds the parts of a long record that can teach a model, and leaves out those that would mislead it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d

from autotuner.identify import grid
from autotuner.identify.feedback import FOLLOWS, follows_pv, is_random, is_stepped, prediction_errors, unexplained
from autotuner.identify.fit import FEWEST_SAMPLES
from autotuner.identify.health.oscillation import autocorrelation
from autotuner.identify.spans import spans
from autotuner.identify.trace import resolution, sample_noise, scatter
from autotuner.model.arrays import Flags, Floats
from autotuner.model.record import Record

DWELL = 20  # samples at one value, beyond which a limit or a frozen reading is more than a touch
GAP = 10  # usual intervals
WHOLE = 4000  # a stretch up to this many samples is fitted as it is
PIECE = 8000


@dataclass(frozen=True, eq=False)
class Stretch:
    record: Record
    moves: Floats
    """At each sample, the size in OP units of whatever moved the loop from outside."""

    @property
    def worth(self) -> float:
        """Grows with the size of the moves, and with their number and the time to see their effect up to a point."""
        moved = np.flatnonzero(self.moves)
        return float(self.moves.max() * min(len(moved), 16) ** 0.25 * min(len(self.moves) - moved[0], 500) ** 0.5)

    def part(self, span: slice) -> "Stretch":
        return Stretch(grid.part(self.record, span), self.moves[span])


def frozen(pv: Floats) -> Flags:
    """A lively PV that stops dead has met the end of its range, or its transmitter has hung."""
    found, steps = np.zeros(len(pv), bool), np.diff(pv)
    least = 2.5 * resolution(pv[np.isfinite(pv)])
    for run in spans(steps == 0, DWELL):
        before = steps[max(run.start - 12, 0) : run.start]
        if len(before) == 12 and np.mean(before != 0) > 0.7 and np.median(np.abs(before)) > least:
            # A PV free of noise may also come to rest, but gently.
            noisy = np.count_nonzero(before[1:] * before[:-1] < 0) >= 3
            abrupt = abs(before[-2]) > max(0.5 * np.median(np.abs(before)), 2e-3 * (np.nanmax(pv) - np.nanmin(pv)))
            found[run.start : run.stop + 1] = noisy or abrupt
    return found


def saturated(op: Floats, op_range: tuple[float, float], automatic: Flags | None) -> Flags:
    """A controller's OP resting on a limit. A step to 0 or 100 in manual is a fair test, and stays in."""
    found, moving = np.zeros(len(op), bool), np.diff(op) != 0
    for limit in {*op_range, float(np.nanmin(op)), float(np.nanmax(op))}:
        for run in spans(op == limit, DWELL):
            before, after = moving[max(run.start - 10, 0) : run.start], moving[run.stop : run.stop + 10]
            sides = [len(side) > 5 and side.mean() > 0.7 for side in (before, after)]
            controlled = automatic is None or automatic[run].all()
            found[run] = controlled and (any(sides) if limit in op_range else all(sides))
    return found


def unbroken(time: Floats, pv: Floats, unusable: Flags, skipped: Flags) -> list[slice]:
    """Spans between unusable samples and gaps. `skipped` samples are bridged while they are few."""
    rows = np.flatnonzero(~(unusable | skipped))
    if len(rows) < 2:
        return []
    steps, waits = np.abs(np.diff(pv[rows])), np.diff(time[rows])
    usual = float(np.median(waits))
    # A wait after which PV is where it was may be a quiet time in a record that is stored on change.
    lost = (steps > 3 * np.quantile(steps, 0.9)) | (np.diff(rows) > 1) | (waits > 2 * usual * len(rows))
    cuts = ((waits > GAP * usual) & lost & (waits > 2e-3 * usual * min(len(rows), 10_000))) | (
        np.diff(np.cumsum(unusable)[rows]) > 0
    )
    pieces = np.split(rows, np.flatnonzero(cuts) + 1)
    return [slice(int(piece[0]), int(piece[-1]) + 1) for piece in pieces if len(piece) >= FEWEST_SAMPLES]


def outside_moves(record: Record, automatic: Flags | None) -> Floats:
    """Zero where OP only answered PV. Such data fit the controller's inverse as well as they fit the plant."""
    op, pv, sp = record.op, record.pv, record.sp
    steps = np.abs(np.diff(op, prepend=op[0]))
    known = bool(np.isfinite(sp).all())
    error = sp - pv
    held = known and abs(float(np.median(error))) < 0.5 * float(error.std()) + resolution(pv) + 3 * sample_noise(pv)
    closed = held or (automatic is not None and bool(automatic.any()))
    if is_stepped(op) and not (closed and np.median(steps[steps > 0] if steps.any() else 0) < 0.1 * np.ptp(op)):
        return steps if automatic is None or len(np.unique(op)) <= 3 or known else steps * ~automatic
    # A controller whose data were filtered or averaged for storage explains its OP less well, so SP lowers the bar.
    doubt = unexplained(op, np.asarray(pv - sp) if known else pv, 0) if closed else 1.0
    if is_random(op, pv) or not (doubt < 2.5 * FOLLOWS or is_stepped(op) or follows_pv(pv, op)):
        return steps
    moves = np.zeros(len(op))
    if known:
        change = np.abs(np.diff(sp, prepend=sp[0])) * (np.ptp(sp) > 2 * sample_noise(pv))
        if change.any():
            moves = change / change.max() * float(np.ptp(op)) * min(float(np.ptp(sp) / (np.ptp(pv) or 1.0)), 1.0)
    elif len(op) < 20_000:
        kicks = np.abs(prediction_errors(op, pv, 0)[1]) * op.std()
        moves[len(op) - len(kicks) :] = kicks * (kicks > max(12 * scatter(kicks), 0.05 * float(np.ptp(op))))
    # In manual, OP jumps and then stands exactly still, away from its limits.
    still = np.append(maximum_filter1d(steps, 8, origin=-4)[1:] == 0, False) & (steps > 0.1 * np.ptp(op))
    by_hand = still & (op > op.min()) & (op < op.max()) if automatic is None else ~automatic
    if automatic is None and not closed:
        by_hand = still
    return np.asarray(np.maximum(moves, steps * by_hand))


def informative(stretch: Stretch) -> list[Stretch]:
    """The parts around the moves, each long enough to show the response."""
    count = len(stretch.moves)
    if not stretch.moves.any():
        return []
    if count <= WHOLE:
        return [stretch]
    reach = max(WHOLE // 8, 8 * _settling(stretch))
    marked = stretch.moves > 0.02 * stretch.moves.max()
    near = maximum_filter1d(marked, reach + reach // 4, origin=(reach + reach // 4) // 2 - reach // 4)
    parts = []
    for span in spans(near.astype(bool), FEWEST_SAMPLES):
        part = stretch.part(span)
        size = max(PIECE, 100 * max(_memory(part.record.pv), _memory(part.record.op)))
        edges = np.linspace(0, len(part.moves), max(len(part.moves) // size, 1) + 1).astype(int).tolist()
        parts += [part.part(slice(first, end)) for first, end in pairwise(edges)]
    return [part for part in parts if part.moves.any()]


def _settling(stretch: Stretch) -> int:
    """Roughly the samples that PV takes to stop spreading after the largest move."""
    pv, start = stretch.record.pv, int(stretch.moves[: int(0.9 * len(stretch.moves))].argmax())
    least, length = 12 * sample_noise(pv[start:]) + 3 * resolution(pv), 16
    while start + length < len(pv):
        spread = float(np.ptp(pv[start : start + length]))
        if spread > least and np.ptp(pv[start : start + 3 * length]) < 1.25 * spread:
            break
        length *= 2
    return length


def _memory(values: Floats) -> int:
    """The lag at which a signal has lost half its likeness to itself."""
    return int(np.argmax(autocorrelation(values) < 0.5))


def halves(moves: Sequence[Floats]) -> list[slice]:
    """Two parts that each hold a fair move of every input, parted near the middle. Empty if there are none."""
    count = len(moves[0])
    fair = [np.flatnonzero(each[:-FEWEST_SAMPLES] > 0.2 * each.max()) for each in moves]
    if not all(map(len, fair)):
        return []
    # Each part needs some samples before its first move, and more after its last.
    earliest = max(int(each[0]) for each in fair) + max(count // 5, 2 * FEWEST_SAMPLES)
    latest = min(int(each[-1]) for each in fair) - max(count // 25, 8)
    cut = min(max(count // 2, earliest), latest)
    return [slice(0, cut), slice(cut, count)] if earliest <= cut < 0.85 * count else []
