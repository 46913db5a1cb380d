"""Many frequencies at once: one period of a multisine replaces a dwell at each of them."""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from autotuner.errors import Refusal
from autotuner.experiments.conclusion import conclude
from autotuner.experiments.detector import Detector, unwrapped
from autotuner.experiments.method import Brief, Finding, Steps
from autotuner.experiments.opening import open_test, out_of_patience
from autotuner.experiments.options import SweepOptions
from autotuner.experiments.pilot import Pilot, Tone
from autotuner.experiments.pll import detect_beside, modelled
from autotuner.experiments.trial import LAST_CALL
from autotuner.model.response import FrequencyResponse, Point

MOST_TONES = 14
MOST_PERIODS = 8
SWEPT_LAG = (30.0, 200.0)  # degrees
RMS_TO_PEAK = 2.2  # the plant shifts the phases, so PV peaks more than OP does


def chord(pilot: Pilot, low: float, high: float, tones: int) -> Tone:
    """Harmonics of `low`, spread evenly in the logarithm, each as large as its frequency allows."""
    trial = pilot.trial
    fastest = math.pi / (2.5 * trial.interval)
    low = min(low, fastest / 3)
    # A whole number of samples to the period keeps the harmonics apart in the detector.
    low = math.tau / (trial.interval * math.ceil(math.tau / low / trial.interval))
    top = max(min(math.ceil(high / low), math.floor(fastest / low)), 3)
    orders = np.arange(1.0, top + 1) if top <= tones else np.unique(np.round(np.geomspace(1, top, tones)))
    # Schroeder's phases, rounded to 0 or pi: a sum of pure cosines leaves an integrator no net area.
    rank = np.arange(len(orders))
    phases = np.where(np.cos(math.pi * rank**2 / len(orders)) < 0, math.pi, 0.0)
    wave = np.cos(np.outer(np.linspace(0, math.pi, 16 * top), orders) + phases).sum(axis=1)
    share = 1 / max(float(np.abs(wave).max()), RMS_TO_PEAK * math.sqrt(len(orders) / 2))
    amplitudes = share * np.array([pilot.outlook.amplitude(order * low) for order in orders])
    return Tone(orders * low, amplitudes, phases, math.pi / low, trial.time)


def multisine(brief: Brief, workers: Executor) -> Steps[Finding]:
    """Excites the band around the ultimate point until the design is certain enough."""
    _, pilot = yield from open_test(brief, workers)
    trial, advisor = pilot.trial, pilot.advisor
    while True:
        outlook = pilot.outlook
        ultimate = min(math.tau / outlook.period, advisor.fastest)
        tone = chord(pilot, min(0.5 * ultimate, outlook.omega), max(2 * ultimate, outlook.omega), tones=4)
        seconds = tone.unit * max(2, round(0.3 * trial.time / tone.unit))
        if trial.time + seconds > LAST_CALL * brief.duration:
            break
        yield from pilot.play("multisine", tone, seconds)
        yield from pilot.rest("multisine", 0.1 * outlook.period * tone.spoilt)
        advisor.excited(ultimate)
        advisor.ask()
        yield from pilot.play_on("multisine", tone, advisor.answered)
        yield from pilot.finish("multisine", tone)
        latest = advisor.latest and advisor.latest.outlook
        pilot.follow(latest or outlook)
        if (latest and latest.doubt <= 1) or out_of_patience(trial, pilot.outlook):
            break
    yield from pilot.land()
    return (yield from conclude(trial, advisor))


def sweep(brief: Brief, workers: Executor) -> Steps[Finding]:
    """Measures the frequency response over the band that a design needs."""
    options = SweepOptions.model_validate(brief.options)
    _, pilot = yield from open_test(brief, workers)
    trial, advisor = pilot.trial, pilot.advisor
    # A short chord first, because the relay's model says little about where the band begins.
    tone = chord(pilot, math.pi / pilot.outlook.period, 2 * math.tau / pilot.outlook.period, tones=3)
    yield from pilot.play("finding the band", tone, 2 * tone.unit)
    advisor.ask()
    yield from pilot.play_on("finding the band", tone, advisor.answered)
    pilot.follow((advisor.latest and advisor.latest.outlook) or pilot.outlook)
    low, high = _band(pilot)
    low, high = options.low or min(low, (options.high or high) / 3), options.high or max(high, 3 * (options.low or 0))
    for caution in (1.0, 0.6):
        tone = chord(pilot, low, high, MOST_TONES)
        tone.amplitudes *= caution
        measured = yield from _measure(pilot, tone, options.accuracy)
        if measured or not tone.spoilt:
            break
        yield from pilot.rest("sweep", pilot.outlook.period)
    yield from pilot.land()
    if not measured:
        raise Refusal(
            f"A sweep from {low:.3g} rad/s needs {3 * math.pi / low:.3g} s within the PV limit, and did not get them. "
            "Raise limits.duration, or start higher with --set low=."
        )
    finding = yield from conclude(trial, advisor)
    plant = finding.estimate.plant
    left, errors = detect_beside(
        advisor.fit, trial.samples[: measured.stop], measured.start, tone.omegas.tolist()
    ).read()
    points = [
        Point(omega, abs(value), unwrapped(value, modelled(plant, omega).phase), error / abs(value))
        for omega, value, error in zip(
            tone.omegas.tolist(), (left + plant.response(tone.omegas)).tolist(), errors.tolist(), strict=True
        )
    ]
    worst = max(point.error for point in points)
    band = f"from {points[0].omega:.3g} to {points[-1].omega:.3g} rad/s"
    note = f"Measured {len(points)} frequencies {band}, the worst to ± {worst:.1%}."
    return replace(finding, response=FrequencyResponse(tuple(points)), notes=(*finding.notes, note))


def _band(pilot: Pilot) -> tuple[float, float]:
    plant, ultimate = pilot.advisor.fit.estimate.plant, math.tau / pilot.outlook.period
    omegas = np.geomspace(ultimate / 10, 2.5 * ultimate, 60)
    lag = np.degrees([(math.pi if plant.sign < 0 else 0.0) - modelled(plant, omega).phase for omega in omegas])
    low, high = np.interp(SWEPT_LAG, np.maximum.accumulate(lag), omegas)
    # Starting lower puts enough harmonics at the slow end to interpolate between them.
    return 0.5 * float(low), float(high)


def _measure(pilot: Pilot, tone: Tone, accuracy: float) -> Steps[slice | None]:
    """Whole periods until every point is accurate enough. Returns the samples that they cover."""
    trial, estimate = pilot.trial, pilot.advisor.fit.estimate
    period = 2 * tone.unit
    until = max(0.4 * period, estimate.plant.delay + 3 * pilot.outlook.period)
    if trial.time + until + period > LAST_CALL * trial.brief.duration:
        return None
    yield from pilot.play("sweep", tone, until)
    detector = Detector(tone.omegas.tolist(), trial.samples[-1], estimate.noise.lag)
    first, measured = len(trial.samples) - 1, None
    for _ in range(MOST_PERIODS):
        until += period
        yield from pilot.play("sweep", tone, until, detector)
        if tone.spoilt:
            break
        measured, (values, errors) = slice(first, len(trial.samples)), detector.read()
        if (errors <= accuracy * np.abs(values)).all() or trial.time + period > LAST_CALL * trial.brief.duration:
            break
    return measured
