"""The examples, and random cascades and groups on sluggish but stable gains."""

import tomllib
from pathlib import Path

import numpy as np

from sim import Scenario
from tests.runs.coupled.judge import growth

EXAMPLES = Path(__file__).parents[3] / "examples"
NAME = "UNIT"


def example(folder):
    return tomllib.loads((EXAMPLES / folder / "scenario.toml").read_text())


def _plant(random, gain, lag, delay):
    """First or second order, and now and then with a zero on either side."""
    second = lag * random.uniform(0.05, 0.6) if random.random() < 0.5 else 0.0
    zero = lag * random.uniform(-0.3, 0.4) if second and random.random() < 0.2 else 0.0
    return {"num": [gain * zero, gain], "den": [lag * second, lag + second, 1], "delay": delay}


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _noise(random, scan):
    noise = {"sigma": _between(random, 0.01, 0.08)}
    rough = {"lag": 2 * scan, "resolution": 0.01, "spike_rate": 0.003, "spike_size": 1.5}
    return noise | rough if random.random() < 0.25 else noise


def _sluggish(random, plant):
    """Between a fifth and most of what a cautious rule would give."""
    lag, late = (
        plant["den"][1],
        plant["delay"] + plant["den"][0] / plant["den"][1] + abs(plant["num"][0] / plant["num"][1]),
    )
    return {
        "kp": random.uniform(0.2, 0.8) * lag / (plant["num"][1] * max(3 * late, lag)),
        "ti": lag * random.uniform(0.8, 1.6),
    }


def _scenario(loops, table, seed):
    scenario = Scenario.model_validate({"loops": loops, "seed": seed, "tuner": table})
    return (
        scenario
        if growth(scenario, {name: loop.start.model_dump() for name, loop in scenario.loops.items()}) < 1
        else None
    )


def random_cascade(seed):
    random = np.random.default_rng([1, seed])
    while True:
        scan, lag = _between(random, 0.05, 2.0), _between(random, 4, 15)
        slower, apart = int(random.choice([1, 2, 4])), _between(random, 1.5, 8)
        signs, span = random.choice([-1, 1], 2), float(random.choice([100, 100, 40, 250]))
        inner = _plant(
            random,
            signs[0] * _between(random, 0.4, 2.5) * span / 100,
            lag * scan,
            lag * scan * random.uniform(0.05, 0.6),
        )
        outer = _plant(
            random,
            signs[1] * _between(random, 0.4, 4) * 100 / span,
            apart * lag * scan,
            apart * lag * scan * random.uniform(0.02, 0.5),
        )
        seen = outer | {"num": [each * span / 100 for each in outer["num"]], "delay": outer["delay"] + 3 * lag * scan}
        loops = {
            "INNER": {"plant": inner, "scan": scan, "start": _sluggish(random, inner), "pv_range": [0, span]},
            "OUTER": {"plant": outer, "scan": slower * scan, "start": _sluggish(random, seen), "inner": "INNER"},
        }
        _roughen(random, loops, apart * lag * scan)
        goal = {"structure": str(random.choice(["pi", "pid"]))}
        if scenario := _scenario(loops, {"cascades": {NAME: {"inner": "INNER", "outer": "OUTER", "goal": goal}}}, seed):
            return scenario


def random_group(seed):
    """Mostly two to four loops; every 25th has six or eight. The relative gains range from mild to about 4."""
    random = np.random.default_rng([2, seed])
    size = {24: 6, 49: 8}.get(seed % 50, (2, 2, 3, 2, 4)[seed % 5])
    names = [f"L{i + 1}" for i in range(size)]
    while True:
        scan, strength = _between(random, 0.05, 2.0), random.uniform(0.3, 1.0) / (size - 1) ** 0.6
        mix = np.eye(size) + strength * random.uniform(0.4, 1.1, (size, size)) * (1 - np.eye(size)) * random.choice(
            [1, 1, -1, 0], (size, size), p=[0.35, 0.3, 0.25, 0.1]
        )
        relative = np.diag(np.linalg.inv(mix))
        if not ((relative > 0.4) & (relative < 4)).all():
            continue
        gains = mix * [random.choice([-1, 1]) * _between(random, 0.5, 2.5) for _ in names]
        lags, loops = [scan * _between(random, 8, 25) for _ in names], {}
        for i, name in enumerate(names):
            row = [
                _plant(
                    random,
                    gains[i, j],
                    lags[i] * (1 if i == j else random.uniform(0.7, 1.8)),
                    lags[i] * random.uniform(0.08, 0.5 if i == j else 0.8),
                )
                for j in range(size)
            ]
            couplings = {names[j]: plant for j, plant in enumerate(row) if j != i and mix[i, j]}
            slower = 2 if i == 1 and seed % 4 == 0 else 1
            loops[name] = {
                "plant": row[i],
                "couplings": couplings,
                "scan": slower * scan,
                "start": _sluggish(random, row[i]),
            }
        _roughen(random, loops, max(lags))
        goal = {"structure": str(random.choice(["pi", "pid"])), "ms": float(random.choice([1.4, 1.6, 2.0]))}
        if scenario := _scenario(loops, {"groups": {NAME: {"loops": names, "goal": goal}}}, seed):
            return scenario


def _roughen(random, loops, lag):
    """Noise on every PV, and in a third of the cases a load in mid-test."""
    for loop in loops.values():
        loop["noise"] = _noise(random, loop["scan"])
    if random.random() < 1 / 3:
        first = next(iter(loops.values()))
        span = first.get("pv_range", [0, 100])[1]
        first["loads"] = [[lag * random.uniform(2, 10), 0.004 * span / first["plant"]["num"][1]]]
