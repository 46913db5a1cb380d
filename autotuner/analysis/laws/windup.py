"""The ways of handling a limit on OP, each tried on a brief saturation and on a long one (after Segall 1993)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from autotuner.analysis.laws.simulation import Course, settling_scans, simulate, step_response
from autotuner.control.filters import Filter
from autotuner.control.law import Controller, Law, Running, RunningLaw
from autotuner.control.pid import PID
from autotuner.control.windup import OneStepPID, ResetFeedbackPI
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant

Limits = tuple[float, float]
Variants = dict[str, Callable[[Limits], Running]]
OUT_OF_REACH = 4 / 3
"""The OP that the long trial's SP would need, as a share of the room up to the limit."""


@dataclass(frozen=True)
class Saturation:
    """SP steps by 1. In the long trial it is out of reach, and then steps back."""

    law: str
    variant: str
    in_use: bool
    """This is what the PLC's block, or the law as it would run, does."""
    brief: Course
    long: Course
    overshoot: float
    """Percent, in the brief trial."""
    recovery: float
    """IAE once SP is back."""
    stuck: float
    """Seconds for which OP then stays on its limit."""


def pid_variants(gains: Gains, block: Block, scan: float) -> Variants:
    def built_in(kind: str, limits: Limits) -> Running:
        return PID(gains, replace(block, scan=scan, anti_windup=kind), op_limits=limits)  # type: ignore[arg-type]

    variants: Variants = {kind: partial(built_in, kind) for kind in ("velocity", "discard", "position")}
    variants["one-step"] = partial(OneStepPID, gains, block, scan)
    if not gains.td:
        variants["reset-feedback"] = partial(ResetFeedbackPI, gains, block, scan)
    return variants | {"none": partial(built_in, "none")}


def law_variants(law: Law) -> Variants:
    def running(correction: Filter, limits: Limits) -> Running:
        return RunningLaw(replace(law, correction=correction), op_limits=limits)

    variants: Variants = {"one-step": partial(running, law.correction)} if law.correction.sections else {}
    return variants | {
        "model-fed": partial(running, Filter()),
        "discard": partial(running, Filter.of([], law.inverse.poles)),
        "none": lambda _: RunningLaw(law),
    }


def saturation_trials(plant: Plant, controllers: Sequence[Controller], block: Block) -> Iterator[Saturation]:
    """None for a plant that runs away, which no controller can hold from a limit."""
    if not controllers or plant.runs_away:
        return
    paces = [settling_scans(plant, controller, block) for controller in controllers]
    seconds = max(scan * count for scan, count in paces)
    if plant.integrators:  # any SP is within reach, so the limit is set by the first kick and by the climb's length
        rooms = controllers[0].kp / 2, 1 / (plant.gain * seconds * OUT_OF_REACH)
    else:  # the brief trial cuts off most of what OP would go beyond its final value
        overdrive = float(abs(step_response(plant, controllers[0], block, load=False).op * plant.gain).max()) - 1
        rooms = (1 + min(max(overdrive / 4, 0.01), 0.5)) / plant.gain, 1 / (plant.gain * OUT_OF_REACH)
    brief_limits, long_limits = ((-math.inf, room) if room > 0 else (room, math.inf) for room in rooms)
    for controller, (scan, _) in zip(controllers, paces, strict=True):
        if isinstance(controller, Law):
            name, variants = controller.name, law_variants(controller)
            usual = next(iter(variants))
        else:
            name, variants, usual = "pid", pid_variants(controller, block, scan), block.anti_windup
        count = math.ceil(seconds / scan)
        for variant, start in variants.items():
            brief = simulate(plant, start(brief_limits), scan, np.ones(count), 0.0, brief_limits)
            long = simulate(plant, start(long_limits), scan, np.repeat([1.0, 0.0], count), 0.0, long_limits)
            back = long.time >= count * scan
            recovery = float(np.trapezoid(abs(long.pv[back]), long.time[back]))
            stuck = scan * int(np.append(np.isclose(long.op[count:], rooms[1], atol=0), False).argmin())
            overshoot = max(0.0, 100 * (float(brief.pv.max()) - 1))
            yield Saturation(name, variant, variant == usual, brief, long, overshoot, recovery, stuck)
