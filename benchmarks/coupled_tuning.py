"""Cascades and groups, tuned, written and rolled back in simulated time, and judged from the simulator's write log.

    python -m benchmarks.coupled_tuning sources [SEEDS]      the examples, with several noise sequences
    python -m benchmarks.coupled_tuning random [COUNT]       that many random cascades, and as many random groups

The judge (tests/runs/coupled/judge.py) shares no code with the tuner. The exit code is 1 if any state was unstable.
"""

import logging
import sys
import time
from collections import Counter

import numpy as np

from autotuner.experiments.coupled.methods import warm_up
from tests.runs.coupled.plants import example, random_cascade, random_group
from tests.runs.coupled.rig import Outcome, there_and_back


def run(label: str, scenario: object) -> Outcome:
    began = time.process_time()
    outcome = there_and_back(scenario)
    result = outcome.result
    print(
        f"{label:<12} {len(result.names)} loops  {result.status:<11} {result.experiment.seconds:7.0f} s  "
        f"PV {outcome.pv_used:4.0%}  OP {outcome.op_used:4.0%}  margins {outcome.margin_error or np.nan:6.1%}  "
        f"unstable {outcome.unstable} of {outcome.states:<3} back {outcome.rolled_back}  "
        f"CPU {time.process_time() - began:4.1f} s  {result.reason or ''}",
        file=sys.stderr,
        flush=True,
    )
    return outcome


def summarise(title: str, outcomes: list[Outcome], *, times: bool) -> None:
    errors = [each.margin_error for each in outcomes if each.margin_error is not None]
    seconds = [each.result.experiment.seconds for each in outcomes]
    print(f"{title}: {dict(Counter(each.result.status for each in outcomes))}")
    print(f"  unstable states: {sum(e.unstable for e in outcomes)} of {sum(e.states for e in outcomes)}")
    print(f"  as found after the rollback: {sum(each.rolled_back for each in outcomes)} of {len(outcomes)}")
    print(
        f"  most of a limit used: PV {max(e.pv_used for e in outcomes):.0%}, OP {max(e.op_used for e in outcomes):.0%}"
    )
    print(
        f"  worst error of a predicted margin: median {np.median(errors):.1%}, most {max(errors):.1%}, "
        f"within 5% in {sum(error <= 0.05 for error in errors)} of {len(errors)}"
    )
    if times:
        print(f"  plant time: median {np.median(seconds):.0f} s, most {max(seconds):.0f} s")


def main(which: str = "sources", count: str = "") -> int:
    logging.disable(logging.WARNING)
    warm_up()
    if which == "sources":
        makers = {
            name: lambda seed, name=name: example(name) | {"seed": seed} for name in ("cascade", "column", "furnace")
        }
    else:
        makers = {"cascade": random_cascade, "group": random_group}
    outcomes: dict[str, list[Outcome]] = {name: [] for name in makers}
    for seed in range(int(count or (10 if which == "sources" else 50))):
        for name, make in makers.items():
            outcomes[name].append(run(f"{name} {seed}", make(seed)))
    for name, found in outcomes.items():
        summarise(name, found, times=which == "sources")
    return int(any(each.unstable for found in outcomes.values() for each in found))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
