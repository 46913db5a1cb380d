"""The table of docs/benchmarks.md: each line pools `autotuner bench` over its seeds.

python -m benchmarks.batches [--jobs N] [WORD ...]      # only the lines that contain a WORD
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.random_batch import random_row

LINES = (
    ("standard", 3),
    ("rough", 3),
    ("standard --inject setpoint", 3),
    ("standard --structure pi", 3),
    ("standard --inject setpoint --sp-step 3", 1),
    ("random", 1),
    ("random-rough", 1),
    *((f"standard --method {rule}", 1) for rule in ("ziegler-nichols", "tyreus-luyben", "simc", "amigo", "lambda")),
)
RANDOM_PLANTS, RANDOM_SEED = 60, 7


def results(line: str, seeds: int, jobs: list[str], folder: Path) -> list[dict[str, Any]]:
    batch, *options = line.split()
    if batch.startswith("random"):
        random = np.random.default_rng(RANDOM_SEED)
        rows = [random_row(random, f"R{number}", batch != "random") for number in range(RANDOM_PLANTS)]
        (folder / batch).write_text(json.dumps(rows))
        batch = str(folder / batch)
    found = []
    for seed in range(1, seeds + 1):
        command = [sys.executable, "-m", "autotuner", "bench", batch, *options, *jobs, "--seed", str(seed), "--json"]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        found += [json.loads(row) | {"seed": seed} for row in output.splitlines()]
    return found


def summary(line: str, found: list[dict[str, Any]]) -> str:
    scores = [row["score"] for row in found]
    time, cpu = (np.quantile([s[key] for s in scores if s[key]], [0.5, 0.9]) for key in ("periods", "cpu"))
    unstable = sum(s["stable"] is False for s in scores)
    cells = (
        f"`{line}`",
        len(scores),
        f"{np.mean([s['good'] for s in scores]):.1%}",
        f"{time[0]:.1f} / {time[1]:.1f}",
        sum(s["stable"] is None for s in scores),
        unstable,
        unstable + sum((s["peak"] or 0) > 2 for s in scores),
        sum((s["pv_used"] or 0) > 1 for s in scores),
        f"{cpu[0]:.1f} / {cpu[1]:.1f}",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--jobs")
    asked = parser.parse_args()
    print("| Batch | Runs | Good | Plant time, Tu | No gains | Unstable | Peak over 2 | PV limit passed | CPU, s |")
    with tempfile.TemporaryDirectory() as scratch:
        for name, count in LINES:
            if not asked.words or any(word in f"{name}$" for word in asked.words):
                rows = results(name, count, ["--jobs", asked.jobs] if asked.jobs else [], Path(scratch))
                print(summary(name, rows), flush=True)
                for row in rows:
                    if not row["score"]["good"] and "--method" not in name:
                        print(
                            f"  {row['id']}, seed {row['seed']}: {row['score']} {row['reason'] or ''}", file=sys.stderr
                        )
