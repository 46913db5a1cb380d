"""How near `ift` and `cpc` come to the least cost, with noise on, and their plant time beside that of `auto`.

    python -m benchmarks.model_free [SEEDS] [CASE ...]

The optimum is found on the true plant, by python-control or for a nonlinear valve by the simulator, within the same
bound on the peaks. A ratio can be under 1, since the certificate lets a peak pass its bound by 2%.
"""

import sys
from functools import cache
from statistics import median

from tests.runs.coupled.rig import Unit
from tests.runs.model_free.judge import Truth, proposed, simulated_cost, simulated_optimum, states_written
from tests.runs.model_free.plants import PAIR, one_loop

EXAMPLE = {"plant": {"num": [2], "den": [1, 6, 8], "delay": 0.7}, "scan": 0.1, "start": {"kp": 1.5, "ti": 1.5}}
FOUR_LAGS = {"plant": {"num": [-2], "den": [16, 32, 24, 8, 1]}, "start": {"kp": -0.15, "ti": 10}}
DEAD_TIME = {"plant": {"num": [1], "den": [2, 1], "delay": 8}, "start": {"kp": 0.1, "ti": 8}}
SLOW_LAG = {"plant": {"num": [1], "den": [40, 1], "delay": 2}, "start": {"kp": 1.5, "ti": 40}}
CASES = {
    "lag-pi": one_loop(),
    "lag-pid": one_loop("pid"),
    "example-pi": one_loop(ms=2.5, **EXAMPLE),
    "four-lags-pid": one_loop("pid", **FOUR_LAGS),
    "dead-time-pi": one_loop(**DEAD_TIME),
    "slow-lag-pi": one_loop(**SLOW_LAG),
    "rough-pi": one_loop(noise={"sigma": 0.12, "lag": 1, "spike_rate": 0.005, "spike_size": 3}, loads=[[300, 1]]),
    "rate-limit": one_loop(valve={"rate": 0.8}),
    "deadband": one_loop(valve={"deadband": 0.4}),
    "rate-and-play": one_loop(valve={"rate": 0.8, "deadband": 0.3}),
    "pair-pi": PAIR,
}


@cache
def optimum(case: str, terms: int, ms: float, horizon: float) -> float:
    return Truth(CASES[case]).optimum(terms, ms, horizon)


def trial(case: str, method: str, seed: int) -> dict[str, float] | None:
    scenario = CASES[case] | {"seed": seed}
    truth = Truth(scenario)
    with Unit(scenario) as unit:
        result = unit.tune(method)
        assert unit.state() == unit.first
        if result.status not in ("proposed", "kept") or result.experiment is None:
            print(f"  {case}, {method}, seed {seed}: {result.status}. {result.reason}")
            return None
        found = {"seconds": result.experiment.seconds, "limits": max(unit.limits_used())}
        if (search := result.search) is None:
            return found
        found |= {"peak": max(map(truth.peak, states_written(truth, unit, truth.scan))), "writes": search.writes}
    goal, gains = getattr(result, "members", [result])[0].goal, proposed(result)
    if any("valve" in loop for loop in scenario["loops"].values()):
        test = search.horizon, search.steps[0]
        ratio = simulated_cost(scenario, gains, *test) / simulated_optimum(scenario, goal.ms, *test)
    else:
        ratio = truth.cost(gains, search.horizon) / optimum(case, len(goal.structure), goal.ms, search.horizon)
    return found | {"ratio": ratio, "final": truth.peak(gains)}


def main(seeds: int, cases: list[str]) -> None:
    print("case           method  done  plant s  cost/optimum (worst)  writes  true peak: end, trials  limits used")
    for case in cases or CASES:
        for method in ("auto", "ift", "cpc"):
            runs = [run for seed in range(seeds) if (run := trial(case, method, seed))]
            mid, top = (
                {key: of([run[key] for run in runs]) for key in runs[0]} if runs else {} for of in (median, max)
            )
            line = f"{case:<15}{method:<8}{len(runs)}/{seeds}" + (f"{mid['seconds']:10.0f}" if runs else "")
            if "ratio" in mid:
                line += f"{mid['ratio']:14.3f} ({top['ratio']:.3f}){mid['writes']:8.0f}"
                line += f"{top['final']:16.2f}{top['peak']:8.2f}{top['limits']:13.0%}"
            print(line, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3, sys.argv[2:])
