"""How often `fit` gives good gains from sound records and none from others: python -m benchmarks.recorded_fits"""

import sys
from collections import Counter

import numpy as np

from autotuner.analysis.margins import peaks
from autotuner.model.plant import Plant
from autotuner.runs.recorded.fitting import fit_file
from autotuner.runs.recorded.options import FileOptions
from tests.identify.records import table
from tests.identify.routine import PLANTS, draw_plant, simulate

SOUND = ("one step", "steps in manual", "SP moves", "SP moves, wandering load")
UNSOUND = ("loads only", "loads only, no SP column", "sticking valve")
SAMPLES = 900


def trial(case: str, kind: str, seed: int) -> str:
    random = np.random.default_rng([seed, PLANTS.index(kind), *case.encode()])
    plant, gains = draw_plant(kind, random)
    loop = {"plant": plant, "start": gains, "noise": {"sigma": random.uniform(0.02, 0.15), "resolution": 0.01}}
    times = (SAMPLES * (np.array([0.1, 0.4, 0.7]) + random.uniform(-0.08, 0.08, 3))).tolist()
    size = 0.5 if kind == "level" else 5.0  # of OP in manual; a level must not overflow
    moves = [(at, "sp", 50 + way * random.uniform(2, 5)) for at, way in zip(times, (1, -1, 1), strict=True)]
    if case in SOUND[:2]:
        moves = [(at, "op", 50 + way * size) for at, way in zip(times, (1, -1, 0), strict=True)]
        loop, moves = loop | {"mode": "manual"}, moves[: 1 if case == "one step" else 3]
    if "load" in case:
        loop["wander"] = {"sigma": random.uniform(0.3, 1), "lag": 200}
    if "only" in case:
        loop["loads"], moves = [[times[0], 4], [times[2], -3]], []
    if case == "sticking valve":
        loop["valve"] = {"stiction": random.uniform(2, 5)}
    trend = simulate(SAMPLES, moves, seed, **loop)
    columns = [trend.time, np.round(trend.op, 3), trend.measured, trend.sp][: 3 if "no SP" in case else 4]
    result = fit_file(table(",".join(["time", "op", "pv", "sp"][: len(columns)]), *columns).encode(), "", FileOptions())
    if result.gains is None:
        outcome = "refused"
    else:
        peak = peaks([Plant(**plant)], result.gains, result.block)[0]
        outcome = "peak <= 1.5" if peak <= 1.5 else "peak <= 2" if peak <= 2 else "PEAK > 2"
    if outcome != ("peak <= 1.5" if case in SOUND else "refused"):
        print(f"  {case}, {kind}, {seed}: {outcome} {result.reason or ''}"[:170], file=sys.stderr)
    return outcome


def main(first: int = 100, seeds: int = 3) -> None:
    for case in (*SOUND, *UNSOUND):
        outcomes = Counter(trial(case, kind, seed) for kind in PLANTS for seed in range(first, first + seeds))
        print(f"{case:28}{dict(outcomes)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
