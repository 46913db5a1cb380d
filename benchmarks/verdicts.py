"""Compares the stability verdict with closed-loop roots on random loops.

    python -m benchmarks.verdicts [COUNT] [SEED]

The roots are the eigenvalues of a state-space loop that shares no code with the product. A sampled dead time is a
shift register; a continuous one is a transport equation on Chebyshev points.
"""

import sys
import time
from collections import Counter

import numpy as np
from scipy import linalg, signal

from autotuner.analysis.margins import margins
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant

ON_THE_BOUNDARY = 1e-8


def random_loop(rng):
    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    kind = rng.choice(["lags", "integrating", "double integrator", "unstable", "resonant", "undamped", "conditional"])
    den, num = np.ones(1), np.ones(1)
    for _ in range(rng.integers(kind == "lags", 4)):
        den = np.polymul(den, [spread(0.02, 3), 1])
    extra = {
        "lags": [1],
        "integrating": [1, 0],
        "double integrator": [1, 0, 0],
        "unstable": [spread(1, 30), -1] if rng.random() < 0.7 else [1, -spread(0.01, 0.3), 1],
        "resonant": [spread(0.01, 1), spread(0.001, 0.1), 1],
        "undamped": [1, 0, 1],
        "conditional": np.poly([-0.03] * 3),
    }[kind]
    den = np.polymul(den, extra)
    if kind == "conditional":
        num = np.poly([-spread(0.1, 0.5)] * 2)
    elif rng.random() < 0.35:
        num = np.array([spread(0.05, 5) * rng.choice([1, 1, -1]), 1])
    delay = 0.0 if rng.random() < 0.2 else spread(0.01, 2)
    scan = None if rng.random() < 0.4 else max(delay / 60, spread(0.005, 0.5))
    omega = spread(0.1, 4)
    kp = (
        spread(0.1, 3)
        * abs(np.polyval(den, 1j * omega) / np.polyval(num, 1j * omega))
        * (1 if rng.random() < 0.93 else -1)
    )
    ti, td = spread(0.5, 50) / omega * (rng.random() < 0.85), spread(0.05, 2) / omega * (rng.random() < 0.6)
    unit, gain = spread(1e-2, 1e3), spread(1e-3, 1e3) * rng.choice([1, -1])
    num, den = (each * unit ** np.arange(len(each))[::-1] for each in (num, den))
    plant = Plant(num * gain, den, delay * unit)
    return str(kind), unit, plant, Gains(kp / gain, ti * unit, td * unit), Block(scan and scan * unit)


def _chain(first, second):
    (a1, b1, c1, d1), (a2, b2, c2, d2) = first, second
    a = np.block([[a1, np.zeros((len(a1), len(a2)))], [b2 @ c1, a2]])
    return a, np.vstack([b1, b2 @ d1]), np.hstack([d2 @ c1, c2]), d2 @ d1


def _controller(kp, ti, td, scan):
    """States: the integral and the derivative filter, where they exist."""
    lag = td / 10
    if scan:
        memory, rate = lag / (lag + scan), kp * td / (lag + scan)
        parts = [(1.0, kp * scan / ti, kp * scan / ti)] if ti else []
        parts += [(memory, rate * (memory - 1), rate)] if td else []
    else:
        parts = ([(0.0, kp / ti, 0.0)] if ti else []) + ([(-1 / lag, -kp * td / lag**2, kp * td / lag)] if td else [])
    poles, outputs, direct = np.array(parts).reshape(-1, 3).T
    return np.diag(poles), np.ones((len(poles), 1)), outputs[None, :], np.array([[kp + direct.sum()]])


def _transport(delay, points=70):
    x = np.cos(np.pi * np.arange(points + 1) / points)
    weights = np.r_[2, np.ones(points - 1), 2] * (-1.0) ** np.arange(points + 1)
    slopes = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(points + 1))
    slopes = (slopes - np.diag(slopes.sum(axis=1))) * 2 / delay
    return slopes[1:, 1:], slopes[1:, :1], np.eye(points)[-1:], np.zeros((1, 1))


def _held(a, b, c, d, delay, scan):
    whole, part = divmod(delay / scan + 1e-9, 1.0)
    n, size = len(a), int(whole) + 1
    joint = np.block([[a, b], [np.zeros((1, n + 1))]]) * scan
    late, early = linalg.expm(joint * (1 - part)), linalg.expm(joint * part)
    # The states after the plant's are the last OPs, newest first.
    step = linalg.block_diag(late[:n, :n] @ early[:n, :n], np.eye(size, k=-1))
    entry = np.eye(n + size)[:, n : n + 1].copy()
    step[:n, -1] = late[:n, :n] @ early[:n, n]
    (step[:n, -2] if size > 1 else entry[:n, 0])[:] = late[:n, n]
    return step, entry, np.hstack([c, np.zeros((1, size - 1)), d]), np.zeros((1, 1))


def growth(plant, gains, block, unit=1.0):
    """Positive if the closed loop has an unstable root. `unit` is the loop's time scale."""
    num, den = (np.array(each) / unit ** np.arange(len(each))[::-1] for each in (plant.num, plant.den))
    size = abs(num).max()
    process = signal.tf2ss(num / size, den)
    scan, delay = block.scan and block.scan / unit, plant.delay / unit
    if scan:
        process = _held(*process, delay, scan)
    elif delay:
        process = _chain(_transport(delay), process)
    a, b, c, d = _chain(_controller(gains.kp * size, gains.ti / unit, gains.td / unit, scan), process)
    if delay and not scan and len(num) == len(den) and abs(num[0] / den[0] * gains.kp) * (11 if gains.td else 1) > 1:
        return 1.0  # an endless chain of unstable roots, too far out for the points to show
    roots = np.linalg.eigvals(a - b @ c / (1 + d))
    return abs(roots).max() - 1 if scan else roots.real.max()


def compare(count, seed=0):
    rng, tally, wrong = np.random.default_rng(seed), Counter(), []
    while tally["loops"] < count:
        kind, unit, plant, gains, block = random_loop(rng)
        truth = growth(plant, gains, block, unit)
        if abs(truth) < ON_THE_BOUNDARY:
            tally["left out, a root on the boundary"] += 1
            continue
        found = margins(plant, gains, block)
        features = {
            "loops": True,
            kind: True,
            "sampled": block.scan,
            "negative gain": plant.sign < 0,
            "several crossovers": len(found.crossovers) > 1,
            "stable": truth < 0,
            "stable, open loop unstable": truth < 0 and kind == "unstable",
            "conditionally stable": found.gm_down,
            "false stable": found.stable and truth > 0,
            "false unstable": not found.stable and truth < 0,
        }
        tally.update({name: int(bool(present)) for name, present in features.items()})
        if found.stable != (truth < 0):
            wrong.append((plant, gains, block, truth))
    return tally, wrong


if __name__ == "__main__":
    started = time.process_time()
    tally, wrong = compare(*map(int, sys.argv[1:] or [10_000]))
    for name, number in tally.most_common():
        print(f"{number:7}  {name}")
    print(*wrong, f"{time.process_time() - started:.0f} s of CPU", sep="\n")
    sys.exit(bool(wrong))
