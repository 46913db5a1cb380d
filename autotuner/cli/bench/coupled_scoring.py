"""Tunes a cascade or a group, then judges the result on the plants that the simulator really ran."""

import math
import time
from dataclasses import replace

import numpy as np

from autotuner.analysis.coupled.prediction import load_iae
from autotuner.analysis.coupled.verdict import CoupledProblem, peaks
from autotuner.analysis.margins import ultimate
from autotuner.analysis.uncertainty import allowance
from autotuner.cli.bench.cases import BenchCase
from autotuner.design.coupled.tuning import design_for
from autotuner.errors import AutotunerError
from autotuner.experiments.coupled.methods import warm_up
from autotuner.loop.live import LiveLoop
from autotuner.model.coupled import INNER, OUTER, Cascade, Group, System
from autotuner.model.estimate import Noise
from autotuner.model.plant import Plant
from autotuner.report.bench_page import AFTERMATH, IAE_ALLOWED, Score
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.named import tune_named
from autotuner.runs.result import Result
from autotuner.runs.station import Station
from sim import MemoryLink, Plc, run_simulated
from sim.scenario import LoopSpec, PlantSpec


def run_coupled(case: BenchCase) -> tuple[Score, Result]:
    """Plant time is counted in ultimate periods of the slowest paired path."""
    warm_up()
    config = case.configuration()
    peaks_then: list[float] = []
    names = config.members(case.name)

    async def procedure() -> tuple[Result, Plc]:
        plc = Plc(case.scenario)
        with Station.in_memory() as station:
            return await tune_named(
                station,
                config,
                case.name,
                lambda name, loop: LiveLoop(name, loop, MemoryLink(plc)),
                options=dict(case.choices.options),
                on_hand_back=lambda: peaks_then.extend(plc[name].pv_peak for name in names),
            ), plc

    began = time.process_time()
    result, plc = run_simulated(procedure())
    cpu = time.process_time() - began
    assert isinstance(result, CoupledResult)
    specs = [case.scenario.loops[name] for name in names]
    system = _truth(specs, names, cascade=result.layout == "cascade")
    paired = [row[INNER if isinstance(system, Cascade) else i] for i, row in enumerate(system.rows)]
    points = [ultimate(plant, spec.scan) if plant else None for plant, spec in zip(paired, specs, strict=True)]
    period = max(point.tu if point else 2 * spec.scan for point, spec in zip(points, specs, strict=True))
    plc.run_for(AFTERMATH * period)
    if result.experiment and peaks_then:
        result = replace(result, experiment=replace(result.experiment, pv_peak=max(peaks_then))).with_members(
            lambda i, own: replace(own, experiment=own.experiment and replace(own.experiment, pv_peak=peaks_then[i]))
        )
    used = max(plc[member.loop].pv_peak / member.limits.pv_deviation for member in result.members)
    periods = result.experiment.seconds / period if result.experiment else None
    score = Score(str(case.id), result.status, result.reason, periods=periods, pv_used=used, cpu=cpu)
    if result.status not in ("proposed", "kept"):
        return score, result
    blocks, goals = tuple(member.block for member in result.members), tuple(member.goal for member in result.members)
    problem = CoupledProblem(system, blocks, goals, tuple(Noise(spec.noise.sigma, spec.noise.lag) for spec in specs))
    peak, ratio = float(peaks([system], result.all_gains, blocks)[0]), _against_the_best(problem, result)
    bound = allowance(max(problem.peak_bound, *(goal.ms for goal in goals)))
    good = peak <= bound and ratio is not None and ratio <= IAE_ALLOWED and used <= 1
    return replace(score, good=good, stable=math.isfinite(peak), peak=peak, iae_ratio=ratio), result


def _truth(specs: list[LoopSpec], names: tuple[str, ...], *, cascade: bool) -> System:
    def plant(spec: PlantSpec | None) -> Plant | None:
        return Plant(spec.num, spec.den, spec.delay) if spec else None

    spans = tuple(spec.pv_range[1] - spec.pv_range[0] for spec in specs)
    if cascade:
        inner, outer = (Plant(spec.plant.num, spec.plant.den, spec.plant.delay) for spec in specs)
        return Cascade(inner, outer, spans[INNER] / (specs[OUTER].op_range[1] - specs[OUTER].op_range[0]), names)
    rows = (
        tuple(plant(spec.plant if other == name else spec.couplings.get(other)) for other in names)
        for name, spec in zip(names, specs, strict=True)
    )
    return Group(tuple(rows), names, spans)


def _against_the_best(problem: CoupledProblem, result: CoupledResult) -> float | None:
    """The geometric mean over the loops."""
    try:
        best = design_for(problem).iae
    except AutotunerError:
        return None
    return float(np.exp(np.log(np.divide(load_iae(problem.system, result.all_gains, problem.blocks), best)).mean()))
