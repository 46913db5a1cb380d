"""CPU time and peak memory of `autotuner fit` on long files: python -m benchmarks.long_records (POSIX only)"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

MILLION = 1_000_000


def write(path: Path, rows: int, hold: int, lag: float, dated: bool) -> None:
    """A plant with a gain of 2 and a dead time of a fifth of its lag, under an OP that moves every `hold` rows."""
    random, memory = np.random.default_rng(0), np.exp(-1 / lag)
    op = np.repeat(np.round(random.uniform(-5, 5, rows // hold + 1), 1), hold)[:rows]
    pv = 60 + lfilter([0, 2 * (1 - memory)], [1, -memory], np.roll(op, round(lag / 5))) + random.normal(0, 0.1, rows)
    with path.open("w") as file:
        file.write("Timestamp,TIC1.OP,TIC1.PV\n")
        for part in np.array_split(np.arange(rows), 100):
            time = (np.datetime64("2025-05-01T00:00:00") + part).astype(str) if dated else part
            file.writelines(
                f"{t},{50 + a:.1f},{b:.3f}\n" for t, a, b in zip(time.tolist(), op[part], pv[part], strict=True)
            )


def measure(title: str, path: Path) -> None:
    # A fresh parent, since a child's peak memory starts at that of the process which forked it.
    watcher = (
        "import resource, subprocess, sys; code = subprocess.run(sys.argv[1:]).returncode; "
        "use = resource.getrusage(resource.RUSAGE_CHILDREN); "
        "print(f'exit {code}, {use.ru_utime + use.ru_stime:.1f} s, {use.ru_maxrss / 1024:.0f} MB')"
    )
    command = [sys.executable, "-c", watcher, sys.executable, "-m", "autotuner", "fit", os.fspath(path), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    *printed, figures = done.stdout.splitlines()
    answer = json.loads(printed[0]) if printed else {"reason": done.stderr.strip()}
    print(f"{title}: {figures}; {answer['reason'] or answer['model']}", flush=True)


def main() -> None:
    cases = {
        "1 million dated rows, rare steps": (MILLION, 90_000, 30, True),
        "1 million dated rows, always moving": (MILLION, 40, 30, True),
        "1 million rows, a plant 5,000 rows slow": (MILLION, 60_000, 5000, False),
        "2.5 million dated rows, rare steps": (5 * MILLION // 2, 90_000, 30, True),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for title, case in cases.items():
            write(path, *case)
            measure(title, path)
        path.write_text("time,op,pv\n" + "1,2,3\n" * 10 * MILLION)
        measure("10 million rows", path)


if __name__ == "__main__":
    main()
