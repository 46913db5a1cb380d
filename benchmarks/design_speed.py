"""CPU time of a design and of a certificate in a warm process, and the design's IAE against the known optima.

python -m benchmarks.design_speed
"""

import json
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from autotuner.analysis.certificate import certify
from autotuner.analysis.frequency import plant_transfer
from autotuner.analysis.margins import peaks
from autotuner.analysis.sampling import sample
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design, warm_up
from autotuner.model.block import Block
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

BATCH = Path(__file__).parents[1] / "tests" / "design" / "batch_optima.json"
INTERVALS = {"gain": 0.1, "lag": 0.1, "delay": 0.1}


def main():
    warm_up()
    rng, times, excess = np.random.default_rng(0), defaultdict(list), []

    def timed(name, function, *arguments, **options):
        sample.cache_clear()
        plant_transfer.cache_clear()
        started = time.process_time()
        try:
            return function(*arguments, **options)
        except Unreachable:
            name += ", refused with a map"
        finally:
            times[name].append(1e3 * (time.process_time() - started))

    for row in json.loads(BATCH.read_text()):
        plant, block, uncertain = Plant(**row["plant"]), Block(row["scan"]), Goal(uncertainty=INTERVALS)
        draws = [plant.scaled(*each) for each in np.exp(rng.normal(0, 0.05, (32, 3)))]
        for structure in ("pi", "pid"):
            best = timed(f"design, {structure.upper()}", design, plant, block, Goal(structure=structure))
            excess.append(best.iae / row[f"best_{structure}"]["iae"] - 1)
        timed("design, 32 plausible plants", design, plant, block, plausible=draws)
        timed("design, 32 plausible plants, from a start", design, plant, block, plausible=draws, start=best.gains)
        timed("design, intervals", design, plant, block, uncertain)
        timed("design, exact PID", design, plant, block, Goal(gm=3, pm=60, exact=True))
        timed("design, robust lambda", design, plant, block, Goal(closed_loop="robust", uncertainty=INTERVALS))
        timed("peaks of 32 plants", peaks, draws, best.gains, block)
        timed("certificate", certify, plant, best.gains, block, Goal())
        timed("certificate, 32 plausible plants", certify, plant, best.gains, block, Goal(), plausible=draws)
        timed("certificate, intervals", certify, plant, best.gains, block, uncertain)
    print(f"{'ms of CPU':48}{'plants':>7}{'median':>8}{'90%':>8}{'most':>8}")
    for name, each in sorted(times.items()):
        print(f"{name:48}{len(each):7}" + "".join(f"{value:8.1f}" for value in np.percentile(each, [50, 90, 100])))
    print(f"IAE above the known optimum: median {np.median(excess):.3%}, most {max(excess):.3%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
