"""The PLL as a method of its own: it locks on a chosen phase or gain, or on a point of a candidate loop.

A candidate's gains exist only in the arithmetic (Crowe 2004, chapter 3). Nothing is written to the PLC to try them.
"""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from autotuner.design.iterative import loop_value, next_candidate
from autotuner.errors import Refusal
from autotuner.experiments.conclusion import conclude
from autotuner.experiments.detector import unwrapped
from autotuner.experiments.method import Brief, Finding, Steps
from autotuner.experiments.opening import open_test
from autotuner.experiments.options import PllOptions
from autotuner.experiments.pilot import Pilot
from autotuner.experiments.pll import Miss, lock, modelled, settled_point
from autotuner.experiments.trial import LAST_CALL
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant
from autotuner.model.response import Point

MOST_ITERATIONS = 12
CLOSE_ENOUGH = 0.008  # distance of the candidate's two points from their targets


def phase_miss(plant: Plant, radians: float) -> Miss:
    """`radians` is counted from the phase that the plant's sign gives."""
    return lambda point: point.phase - (math.pi if plant.sign < 0 else 0.0) - radians


def gain_crossover_miss(gains: Gains, block: Block) -> Miss:
    return lambda point: math.log(abs(loop_value(gains, block, point)))


def phase_crossover_miss(gains: Gains, block: Block) -> Miss:
    def miss(point: Point) -> float:
        own = point.phase - (math.pi if gains.kp < 0 else 0.0)
        return unwrapped(loop_value(gains, block, point), own) + math.pi

    return miss


def expected_at(pilot: Pilot, miss: Miss, what: str) -> float:
    """Where the relay's model puts the target: the first frequency at which `miss` falls through zero."""
    plant, ultimate = pilot.advisor.fit.estimate.plant, math.tau / pilot.outlook.period
    omegas = np.geomspace(ultimate / 100, math.pi / (3 * pilot.trial.interval), 80)
    misses = np.array([miss(modelled(plant, omega)) for omega in omegas])
    falls = np.flatnonzero((misses[:-1] > 0) & (misses[1:] <= 0))
    if not len(falls):
        raise Refusal(
            f"The plant does not reach {what} at any frequency that this scan can show. Choose another target."
        )
    return float(brentq(lambda omega: miss(modelled(plant, omega)), *omegas[falls[0] : falls[0] + 2]))


def seek(
    pilot: Pilot, miss: Miss, what: str, points: list[Point], amplitude: float | None = None
) -> Steps[Point | None]:
    """Lock on a target, adding every point visited to `points`. None if time ran out first."""
    try:
        start = expected_at(pilot, miss, what)
    except Refusal:
        yield from pilot.land()
        raise
    visited, locked = yield from lock(pilot, pilot.advisor.fit.estimate, miss, start, amplitude)
    points += visited
    return visited[-1] if locked else None


def seek_peak(pilot: Pilot, gains: Gains, points: list[Point], amplitude: float | None = None) -> Steps[Point | None]:
    """The point where the candidate loop comes nearest to -1: three points around it, then their parabola's vertex."""
    block, estimate = pilot.trial.brief.block, pilot.advisor.fit.estimate

    def distance(point: Point) -> float:
        return abs(1 + loop_value(gains, block, point))

    highest = math.pi / (4 * pilot.trial.interval)
    centre = min((modelled(estimate.plant, w) for w in pilot.outlook.omegas if w <= highest), key=distance).omega
    around: list[Point] = []
    for omega in (centre / 1.25, centre * 1.25, centre, None):
        if omega is None:
            bend, slope, _ = np.polyfit([math.log(p.omega / centre) for p in around], [distance(p) for p in around], 2)
            step = float(np.clip(-slope / (2 * bend) if bend > 0 else -math.copysign(1, slope), -0.45, 0.45))
            if abs(step) < 0.03:
                break
            omega = centre * math.exp(step)
        point = yield from settled_point(pilot, float(omega), estimate, amplitude)
        if point is None:
            return None
        around.append(point)
        points.append(point)
    return min(around, key=distance)


def refit(pilot: Pilot) -> Steps[None]:
    pilot.advisor.ask()
    yield from pilot.wait("PLL", pilot.advisor.answered)
    if pilot.advisor.latest and pilot.advisor.latest.outlook:
        pilot.follow(pilot.advisor.latest.outlook)


def _aim(pilot: Pilot) -> Steps[None]:
    """One cycle near the ultimate point sharpens the relay's model, so that the search starts close."""
    omega = min(math.tau / pilot.outlook.period, pilot.advisor.fastest, float(pilot.outlook.omega) * 2)
    omega = min(omega, math.pi / (3 * pilot.trial.interval))
    tone = pilot.tone(omega)
    yield from pilot.play("PLL", tone, 3 * tone.unit)
    yield from pilot.finish("PLL", tone)
    pilot.advisor.excited(omega)
    yield from refit(pilot)


def pll(brief: Brief, workers: Executor) -> Steps[Finding]:
    """One relay cycle gives the starting frequency. The measured points owe nothing to its model."""
    options = PllOptions.model_validate(brief.options)
    _, pilot = yield from open_test(brief, workers)
    yield from _aim(pilot)
    block, amplitude = brief.block, options.amplitude
    gains = Gains(options.kp, options.ti, options.td) if options.kp else pilot.outlook.gains
    points: list[Point] = []
    if options.seek == "ms":
        what, point = "the least distance from -1", (yield from seek_peak(pilot, gains, points, amplitude))
    else:
        what, miss = _target(options, pilot.advisor.fit.estimate.plant, gains, block)
        point = yield from seek(pilot, miss, what, points, amplitude)
    yield from pilot.land()
    finding = yield from conclude(pilot.trial, pilot.advisor, points)
    if point is None:
        return replace(finding, warnings=(*finding.warnings, f"The PLL did not lock on {what} in the time allowed."))
    note = (
        f"The PLL locked on {what} at {point.omega:.4g} rad/s (period {math.tau / point.omega:.4g} s): gain "
        f"{point.gain:.4g} ± {point.error:.1%}, phase {math.degrees(point.phase):.1f}°."
    )
    if options.seek:
        loop = loop_value(gains, block, point)
        figure = {
            "gain-crossover": f"a phase margin of {math.degrees(unwrapped(-loop, 0.0)):.1f}°",
            "phase-crossover": f"a gain margin of {1 / abs(loop):.3g}",
            "ms": f"a sensitivity peak of {1 / abs(1 + loop):.3g}",
        }
        note += f" The gains {gains} have {figure[options.seek]}."
    return replace(finding, notes=(note, *finding.notes))


def _target(options: PllOptions, plant: Plant, gains: Gains, block: Block) -> tuple[str, Miss]:
    if options.seek == "gain-crossover":
        return "the gain crossover", gain_crossover_miss(gains, block)
    if options.seek == "phase-crossover":
        return "the phase crossover", phase_crossover_miss(gains, block)
    if gain := options.gain:
        return f"a gain of {gain:g}", lambda point: math.log(point.gain / gain)
    degrees = options.phase or -180.0
    return f"a phase of {degrees:g}°", phase_miss(plant, math.radians(degrees))


def margins_on_line(brief: Brief, workers: Executor) -> Steps[Finding]:
    """Crowe's iterative design: measure the candidate loop's two points, move the gains, and measure again."""
    goal, block = brief.goal, brief.block
    _, pilot = yield from open_test(brief, workers)
    yield from _aim(pilot)
    gains, residual = pilot.outlook.gains, math.inf
    points: list[Point] = []
    for iteration in range(MOST_ITERATIONS):
        crossover = yield from seek(pilot, gain_crossover_miss(gains, block), "the gain crossover", points)
        if goal.gm:
            second = yield from seek(pilot, phase_crossover_miss(gains, block), "the phase crossover", points)
        else:
            second = yield from seek_peak(pilot, gains, points)
        if not (crossover and second):
            break
        step = next_candidate(gains, block, goal, crossover, second)
        stalled, residual = step.residual > 0.97 * residual, step.residual
        if residual < CLOSE_ENOUGH + crossover.error or stalled or pilot.trial.time > LAST_CALL * brief.duration:
            break
        yield from refit(pilot)
        # The iteration creeps towards its gain margin, so it restarts once from the model that its points sharpened.
        gains, residual = (step.gains, residual) if iteration else (pilot.outlook.gains, 2 * residual)
    yield from pilot.land()
    finding = yield from conclude(pilot.trial, pilot.advisor, points)
    if math.isinf(residual):
        raise Refusal("The PLL could not lock on the loop's crossovers in the time allowed. Raise limits.duration.")
    note = f"The on-line design ended with the loop's two measured points {residual:.2g} from their targets."
    return replace(finding, gains=gains, notes=(note,))
