"""Cuts seeded runs with every fault, in simulated time, and judges what each leaves in the PLC.

Run from the repository's root: python -m benchmarks.fault_campaign [RUNS] [--every-write] [--method auto]
"""

import argparse
import sys
import time
from collections import Counter, defaultdict

from tests.runs.campaign import SETUPS, Outcome, at_every_write, draw, run_case


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="?", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--every-write", action="store_true", help="also kill each set-up before and after each write")
    parser.add_argument("--method", help="a real method, in place of the quick scripted test")
    arguments = parser.parse_args()
    cases = [draw(number, arguments.method) for number in range(arguments.first, arguments.first + arguments.runs)]
    if arguments.every_write:
        cases += [case for setup in range(len(SETUPS)) for case in at_every_write(setup, "kill")]

    by_fault: dict[str, list[Outcome]] = defaultdict(list)
    for case in cases:
        outcome = run_case(case)
        by_fault[case.fault].append(outcome)
        if outcome.breaches and not outcome.excuse:
            print(f"BREACH {case}: {'; '.join(outcome.breaches)}", flush=True)
    print(f"{'fault':20} {'runs':>5} {'struck':>7} {'breaches':>9} {'unknowable':>11}  endings")
    for fault, outcomes in by_fault.items():
        struck, excused = sum(o.struck for o in outcomes), sum(bool(o.excuse) for o in outcomes)
        breaches = sum(bool(o.breaches) for o in outcomes) - excused
        endings = ", ".join(f"{count} {status}" for status, count in Counter(o.status for o in outcomes).most_common())
        print(f"{fault:20} {len(outcomes):5} {struck:7} {breaches:9} {excused:11}  {endings}")
    everything = [outcome for outcomes in by_fault.values() for outcome in outcomes]
    for excuse, count in Counter(outcome.excuse for outcome in everything if outcome.excuse).items():
        print(f"unknowable, {count} runs: {excuse}")
    breaches = sum(bool(outcome.breaches) and not outcome.excuse for outcome in everything)
    print(f"{len(cases)} runs, {breaches} breaches, {time.process_time():.0f} s of CPU")
    return int(breaches > 0)


if __name__ == "__main__":
    sys.exit(main())
