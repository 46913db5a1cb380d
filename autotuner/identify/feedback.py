"""Which signal drives which, by how well the past of one predicts the other (Granger, 1969)."""

import numpy as np

from autotuner.model.arrays import Floats

PAST = 4
MOST_ROWS = 20_000
FOLLOWS = 0.3


def prediction_errors(target: Floats, source: Floats, first_lag: int) -> tuple[Floats, Floats]:
    """Of `target` from its own past, and from that with `source` from `first_lag` samples ago and earlier."""
    rows = np.arange(PAST + first_lag, len(target), max(len(target) // MOST_ROWS, 1))[:, None]
    target, source = ((values - values.mean()) / (values.std() or 1.0) for values in (target, source))
    own = np.column_stack([np.ones(len(rows)), target[rows - np.arange(1, PAST + 1)]])
    both = np.column_stack([own, source[rows - np.arange(first_lag, first_lag + PAST + 1)]])
    now = target[rows[:, 0]]
    alone, helped = (now - past @ np.linalg.lstsq(past, now, rcond=None)[0] for past in (own, both))
    return alone, helped


def unexplained(target: Floats, source: Floats, first_lag: int) -> float:
    """The share of what is new in `target` that `source` does not account for."""
    if len(target) < 8 * PAST:
        return 1.0
    alone, helped = prediction_errors(target, source, first_lag)
    return float((np.mean(helped**2) + 1e-14) / (np.mean(alone**2) + 1e-14))


def is_stepped(op: Floats) -> bool:
    """OP is moved now and then, or between a few levels, as by a person, a relay or a test signal."""
    return bool(np.mean(np.diff(op) != 0) < 0.1 or len(np.unique(op)) <= 5)


def is_random(op: Floats, pv: Floats) -> bool:
    """OP is new at each sample and PV smooths it, as under a random test signal."""
    rough_op, rough_pv = (np.diff(values).var() / (2 * values.var() or 1.0) for values in (op, pv))
    return bool(0.4 < rough_op < 1.15 and rough_pv < 0.25)


def follows_pv(pv: Floats, op: Floats) -> bool:
    """A controller computed OP from PV."""
    return not (is_stepped(op) or is_random(op, pv)) and unexplained(op, pv, 0) < FOLLOWS


def answers_at_once(pv: Floats, op: Floats) -> bool:
    """In an open-loop test PV has already answered in the row that first shows a move, so OP moved before that row."""
    if len(pv) < 8 * PAST or not (is_stepped(op) or is_random(op, pv)):
        return False
    now, later = (float(np.mean(prediction_errors(pv, op, lag)[1] ** 2)) for lag in (0, 1))
    return now + 1e-10 < 0.5 * later
