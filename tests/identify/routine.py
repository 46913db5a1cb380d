"""Routine data from simulated loops, well and ill, drawn at random from a seed."""

import numpy as np

from autotuner.analysis.margins import ultimate
from autotuner.identify.health.diagnosis import History
from autotuner.model.plant import Plant
from sim import Plc, Scenario

PLANTS = ("flow", "temperature", "level", "dead time")
STICKING = ("stick-slip", "partial slip", "sticks, with SP moves")
OSCILLATING = ("gain too high", "sine load", "OP cycling between limits")
QUIET = ("noise only", "wandering load", "load steps", "SP moves", "SP moves and loads", "sluggish")


def simulate(seconds, moves=(), seed=0, **loop):
    """The trend of one loop. `moves` are (time, tag, value) by an operator."""
    faults = [{"kind": "operator", "at": at, "tag": tag, "value": value} for at, tag, value in moves]
    plc = Plc(Scenario.model_validate({"loops": {"L": {"scan": 1.0} | loop}, "faults": faults, "seed": seed}))
    plc.run_for(seconds)
    return plc["L"].trend()


def draw_plant(kind, random):
    """The plant, and PI gains for it by Skogestad's rule with a closed loop 1.5 to 3 dead times long."""
    gain, ease = random.choice([-1, 1]) * random.uniform(0.5, 2), random.uniform(2.5, 4)
    lag, delay = {"flow": (3, 1), "temperature": (40, 4), "level": (30, 2), "dead time": (5, 10)}[kind]
    lag, delay = lag * random.uniform(0.6, 1.5), delay * random.uniform(0.6, 1.5)
    slow = ease * (delay + (lag / 20 if kind == "temperature" else 0) + 0.5)
    den = {"level": [lag, 0], "temperature": np.polymul([lag, 1], [lag / 10, 1]).tolist()}.get(kind, [lag, 1])
    gains = {"kp": lag / (gain * slow), "ti": 4 * slow if kind == "level" else min(lag, 4 * slow)}
    return {"num": [gain], "den": den, "delay": delay}, gains


def routine(case, kind, seed, samples=3000):
    random = np.random.default_rng([seed, PLANTS.index(kind), *case.encode()])
    plant, gains = draw_plant(kind, random)
    point = ultimate(Plant(**plant), 1.0)
    band = random.uniform(1, 5)
    loop = {"plant": plant, "start": gains, "noise": {"sigma": random.uniform(0.02, 0.1), "lag": random.choice([0, 2])}}
    times = np.sort(random.uniform(0.1, 0.9, 4) * samples).tolist()
    moves = [(at, "sp", 50 + random.uniform(-5, 5)) for at in times] if "SP moves" in case else []
    loop["wander"] = {"sigma": 0.1, "lag": 100}
    if case in STICKING:
        slip = random.uniform(0.3, 0.8) * band if case == "partial slip" else band
        loop |= {"valve": {"stiction": band, "slip": slip}, "loads": [[0, 0.4 * band]]}
    elif case == "gain too high":
        loop["start"] = {"kp": random.uniform(0.9, 0.96) * point.ku, "ti": 20 * point.tu}
    elif case == "OP cycling between limits":
        loop["start"] = {"kp": random.uniform(1.1, 1.5) * point.ku, "ti": 5 * point.tu}
        loop |= {"op_range": [40, 60]}
    elif case == "sine load":
        loop["sine"] = {"amplitude": random.uniform(2, 5), "period": random.uniform(30, 300)}
    elif case == "noise only":
        del loop["wander"]
    elif case in ("wandering load", "sluggish"):
        loop["wander"] = {"sigma": random.uniform(1, 3), "lag": random.uniform(30, 500)}
        if case == "sluggish":
            loop["start"] = {"kp": gains["kp"] / 5, "ti": gains["ti"] * 8}
    elif case == "SP moves and loads":
        loop["wander"] = {"sigma": random.uniform(0.5, 2), "lag": random.uniform(100, 1000)}
        loop["loads"] = [[random.uniform(0, samples), random.uniform(-5, 5)] for _ in range(2)]
    elif case == "load steps":
        loop["loads"] = [[at, random.uniform(-5, 5)] for at in times]
    trend = simulate(samples, moves, seed, **loop)
    return History(trend.time, trend.measured, trend.sp, trend.op), tuple(loop.get("op_range", (0, 100)))
