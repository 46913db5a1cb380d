"""Hit and false-alarm rates of the loop-health detectors: python -m benchmarks.health [FIRST_SEED [SEEDS]]"""

import sys
import time

from autotuner.identify.health.diagnosis import assess_health
from tests.identify.routine import OSCILLATING, PLANTS, QUIET, STICKING, routine


def main(first: int = 100, seeds: int = 15) -> None:
    print(f"Of {seeds} loops for each of: {', '.join(PLANTS)}\n{'':28}{'oscillation':18}{'stiction':18}retune")
    spent = []
    for case in (*STICKING, *OSCILLATING, *QUIET):
        found = []
        for kind in PLANTS:
            found.append([])
            for seed in range(first, first + seeds):
                history, op_range = routine(case, kind, seed)
                start = time.process_time()
                found[-1].append(assess_health(history, op_range))
                spent.append(time.process_time() - start)
        signs = (lambda h: h.oscillation, lambda h: h.stiction, lambda h: h.verdict == "retune")
        counts = ("".join(f"{sum(bool(sign(h)) for h in row):<4}" for row in found) for sign in signs)
        print(f"{case:28}" + "  ".join(counts), flush=True)
    print(f"Median CPU time for 3,000 samples: {1000 * sorted(spent)[len(spent) // 2]:.0f} ms")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
