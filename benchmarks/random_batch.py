"""Writes a batch of random plants that no part of the tuner was developed on.

    python -m benchmarks.random_batch --count 100 --seed 1 [--rough] > random.json && autotuner bench random.json

Up to four lags over two decades, with dead time and, by chance, an integrator, ringing, a lead, an inverse response
or a negative gain. Ultimate gains run from 0.5 to 12, which is wider than in the bundled batches.
"""

import argparse
import json
from typing import Any

import numpy as np

from autotuner.analysis.margins import margins, ultimate
from autotuner.design.tuning import design
from autotuner.errors import Refusal
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _shape(random: np.random.Generator) -> Plant:
    unit = _between(random, 0.5, 200)
    lags = [unit * _between(random, 0.1, 10) for _ in range(random.integers(1, 5))]
    den, num = np.poly(-1 / np.array(lags)) * np.prod(lags), [1.0]
    if random.random() < 0.2:
        den = np.polymul(den, [unit, 0.0])
    elif random.random() < 0.2:
        den = np.polymul(den, [unit**2, 2 * random.uniform(0.3, 0.8) * unit, 1.0])
    if len(den) > 2 and random.random() < 0.3:
        num = [random.choice([-0.5, 0.5]) * max(lags) * random.uniform(0.2, 1), 1.0]
    return Plant(tuple(num), tuple(den), unit * _between(random, 0.05, 3))


def random_row(random: np.random.Generator, label: str, rough: bool) -> dict[str, Any]:
    while True:
        shape = _shape(random)
        continuous = ultimate(shape, None)
        assert continuous
        scan = float(f"{continuous.tu / _between(random, 40, 250):.2g}")
        sign, ku = (-1.0 if random.random() < 0.2 else 1.0), _between(random, 0.5, 12)
        plant = shape.scaled(gain=sign * continuous.ku / ku)
        try:
            best = design(plant, Block(scan), Goal(structure="pi")).gains
        except Refusal:
            continue
        start = Gains(best.kp * random.uniform(0.25, 0.7), best.ti * random.uniform(1.5, 4))
        if margins(plant, start, Block(scan)).stable:
            break
    row = {"id": label, "plant": plant.as_dict(), "scan": scan, "start": start.as_dict(), "noise": {"sigma": 0.05}}
    if rough:
        size = min(0.7 * max(abs(start.kp), 0.0 if plant.integrators else 1 / abs(plant.gain)), 2.0)
        times = (-random.uniform(0.4, 1.2), random.uniform(1, 3))
        row["loads"] = [[time * continuous.tu, float(random.choice([-size, size]))] for time in times]
        row["noise"] = {"sigma": 0.1, "lag": 2 * scan, "resolution": 0.05, "spike_rate": 0.003, "spike_size": 1.0}
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rough", action="store_true")
    asked = parser.parse_args()
    generator = np.random.default_rng(asked.seed)
    rows = (random_row(generator, f"R{asked.seed}-{number}", asked.rough) for number in range(asked.count))
    print("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]")
