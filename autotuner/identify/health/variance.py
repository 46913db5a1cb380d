"""How much of a loop's error a better controller could have foreseen."""

import numpy as np

from autotuner.model.arrays import Floats

PAST = 20
MOST_ROWS = 20_000


def variance_index(error: Floats, delay: int) -> float | None:
    """The share of the mean square error that no controller could remove, with a dead time of `delay` samples.

    Harris's index (1989), by the regression of Desborough and Harris (1992): what the errors of a dead time ago do not
    predict. An offset counts as error.
    """
    lags = delay + np.unique(np.concatenate([np.arange(PAST // 2), np.arange(PAST // 2) * max(delay // 3, 2)]))
    rows = np.arange(lags[-1], len(error), max(len(error) // MOST_ROWS, 1))
    if len(rows) < max(5 * PAST, 3 * delay) or not error[rows].any():
        return None
    past, now = error[rows[:, None] - lags], error[rows]
    left = now - past @ np.linalg.lstsq(past, now, rcond=1e-9)[0]
    return min(float(left @ left / (now @ now)) * len(rows) / (len(rows) - len(lags)), 1.0)
