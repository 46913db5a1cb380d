"""The fastest predictive law for a group that is certified over the model's uncertainty."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from autotuner.analysis.certificate import Certificate
from autotuner.analysis.frequency import plant_response
from autotuner.analysis.intervals import multiplicative_bound
from autotuner.analysis.laws.nyquist import makes_no_turn
from autotuner.analysis.laws.simulation import plant_filter
from autotuner.control.filters import RunningFilter
from autotuner.control.predictive import PredictiveLaw
from autotuner.design.imc import shortest
from autotuner.design.laws.families import check_suits_a_law
from autotuner.errors import Refusal
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.coupled import Group
from autotuner.model.goal import Intervals
from autotuner.model.plant import Plant

LONGEST_SETTLING = 20_000
LOOP_GAIN_OF_ERRORS = 0.9
"""Below 1 it proves stability. The rest is in hand for what the intervals leave out."""
PRIORITY = 100.0
HORIZON_SHARES = (0.3, 1.0, 3.0)


def unit_steps(group: Group, scan: float) -> Floats:
    plants = {(i, j): plant for i, row in enumerate(group.rows) for j, plant in enumerate(row) if plant}
    for plant in plants.values():
        check_suits_a_law(plant, scan)
    seconds = max(plant.delay + 10 * float((1 / -plant.poles.real).sum()) for plant in plants.values())
    if seconds > LONGEST_SETTLING * scan:
        raise Refusal(f"The process takes over {LONGEST_SETTLING:,} scans to settle, too many. Lengthen the scan.")
    steps = np.zeros((math.ceil(seconds / scan) + 3, group.size, group.size))
    for (i, j), plant in plants.items():
        running = RunningFilter(plant_filter(plant, scan))
        steps[:, i, j] = [running.step(1.0) for _ in steps]
    return steps


def predictive_law(
    steps: Floats, scan: float, reach: int, closed_loop: float, weights: Sequence[float], priority: int | None = None
) -> PredictiveLaw:
    """Each PV's horizon is `reach` scans beyond the last at which no OP can have moved it.

    That of the PV with `priority` lies beyond all of its dead times, or the slower OPs would not be called on to help.
    """
    dead = steps.any(axis=2).argmax(axis=0) - 1
    if priority is not None:
        dead[priority] = steps[:, priority].astype(bool).argmax(axis=0).max() - 1
        weights = [weight * (PRIORITY if pv == priority else 1.0) for pv, weight in enumerate(weights)]
    horizons = tuple(np.minimum(dead + reach, len(steps) - 1).tolist())
    return PredictiveLaw(scan, steps, horizons, closed_loop, tuple(weights))


class _Test:
    """With inverse Q and model G, the loop on a plant P is stable if Q is and det(I + Q(P - G)) makes no turn."""

    def __init__(
        self, group: Group, steps: Floats, scan: float, intervals: Sequence[Intervals], plausible: Sequence[Group]
    ) -> None:
        self._size = 1 << (4 * len(steps)).bit_length()
        self._angle = np.maximum(np.fft.rfftfreq(self._size) * math.tau, 1e-9).clip(max=math.pi * (1 - 1e-7))
        self._omega, self._scan, self._plausible = self._angle / scan, scan, plausible
        self._model = self._transform(steps)
        self._doubt = abs(self._model)
        for i, row in enumerate(group.rows):
            for j, plant in enumerate(row):
                if plant:
                    self._doubt[:, i, j] *= multiplicative_bound(plant, intervals[i], self._omega)
        self._spans = np.array(group.spans)
        self._errors: list[Complexes] = []

    def _transform(self, steps: Floats) -> Complexes:
        return np.asarray(np.fft.rfft(np.diff(steps, axis=0, prepend=0.0), self._size, axis=0), complex)

    def _response(self, plant: Plant | None) -> Complexes:
        return plant_response(plant, self._scan, self._omega) if plant else np.zeros(len(self._omega), complex)

    def figures(self, law: PredictiveLaw, alone: bool = False) -> tuple[float, float, float] | None:
        """Ms, Mt, and the loop gain of the model's errors. None if the law or a plausible loop is unstable."""
        scans = np.minimum(np.arange(len(law.steps))[:, None] + law.horizons, len(law.steps) - 1)
        foreseen = self._transform(law.steps[scans, range(len(law.horizons))])
        determinant = np.linalg.det(foreseen)
        if not (abs(determinant).min() > 1e-9 * abs(determinant).max() and makes_no_turn(determinant)):
            return None
        lag = (1 - law.memory) / (1 - law.memory * np.exp(-1j * self._angle))
        inverse, unit = np.linalg.inv(foreseen) * lag[:, None, None], np.eye(len(law.horizons))
        closed = self._model @ inverse * (self._spans / self._spans[:, None])
        closed = closed[np.linalg.norm(closed, axis=(1, 2)) > 0.01]
        ms, mt = (float(np.linalg.norm(each, 2, axis=(1, 2)).max()) for each in (unit - closed, closed))
        if not alone:
            self._errors = self._errors or [
                np.array([[self._response(plant) for plant in row] for row in draw.rows]).transpose(2, 0, 1)
                - self._model
                for draw in self._plausible
            ]
            if not all(makes_no_turn(np.linalg.det(unit + inverse @ error)) for error in self._errors):
                return None
        return ms, mt, _largest_radius(abs(inverse) @ self._doubt)


def _largest_radius(matrices: Floats) -> float:
    """An upper bound on the spectral radius of positive matrices (Collatz and Wielandt), all but exact."""
    vector = np.ones((*matrices.shape[:2], 1))
    for _ in range(8):
        vector += matrices @ vector * 10
        vector /= vector.max(axis=1, keepdims=True)
    return float((matrices @ vector / vector).max())


def tune_predictive(
    group: Group,
    scan: float,
    ms: float,
    intervals: Sequence[Intervals],
    priority: int | None = None,
    plausible: Sequence[Group] = (),
) -> tuple[PredictiveLaw, Certificate]:
    """Every path to PV i may be off by `intervals[i]`, each path on its own."""
    steps = unit_steps(group, scan)
    if any(plant and (plant.poles.real >= 0).any() for draw in plausible for row in draw.rows for plant in row):
        raise Refusal("The test leaves open whether the process settles by itself. Run a longer one.")
    test, weights = _Test(group, steps, scan, intervals, plausible), [1 / span for span in group.spans]

    def build(share: float, time: float) -> PredictiveLaw:
        return predictive_law(steps, scan, max(1, round(share * time / scan)), time, weights, priority)

    def slack(share: float, time: float, alone: bool) -> float:
        found = test.figures(build(share, time), alone) if time < 2 * len(steps) * scan else None
        return min(1 / max(found[:2]) - 1 / ms, LOOP_GAIN_OF_ERRORS - found[2]) if found else -1.0

    unit = build(0.0, 0.0).response_time
    laws = [build(share, time) for share in HORIZON_SHARES if (time := shortest(partial(slack, share), unit))]
    if not laws:
        raise Refusal(
            "No setting of the law can be certified over the model's uncertainty: the OPs act too much alike, or the "
            "model is too rough. Measure it more closely, allow a higher ms, or stay with the PLC's PIDs."
        )
    law = min(laws, key=lambda each: each.response_time)
    found = test.figures(law)
    assert found
    sentences = (
        "The loops stay stable if every path is off by the stated uncertainty, each on its own.",
        f"No disturbance is amplified more than {max(found[:2]):.2f} times on the model (the bound is {ms:g}).",
    )
    return law, Certificate(
        passed=True,
        stable=True,
        reasons=(),
        sentences=sentences,
        gains={"lambda": law.closed_loop},
        margins={"ms": found[0], "mt": found[1], "gm": None, "pm": None, "delay": None},
        peak_bound=ms,
        worst_peak=max(found[:2]),
        op_noise=None,
    )
