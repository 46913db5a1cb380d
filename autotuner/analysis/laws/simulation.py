"""Any running controller on a plant, with PV followed between the scans as well, where ringing hides."""

import math
from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.prediction import horizon
from autotuner.analysis.sampling import roots, sample
from autotuner.control.filters import Filter, RunningFilter
from autotuner.control.law import Controller, Law, Running, RunningLaw
from autotuner.control.pid import PID, UNLIMITED
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.plant import Plant

FEWEST_POINTS = 1600
MOST_SCANS = 12_000


def sampled_roots(plant: Plant, scan: float) -> tuple[Complexes, Complexes]:
    """The zeros and poles in z of the plant behind a hold."""
    held = sample(plant, scan)
    return roots(held.num) + 1, np.exp(held.poles)


def plant_filter(plant: Plant, scan: float) -> Filter:
    held, (zeros, poles) = sample(plant, scan), sampled_roots(plant, scan)
    skipped = len(poles) - len(zeros)
    return replace(Filter.of(zeros, poles), gain=float(held.num[skipped]), delay=held.scans + skipped)


@dataclass(frozen=True, eq=False)
class Course:
    """Changes from rest. `time` and `pv` have several points a scan where the scan is slow."""

    time: Floats
    pv: Floats
    scan: float
    op: Floats
    """One value a scan."""
    iae: float
    ise: float

    @property
    def travel(self) -> float:
        """The distance that OP covers."""
        return float(abs(np.diff(self.op, prepend=0.0)).sum())


def simulate(
    plant: Plant,
    controller: Running,
    scan: float,
    setpoints: Floats,
    load: float = 0.0,
    op_limits: tuple[float, float] = UNLIMITED,
) -> Course:
    """One scan for each of `setpoints`, with `load` on the plant's input. The valve stops at `op_limits`."""
    process, (low, high) = RunningFilter(plant_filter(plant, scan)), op_limits
    pvs, ops = [], []
    for sp in setpoints.tolist():
        pvs.append(process.free())
        ops.append(min(max(controller.step(sp, pvs[-1]), low), high))
        process.step(ops[-1] + load)
    pvs.append(process.free())
    parts = math.ceil(FEWEST_POINTS / len(ops))
    if parts > 1:
        process = RunningFilter(plant_filter(plant, scan / parts))
        pvs = [process.step(op + load) for op in ops for _ in range(parts)] + [process.free()]
    pv, step, wanted = np.array(pvs), scan / parts, np.repeat(setpoints, parts)
    before, after = wanted - pv[:-1], wanted - pv[1:]
    iae, ise = (abs(before) + abs(after)).sum() / 2, (before**2 + before * after + after**2).sum() / 3
    return Course(step * np.arange(len(pv), dtype=float), pv, scan, np.array(ops), float(iae * step), float(ise * step))


def settling_scans(plant: Plant, controller: Controller, block: Block) -> tuple[float, int]:
    """The scan to simulate on and how many show a whole response. A PID on a very fast scan is run on a slower one."""
    if isinstance(controller, Law):
        lags = float((1 / abs(plant.poles.real)).sum())
        seconds = 8 * controller.response_time + 4 * lags
        return controller.scan, min(math.ceil(seconds / controller.scan), MOST_SCANS)
    seconds = 2 * horizon(plant, controller, block)
    scan = max(block.scan or 0.0, seconds / MOST_SCANS)
    return scan, math.ceil(seconds / scan)


def step_response(plant: Plant, controller: Controller, block: Block, *, load: bool) -> Course:
    """After a step of 1 in the load or in SP. The error's whole integral is known, which supplies a slow tail."""
    scan, count = settling_scans(plant, controller, block)
    if isinstance(controller, Law):
        running: Running = RunningLaw(controller)
        whole = controller.response_time * (controller.plant.gain if load else controller.plant.gain / plant.gain)
    else:
        running = PID(controller, replace(block, scan=scan))
        final_op = 0.0 if plant.integrators else 1 / plant.gain
        whole = (1.0 if load else final_op + controller.kp * (1 - block.p_weight)) / controller.ki
    course = simulate(plant, running, scan, np.full(count, float(not load)), float(load))
    sampled = course.pv[: -1 : (len(course.pv) - 1) // count]
    return replace(course, iae=course.iae + abs(whole - scan * float((sampled if load else 1 - sampled).sum())))
