"""A controller to be run from outside the PLC, certified with the link's delay counted in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from autotuner.analysis.certificate import Certificate
from autotuner.analysis.margins import margins
from autotuner.control.law import Controller, Law
from autotuner.control.pid import PID
from autotuner.control.predictive import PredictiveLaw
from autotuner.design.laws.contest import tuned
from autotuner.design.laws.predictive import tune_predictive
from autotuner.design.laws.tuning import ASSUMED, bounds_only, tune_law
from autotuner.design.problem import Problem
from autotuner.errors import InputError, Refusal
from autotuner.model.block import Block
from autotuner.model.coupled import Group, System
from autotuner.model.goal import Goal, Intervals
from autotuner.model.plant import Plant


@dataclass(frozen=True, eq=False)
class SoftDesign:
    name: str
    controller: Controller | PredictiveLaw
    certificate: Certificate
    block: Block
    """The scan that it runs on, and the equation if it is a PID."""
    model: Plant | System
    """As the PLC's own blocks see it."""
    response_time: float


def _late(plant: Plant, scan: float) -> Plant:
    """An OP written in answer to one scan acts at the next."""
    return replace(plant, delay=plant.delay + scan)


def _with_jitter(intervals: Intervals, delay: float, scan: float) -> Intervals:
    """It may also act a scan sooner or later."""
    return intervals.model_copy(update={"delay": min(1.0, (delay * intervals.delay + scan) / (delay + scan))})


def design_soft(name: str, problem: Problem, scan: float, closed_loop: float | None = None) -> SoftDesign:
    """For one loop. Raises `Refusal` unless the controller is certified."""
    plant, goal = problem.plant, bounds_only(problem.goal)
    if plant.runs_away:
        raise Refusal("This process runs away if OP stands still, as it does when the link fails. Leave it to the PLC.")
    if closed_loop and name == "pid":
        raise InputError("--lambda is for the model-based laws. Leave it out for pid, or use --ms.")
    linked = Problem(
        _late(plant, scan),
        Block(scan),
        goal.model_copy(update={"uncertainty": _with_jitter(goal.uncertainty or ASSUMED, plant.delay, scan)}),
        problem.noise,
        tuple(_late(each, scan) for each in problem.others),
        tuple(_late(each, scan) for each in problem.plausible),
    )
    controller = tune_law(name, linked, closed_loop) if closed_loop else tuned(name, linked)
    certificate = linked.certify(controller)
    if not certificate.passed:
        raise Refusal(
            f"The law is not certified, so it was not run. {certificate.reasons[0]} Choose a longer --lambda."
        )
    if not isinstance(controller, Law):
        PID(controller, linked.block).step(0.0, 0.0)  # compiled now, not with the loop in hand
        crossover = margins(linked.plant, controller, linked.block).crossovers[0]
        return SoftDesign(name, controller, certificate, linked.block, plant, max(1 / crossover, linked.plant.delay))
    if controller.rings:
        raise Refusal(f"On this process {name} makes OP ring from scan to scan, which would wear the valve. Use imc.")
    return SoftDesign(name, controller, certificate, linked.block, plant, controller.response_time)


def design_soft_group(
    group: Group, goal: Goal, scan: float, priority: int | None = None, plausible: Sequence[Group] = ()
) -> SoftDesign:
    def late(each: Group) -> Group:
        return replace(each, rows=tuple(tuple(plant and _late(plant, scan) for plant in row) for row in each.rows))

    stated = bounds_only(goal).uncertainty or ASSUMED
    delays = [min((plant.delay for plant in row if plant), default=math.inf) for row in group.rows]
    if math.inf in delays or not all(map(any, zip(*group.rows, strict=True))):
        raise Refusal(
            "The model has a PV that no OP moves, or an OP that moves no PV. Take that loop out of the group."
        )
    intervals = [_with_jitter(stated, delay, scan) for delay in delays]
    law, certificate = tune_predictive(late(group), scan, goal.ms, intervals, priority, [*map(late, plausible)])
    return SoftDesign("predictive", law, certificate, Block(scan), group, law.response_time)
