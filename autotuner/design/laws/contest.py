"""PID against the model-based laws, all tuned to the same robustness."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from autotuner.analysis.certificate import Certificate
from autotuner.analysis.laws.simulation import Course, step_response
from autotuner.analysis.laws.windup import Saturation, saturation_trials
from autotuner.analysis.prediction import horizon
from autotuner.control.law import Controller, Law
from autotuner.design.laws.families import LAWS, check_suits_a_law
from autotuner.design.laws.tuning import bounds_only, title_of, tune_law
from autotuner.design.problem import Problem
from autotuner.design.tuning import design
from autotuner.errors import Refusal

WORTH_IT = 0.8
"""A law has to bring the error down to this share of the PID's to be worth its upkeep."""
AS_GOOD = 1.05
OTHER_SCANS = (0.25, 4.0)


@dataclass(frozen=True)
class Contestant:
    name: str
    controller: Controller
    certificate: Certificate
    load: Course
    setpoint: Course
    """Both after a step of 1."""
    error: float
    """The IAE that the goal's aim asks about."""
    by_scan: dict[float, float | None]
    """That error at other scans, tuned anew. None where the bounds cannot be met."""

    @property
    def title(self) -> str:
        return title_of(self.controller)

    @property
    def rings(self) -> bool:
        return isinstance(self.controller, Law) and self.controller.rings


@dataclass(frozen=True)
class Contest:
    problem: Problem
    entries: tuple[Contestant, ...]
    """The PID is first."""
    left_out: dict[str, str]
    """Why, by name."""
    best_law: Contestant | None
    saturation: tuple[Saturation, ...]
    notes: tuple[str, ...]

    def title_of(self, name: str) -> str:
        return next(entry.title for entry in self.entries if entry.name == name)

    @property
    def pays(self) -> bool:
        return self.best_law is not None and self.best_law.error <= WORTH_IT * self.entries[0].error

    @property
    def verdict(self) -> tuple[str, str]:
        """A headline and its grounds."""
        pid, best, aim = self.entries[0], self.best_law, self.problem.goal.aim
        if best is None:
            return f"Stay with {pid.title}", "No model-based law suits this process at this robustness."
        share = best.error / pid.error
        change = f"{abs(1 - share):.0%} {'less' if share < 1 else 'more'} error than the {pid.title} after a {aim} step"
        if self.pays:
            simpler = " Derivative action may do as well." * (self.problem.goal.structure == "pi")
            if enough := [scan for scan, error in pid.by_scan.items() if error and error <= AS_GOOD * best.error]:
                grounds = f"{best.title} leaves {change}, but the {pid.title} does as well at {max(enough):g} s."
                return f"A faster scan would pay, or else {best.title}", grounds
            return f"{best.title} would pay", f"At the same robustness it leaves {change}.{simpler}"
        grounds = f"At the same robustness the best of the laws, {best.title}, leaves {change}."
        if aim == "load" and best.setpoint.iae <= WORTH_IT * pid.setpoint.iae:
            grounds += " If it is SP that changes most, compare again with --aim setpoint."
        return f"Stay with {pid.title}", grounds


def tuned(name: str, problem: Problem) -> Controller:
    if name != "pid":
        return tune_law(name, problem)
    plant, block, goal = problem.plant, problem.block, problem.goal
    return design(plant, block, goal, noise=problem.noise, plausible=problem.plausible, others=problem.others).gains


def round_scan(seconds: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten that is no longer."""
    decade = math.floor(math.log10(seconds))
    return max(scan for step in (1, 2, 5) if (scan := float(f"{step}e{decade}")) <= seconds * (1 + 1e-9))


def contest(problem: Problem, *, scans: bool = True) -> Contest:
    """Raises `Unreachable` if not even the PID can meet the goal."""
    notes, goal = [], bounds_only(problem.goal)
    if goal.uncertainty != problem.goal.uncertainty:
        notes.append("No uncertainty is stated, so gain, lags and dead time are each taken to be up to 10% off.")
    problem = replace(problem, goal=goal)
    pid = tuned("pid", problem)
    assert not isinstance(pid, Law)
    settling, given = horizon(problem.plant, pid, problem.block), problem.block.scan
    if not given or given < settling / 4000:
        scan = round_scan(settling / (1000 if given else 200))
        cause = f"The scan of {given:g} s is far faster than this process needs" if given else "No scan is given"
        notes.append(f"{cause}, so all are compared at {scan:g} s.")
        problem = replace(problem, block=replace(problem.block, scan=scan))
        pid = tuned("pid", problem)
    entries, left_out = [_entry("pid", pid, problem, scans)], {}
    try:
        check_suits_a_law(problem.plant, problem.block.scan or 0.0)
    except Refusal as error:
        notes.append(str(error))
    else:
        for name in LAWS:
            try:
                entries.append(_entry(name, tuned(name, problem), problem, scans))
            except Refusal as error:
                left_out[name] = str(error)
    best = _simplest_of_the_best([entry for entry in entries[1:] if not entry.rings])
    controllers = [entry.controller for entry in (entries[0], best) if entry]
    saturation = tuple(saturation_trials(problem.plant, controllers, problem.block))
    return Contest(problem, tuple(entries), left_out, best, saturation, tuple(notes))


def _simplest_of_the_best(entries: list[Contestant]) -> Contestant | None:
    least = min((entry.error for entry in entries), default=0.0)
    return next((entry for entry in entries if entry.error <= AS_GOOD * least), None)


def _entry(name: str, controller: Controller, problem: Problem, scans: bool) -> Contestant:
    plant, block, by_load = problem.plant, problem.block, problem.goal.aim == "load"
    by_scan: dict[float, float | None] = {}
    for factor in OTHER_SCANS if scans else ():
        other = replace(problem, block=replace(block, scan=(scan := factor * (block.scan or 0.0))))
        by_scan[scan] = None
        with suppress(Refusal):
            by_scan[scan] = step_response(plant, tuned(name, other), other.block, load=by_load).iae
    load, setpoint = (step_response(plant, controller, block, load=each) for each in (True, False))
    error = (load if by_load else setpoint).iae
    return Contestant(name, controller, problem.certify(controller), load, setpoint, error, by_scan)
