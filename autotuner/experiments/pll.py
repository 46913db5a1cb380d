"""The phase-locked-loop identifier of Crowe (2004): a cosine whose frequency moves until gain or phase hits a target.

The thesis moves it by a fixed gain, which suits no two plants. Here the first step uses the slope of the relay's
model, and later ones the secant through the measurements, so the model only decides how soon it locks.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from autotuner.experiments.detector import Detector, unwrapped
from autotuner.experiments.method import Steps
from autotuner.experiments.pilot import Pilot, Tone
from autotuner.identify.fit import Fit
from autotuner.identify.trace import scatter
from autotuner.model.estimate import Estimate
from autotuner.model.kernel import kernel
from autotuner.model.plant import Plant
from autotuner.model.record import Sample
from autotuner.model.response import Point

MOST_STEPS = 8
MOST_READINGS = 6
STEADY = 0.002  # change between readings, as a share of the gain or in radians, that counts as settled

Miss = Callable[[Point], float]
"""How far a point is from the target, in radians or as the logarithm of a ratio."""


def modelled(plant: Plant, omega: float) -> Point:
    """The model's point, with its phase counted up from zero frequency."""
    s = 1j * omega
    turned = sum(
        sign * (math.pi / 2 if root == 0 else cmath.phase(1 - s / root))
        for sign, polynomial in ((1, plant.num), (-1, plant.den))
        for root in np.roots(polynomial)
    )
    value = complex(plant.response(np.array([omega]))[0])
    unstable = int((plant.poles.real > 0).sum())
    start = (math.pi if plant.sign < 0 else 0.0) - math.pi * unstable
    return Point(omega, abs(value), unwrapped(value, start + turned - omega * plant.delay))


def read_point(pilot: Pilot, tone: Tone, estimate: Estimate, until: float) -> Steps[Point | None]:
    """Measure from now until the tone is `until` seconds old. None if the tone had to be silenced."""
    omega, trial = float(tone.omegas[0]), pilot.trial
    detector = Detector(_with_harmonics(omega, trial.interval), trial.samples[-1], estimate.noise.lag)
    yield from pilot.play("PLL", tone, until, detector)
    if tone.spoilt or trial.time == detector.start.time:
        return None
    return _point(detector, estimate.plant, 0j)


def point_beside(fit: Fit, samples: list[Sample], first: int, omega: float) -> Point:
    interval = (samples[-1].time - samples[first].time) / (len(samples) - 1 - first)
    detector = detect_beside(fit, samples, first, _with_harmonics(omega, interval))
    return _point(detector, fit.estimate.plant, complex(fit.estimate.plant.response(np.array([omega]))[0]))


def detect_beside(fit: Fit, samples: list[Sample], first: int, omegas: list[float]) -> Detector:
    """A detector that has read what the model leaves unexplained, from sample `first` on.

    It sees any error of the model at its frequencies, but not the transients, so there is no need to wait for those.
    """
    window, residual = samples[first : len(fit.residual)], fit.residual[first : len(samples)]
    wild = np.abs(residual - np.median(residual)) > 5 * scatter(residual)
    detector = Detector(omegas, replace(window[0], pv=0.0), fit.estimate.noise.lag)
    for sample, left, spike in zip(window[1:], residual[1:].tolist(), wild[1:].tolist(), strict=True):
        detector.add(Sample(sample.time, left, sample.sp, sample.op, sample.op_time), spike)
    return detector


def _with_harmonics(omega: float, interval: float) -> list[float]:
    return [n * omega for n in (1, 2, 3) if n == 1 or n * omega * interval < 0.8 * math.pi]


def _point(detector: Detector, plant: Plant, explained: complex) -> Point:
    (value,), (error,) = detector.read(1)
    omega, gain = float(detector.omegas[0]), float(abs(value + explained)) + 1e-300
    phase = unwrapped(value + explained, modelled(plant, omega).phase)
    return Point(omega, gain, phase, float(error) / gain, detector.harmonics() / gain)


def settled_point(pilot: Pilot, omega: float, estimate: Estimate, amplitude: float | None) -> Steps[Point | None]:
    """Dwell at one frequency until two readings agree."""
    trial, tone = pilot.trial, pilot.tone(omega, amplitude)
    cycle = 2 * tone.unit
    window = cycle * max(math.ceil(max(pilot.outlook.period, 30 * trial.interval) / cycle - 0.2), 1)
    yield from pilot.play("PLL", tone, tone.unit * math.ceil((estimate.plant.delay + 0.4 * window) / tone.unit))
    point = before = None
    for _ in range(MOST_READINGS):
        if trial.time + window > 0.9 * trial.brief.duration:
            break
        until = tone.unit * round((trial.time - tone.start + window) / tone.unit)
        before, point = point, (yield from read_point(pilot, tone, estimate, until))
        if point is None:
            break
        if before and (change := _apart(point, before)) < STEADY + 3 * min(point.error, before.error):
            point = Point(omega, point.gain, point.phase, max(point.error, change / 3), point.harmonics)
            break
    yield from pilot.finish("PLL", tone)
    return point


def lock(
    pilot: Pilot, estimate: Estimate, miss: Miss, omega: float, amplitude: float | None = None
) -> Steps[tuple[list[Point], bool]]:
    """Seek the frequency at which `miss` is zero. Returns every point visited, and whether the last is on target."""
    slope = (miss(modelled(estimate.plant, 1.01 * omega)) - miss(modelled(estimate.plant, omega))) / math.log(1.01)
    points: list[Point] = []
    for _ in range(MOST_STEPS):
        point = yield from settled_point(pilot, omega, estimate, amplitude)
        if point is None:
            break
        points.append(point)
        if abs(miss(point)) < STEADY + 2 * point.error * (len(points) > 1 or point.error > STEADY):
            return points, True
        if len(points) > 1 and abs(miss(point) - miss(points[-2])) > 10 * point.error:
            secant = (miss(point) - miss(points[-2])) / math.log(omega / points[-2].omega)
            slope = secant if secant * slope > 0 else slope
        omega = next_frequency(omega, miss(point), slope, math.pi / (3 * pilot.trial.interval))
    return points, False


@kernel
def next_frequency(omega: float, miss: float, slope: float, highest: float) -> float:
    """A Newton step in log frequency, of an octave at most."""
    step = -miss / slope if slope else 0.0
    return min(omega * math.exp(min(max(step, -math.log(2.0)), math.log(2.0))), highest)


def _apart(one: Point, other: Point) -> float:
    return math.hypot(math.log(one.gain / other.gain), one.phase - other.phase)
