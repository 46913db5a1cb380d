"""Tunes one case, then judges the result on the plant that the simulator really ran."""

import math
import time
from dataclasses import asdict, replace
from typing import Any

from autotuner.analysis.margins import peaks, ultimate
from autotuner.analysis.performance import load_iae
from autotuner.analysis.uncertainty import allowance
from autotuner.cli.bench.cases import BenchCase
from autotuner.cli.bench.coupled_scoring import run_coupled
from autotuner.design.tuning import design
from autotuner.errors import AutotunerError, InputError
from autotuner.experiments.methods import warm_up
from autotuner.loop.live import LiveLoop
from autotuner.model.estimate import Noise
from autotuner.model.plant import Plant
from autotuner.report.bench_page import AFTERMATH, IAE_ALLOWED, Score
from autotuner.runs.named import tune_named
from autotuner.runs.result import Result
from autotuner.runs.station import Station
from sim import MemoryLink, Plc, ScenarioError, run_simulated


def run_case(case: BenchCase, whole: bool = False) -> tuple[dict[str, Any], Score, Result | None]:
    """The JSON line, the score, and with `whole` the result itself."""
    try:
        score, result = (_run_loop if case.name in case.scenario.loops else run_coupled)(case)
    except ScenarioError as error:
        raise InputError(f"{case.id}: {error}.") from None
    extra = {key: value for key, value in asdict(score).items() if key not in ("id", "status", "reason")}
    finite = {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in extra.items()}
    return {"id": case.id, **result.summary(), "score": finite}, score, result if whole else None


def _run_loop(case: BenchCase) -> tuple[Score, Result]:
    warm_up()
    spec, config = case.scenario.loops[case.name], case.configuration().loop(case.name)
    plant = Plant(tuple(spec.plant.num), tuple(spec.plant.den), spec.plant.delay)
    point = ultimate(plant, config.scan) if any(plant.num) else None
    period = case.answers.tu or (point.tu if point else 2 * config.scan)
    at_hand_back: list[float] = []

    async def procedure() -> tuple[Result, Plc]:
        plc = Plc(case.scenario)
        link = MemoryLink(plc)
        with Station.in_memory() as station:
            return await tune_named(
                station,
                case.configuration(),
                case.name,
                lambda name, own: LiveLoop(name, own, link),
                options=dict(case.choices.options),
                on_hand_back=lambda: at_hand_back.append(plc[case.name].pv_peak),
            ), plc

    began = time.process_time()
    try:
        result, plc = run_simulated(procedure())
    except AutotunerError as error:
        result = replace(Result.begin(case.name, "tune", config.method, config), status="refused", reason=str(error))
        score = Score(str(case.id), result.status, result.reason)
    else:
        cpu = time.process_time() - began
        plc.run_for(AFTERMATH * period)
        if result.experiment and at_hand_back:
            result = replace(result, experiment=replace(result.experiment, pv_peak=at_hand_back[0]))
        score = replace(_score(case, result, plant, period, plc[case.name].pv_peak), cpu=cpu)
    return score, result


def _score(case: BenchCase, result: Result, plant: Plant, period: float, pv_peak: float) -> Score:
    used, gains = pv_peak / result.limits.pv_deviation, result.gains
    periods = result.experiment.seconds / period if result.experiment else None
    score = Score(str(case.id), result.status, result.reason, periods=periods, pv_used=used)
    if gains is None or not any(plant.num) or result.status not in ("proposed", "kept"):
        return score
    peak, best = float(peaks([plant], gains, result.block)[0]), _best_iae(case, result, plant)
    ratio = load_iae(plant, gains, result.block) / best if best else None
    good = peak <= allowance(result.goal.ms) and ratio is not None and ratio <= IAE_ALLOWED and used <= 1
    return replace(score, good=good, stable=math.isfinite(peak), peak=peak, iae_ratio=ratio)


def _best_iae(case: BenchCase, result: Result, plant: Plant) -> float | None:
    if stated := case.answers.best_pi if result.goal.structure == "pi" else case.answers.best_pid:
        return stated.iae
    noise = case.scenario.loops[case.name].noise
    try:
        return design(plant, result.block, result.goal, noise=Noise(noise.sigma, noise.lag)).iae
    except AutotunerError:
        return None
