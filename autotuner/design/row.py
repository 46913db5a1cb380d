"""One controller for every zone of a row of coupled actuators, in the three designs of Laughlin (1988).

OP = controller(mixing @ (SP - PV)). The coupling becomes an interval on the gain of a single loop.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog

from autotuner.analysis import ripples
from autotuner.analysis.certificate import Certificate
from autotuner.analysis.intervals import disc_test, worst_case
from autotuner.analysis.laws.simulation import Course, step_response
from autotuner.analysis.ripples import Range
from autotuner.control.law import Controller
from autotuner.design import imc
from autotuner.design.laws.contest import tuned
from autotuner.design.laws.families import LAWS
from autotuner.design.problem import Problem
from autotuner.errors import Refusal
from autotuner.model.arrays import Floats
from autotuner.model.goal import Intervals
from autotuner.model.profile import Profile

WORST_CONDITION = 200.0


@dataclass(frozen=True)
class Row:
    zone: Problem
    """One actuator to its own PV, with the goal. Its uncertainty is common to all zones."""
    profile: Profile
    zones: int
    manual: tuple[int, ...] = ()
    """Counted from 0."""
    band: int = 2
    """Neighbours to each side whose errors the banded design uses."""
    law: str = "pid"

    @property
    def active(self) -> list[int]:
        return [zone for zone in range(self.zones) if zone not in self.manual]

    @property
    def bounds(self) -> Range:
        return ripples.eigenvalue_bounds(self.profile, self.zones)

    def within(self, gains: Range) -> Problem:
        """The single loop that stands for all ripples with these gains."""
        zone, own = self.zone, self.zone.goal.uncertainty or Intervals()
        low, high = gains[0] * (1 - own.gain), gains[1] * (1 + own.gain)
        middle = (low + high) / 2
        return replace(
            zone.asking(uncertainty=own.model_copy(update={"gain": high / middle - 1})),
            plant=zone.plant.scaled(gain=middle),
            plausible=tuple(plant.scaled(gain=gain) for gain in gains for plant in zone.plausible),
        )


@dataclass(frozen=True, eq=False)
class RowDesign:
    controller: Controller
    problem: Problem
    certificate: Certificate
    gains: Range
    """The least and the most loop gain that a ripple meets, against that of one zone alone."""
    mixing: Floats
    """Among the zones in automatic."""
    band: tuple[float, ...] | None
    """The mixing matrix's first row, unless it is full."""
    any_manual: bool
    """Proved stable whichever further zones go to manual, with no retuning."""
    slowest: Course
    """How the ripple with the least gain follows a step of 1."""
    notes: tuple[str, ...] = ()


def design_row(row: Row) -> dict[str, RowDesign | str]:
    """Each of the three designs, or the reason why it is refused."""
    found: dict[str, RowDesign | str] = {}
    for kind, build in (("diagonal", _diagonal), ("banded", _banded), ("inverse", _inverse)):
        try:
            found[kind] = build(row)
        except Refusal as error:
            found[kind] = str(error)
    return found


def best_band(profile: Profile, zones: int, neighbours: int) -> tuple[float, ...]:
    """The band that brings the most and the least ripple gain closest together, which is a linear programme."""
    ripple = ripples.ripples(zones, len(profile.middle), neighbours + 1)
    low, high = (
        gains[:, None] * ripples.cosines(ripple, neighbours + 1) for gains in ripples.ripple_gains(profile, ripple)
    )
    ones = np.ones((len(ripple), 1))
    above = np.block([[-low, 0 * ones], [high, -ones]])
    best = linprog([0.0] * (neighbours + 1) + [1.0], above, np.repeat([-1.0, 0.0], len(ripple)), bounds=(None, None))
    if not best.success:
        raise Refusal("No band evens out this profile, as some ripple's gain is not above 0.")
    return tuple((best.x[:-1] / best.x[0]).tolist())


def _check_definite(row: Row) -> None:
    low, high = row.bounds
    if low > high / WORST_CONDITION:
        return
    ripple = ripples.ripples(row.zones, len(row.profile.middle))
    weakest = float(ripple[ripples.ripple_gains(row.profile, ripple)[0].argmin()])
    turn = min(weakest, math.tau - weakest)
    shape = (
        f"a ripple that repeats every {math.tau / turn:.2g} zones" if turn else "an error that is the same in all zones"
    )
    if low <= 0 < ripples.eigenvalue_bounds(replace(row.profile, width=(0.0,) * len(row.profile.width)), row.zones)[0]:
        raise Refusal(
            f"The profile is known too roughly to show that it is positive definite: {shape} may meet a gain of "
            f"{low:.2g}, and would then grow. Measure it more closely, with wider limits or at a calmer time."
        )
    if low > 0:
        raise Refusal(f"The actuators have almost no effect on {shape} (gain {low:.2g}), so they would wind up on it.")
    raise Refusal(
        f"The profile is not positive definite: {shape} can meet a gain of {low:.2g}. Zone by zone, integral action "
        "would make it grow, however slow the tuning. Space the actuators more widely, or use the model inverse."
    )


def _diagonal(row: Row) -> RowDesign:
    _check_definite(row)
    return _by_region(row, row.bounds, np.eye(len(row.active)), (1.0,))


def _banded(row: Row) -> RowDesign:
    try:
        _check_definite(row)
    except Refusal:
        raise Refusal("A band cannot mend a ripple whose gain is 0 or less, or nearly so.") from None
    band = best_band(row.profile, row.zones, min(row.band, row.zones - 1))
    mixing = ripples.band_matrix(band, row.active)
    if np.linalg.eigvalsh(mixing)[0] <= 0:
        raise Refusal("The weakest ripple's gain is too near 0 for a band to even it out.")
    ring = ripples.eigenvalue_bounds(row.profile, row.zones, band)
    edged = ripples.eigenvalue_range(row.profile, row.zones, row.active, mixing)
    return _by_region(row, (min(ring[0], edged[0]), max(ring[1], edged[1])), mixing, band)


def _inverse(row: Row) -> RowDesign:
    nominal = ripples.band_matrix(row.profile.middle, row.active)
    values = np.linalg.eigvalsh(nominal)
    if abs(values).min() * WORST_CONDITION < abs(values).max():
        raise Refusal(
            f"With these {len(values)} zones the matrix is all but singular, so its inverse would ask for moves over "
            f"{WORST_CONDITION:g} times the usual size. Use fewer, more widely spaced actuators."
        )
    mixing = np.asarray(np.linalg.inv(nominal), float)
    if values[0] > 0 and (gains := ripples.eigenvalue_range(row.profile, row.zones, row.active, mixing))[0] > 0.01:
        return _by_region(row, gains, mixing, None)
    error = ripples.inverse_error(row.profile, row.active)
    if not error:
        return _by_region(row, (1.0, 1.0), mixing, None)
    return _by_disc(row, error, mixing)


def _amplifying(problem: Problem, mixing: Floats) -> Problem:
    """Each OP hears the noise of every PV that is mixed into it."""
    louder = float(np.linalg.norm(mixing, axis=1).max())
    return replace(problem, noise=replace(problem.noise, sigma=problem.noise.sigma * louder))


def _by_region(row: Row, gains: Range, mixing: Floats, band: tuple[float, ...] | None) -> RowDesign:
    problem, spread = _amplifying(row.within(gains), mixing), np.linalg.eigvalsh(mixing)
    controller = tuned(row.law, problem)
    # Deleting zones keeps the eigenvalues of both matrices within their ranges, and so those of the product.
    widest = row.bounds[0] * spread[0], row.bounds[1] * spread[-1]
    any_manual = bool(min(row.bounds[0], spread[0]) > 0)
    if any_manual and (wide := row.within(widest)).goal.uncertainty:
        any_manual = math.isfinite(worst_case(wide.plant, controller, wide.block, wide.goal.uncertainty).peak)
    notes = []
    if gains[0] < gains[1] and spread[-1] > 1.1 * spread[0]:
        more = math.sqrt(spread[-1] / spread[0])
        notes.append(f"The peak holds for each ripple alone. A mixture may be amplified up to {more:.2g} times more.")
    slowest = step_response(row.zone.plant.scaled(gain=gains[0]), controller, problem.block, load=False)
    certificate = problem.certify(controller)
    return RowDesign(controller, problem, certificate, gains, mixing, band, any_manual, slowest, tuple(notes))


def _by_disc(row: Row, error: float, mixing: Floats) -> RowDesign:
    """Without definiteness the eigenvalues may be complex, so they are only known to lie in a disc round 1."""
    problem, own = _amplifying(row.zone, mixing), row.zone.goal.uncertainty or Intervals()
    plant, block = problem.plant, problem.block

    def build(time: float) -> Controller:
        return imc.tune(problem, time).gains if row.law == "pid" else LAWS[row.law].build(plant, block.scan or 0, time)

    def slack(time: float, alone: bool) -> float:
        controller = build(time)
        found = (problem.alone() if alone else problem).judge(controller).slack
        if found < 0:
            return found
        return min(found, 1 / (disc_test(plant, controller, block, own, error).ms or math.inf) - 1 / problem.goal.ms)

    time = imc.shortest(slack, plant.delay + (block.scan or 0.0)) if error < 1 else None
    if time is None:
        raise Refusal(
            f"The profile is known too roughly for its inverse: the product may be {error:.0%} off. "
            "Measure the profile more closely, with a larger bump, or allow a higher ms."
        )
    controller = build(time)
    gains, certificate = (1 - error, 1 + error), problem.certify(controller)
    slowest = step_response(plant.scaled(gain=gains[0]), controller, block, load=False)
    note = f"The profile's error, up to {error:.0%} after the inverse, is covered by the disc test."
    return RowDesign(controller, problem, certificate, gains, mixing, None, False, slowest, (note,))
