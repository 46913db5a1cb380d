"""Records of known plants, and ways to write them to a file."""

from datetime import datetime, timedelta

import numpy as np
from scipy.linalg import expm

from autotuner.identify.files.hints import Hints
from autotuner.identify.files.reading import read_recording


def respond(op, gain=2.0, lag=20.0, delay=4):
    """A first-order plant's exact answer to an OP that is held for a second at a time, from rest at op[0]."""
    memory, pv = np.exp(-1 / lag), np.zeros(len(op))
    for k in range(delay + 1, len(op)):
        pv[k] = memory * pv[k - 1] + gain * (1 - memory) * (op[k - 1 - delay] - op[0])
    return pv


def respond_any(op, num, den):
    order = len(den) - 1
    system = np.eye(order + 1, k=1)
    system[order - 1, :order] = -np.array(den[:0:-1]) / den[0]
    advance, state, pv = expm(system)[:order], np.zeros(order), np.zeros(len(op))
    for k in range(len(op)):
        pv[k] = np.dot(num[::-1], state[: len(num)]) / den[0]
        state = advance @ np.append(state, op[k] - op[0])
    return pv


def steps(count, *moves, level=40.0):
    op = np.full(count, level)
    for at, to in moves:
        op[at:] = to
    return op


def noise(count, sigma=0.05, seed=0):
    return sigma * np.random.default_rng(seed).standard_normal(count)


def table(header, *columns, mark=",", end="\n"):
    rows = [header] if header else []
    rows += [mark.join(v if isinstance(v, str) else f"{v:.15g}" for v in row) for row in zip(*columns, strict=True)]
    return end.join(rows) + end


def stamps(seconds, pattern="%Y-%m-%d %H:%M:%S", start=datetime(2024, 3, 5, 23, 58)):
    return [(start + timedelta(seconds=float(second))).strftime(pattern) for second in seconds]


def read(content, **hints):
    return read_recording(content.encode() if isinstance(content, str) else content, "a.csv", Hints(**hints))
