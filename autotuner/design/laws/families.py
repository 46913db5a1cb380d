"""The model-based laws of Segall (1993) and Laughlin (1988), each from a stable plant and one tuning parameter.

They all cancel the plant's poles, and differ in the poles that they put in their place.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autotuner.analysis.frequency import plant_transfer
from autotuner.analysis.laws.simulation import plant_filter, sampled_roots
from autotuner.analysis.sampling import roots
from autotuner.control.filters import Filter
from autotuner.control.law import Law
from autotuner.design.reduction import first_order
from autotuner.errors import Refusal
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.plant import Plant

MOST_SCANS = 5000
"""Of dead time, and of a horizon."""


def check_suits_a_law(plant: Plant, scan: float) -> None:
    if not plant.num[-1] or (plant.poles.real >= -1e-6 * abs(plant.poles)).any():
        raise Refusal(
            "The model-based laws need a process that settles by itself after a step of OP. On one that integrates or "
            "runs away they would leave an offset, so stay with PID."
        )
    if plant.delay > MOST_SCANS * scan:
        raise Refusal(f"The dead time is over {MOST_SCANS:,} scans, too many for a model-based law. Lengthen the scan.")


def _law(
    name: str, setting: tuple[str, float], plant: Plant, scan: float, own: Complexes, lags: Sequence[float] = ()
) -> Law:
    """`own` poles stand in for the plant's zeros. `lags` only filter the error, so the correction is free of them."""
    poles = sampled_roots(plant, scan)[1]
    model, inverse = plant_filter(plant, scan), Filter.of(poles, [*own, *lags])
    inverse = replace(inverse, gain=1 / (inverse.static_gain * model.static_gain))
    return Law(name, setting, plant, scan, model, inverse, Filter.of(poles, own))


def _lags(closed_loop: float, scan: float, count: int) -> list[float]:
    return [math.exp(-scan / closed_loop) if closed_loop else 0.0] * max(count, 1)


def _mirrored_zeros(plant: Plant, scan: float) -> Complexes:
    return np.array([1 / z.conjugate() if abs(z) > 1 else z for z in sampled_roots(plant, scan)[0].tolist()], complex)


def _order(plant: Plant, scan: float) -> int:
    """Lags that are over within a scan do not count."""
    return int((plant.poles.real * scan > -3).sum())


def smith(plant: Plant, scan: float, closed_loop: float) -> Law:
    """Smith (1957): a PI on the first-order stand-in, with its dead time taken out of the loop."""
    lag = _lags(closed_loop, scan, 1)
    return _law("smith", ("lambda", closed_loop), first_order(plant), scan, np.zeros(0, complex), lag)


def imc(plant: Plant, scan: float, closed_loop: float) -> Law:
    """Internal model control. Zeros that would make OP ring are not inverted (Zafiriou and Morari 1985)."""
    own = _mirrored_zeros(plant, scan)
    own = own[own.real > 0.05]
    return _law(
        "imc", ("lambda", closed_loop), plant, scan, own, _lags(closed_loop, scan, _order(plant, scan) - len(own))
    )


def dahlin(plant: Plant, scan: float, closed_loop: float) -> Law:
    """Dahlin (1968): a first-order answer at the scans. Zeros that have no stable inverse are mirrored."""
    own = _mirrored_zeros(plant, scan)
    return _law("dahlin", ("lambda", closed_loop), plant, scan, own, _lags(closed_loop, scan, 1))


def deadbeat(plant: Plant, scan: float, closed_loop: float) -> Law:
    """State deadbeat, behind a filter of the plant's own order."""
    lags = _lags(closed_loop, scan, _order(plant, scan))
    return _law("deadbeat", ("lambda", closed_loop), plant, scan, np.zeros(0, complex), lags)


def _squared(polynomial: Floats) -> Floats:
    """p(v)*p(-v), in powers of v squared."""
    return np.convolve(polynomial, polynomial * (-1.0) ** np.arange(len(polynomial))[::-1])[::2]


def _spectral_poles(on_error: Floats, on_op: Floats, weight: float, scan: float) -> Complexes:
    """Factored in Tustin's variable, where slow roots do not crowd together as they do near z = 1."""
    v = -np.sqrt(roots(np.asarray(np.polyadd(_squared(on_error), weight * _squared(on_op)), float)))
    return np.asarray((2 + v * scan) / (2 - v * scan), complex)


def lq(plant: Plant, scan: float, weight: float) -> Law:
    """The least sum of the squared error and `weight` times the squared move of OP."""
    num, den, *_ = plant_transfer(plant, scan)
    own = _spectral_poles(np.convolve(num, [scan / 2, 1]), np.convolve(den, [scan, 0]), weight, scan)
    return _law("lq", ("weight", weight), plant, scan, own)


def modified_lq(plant: Plant, scan: float, weight: float) -> Law:
    """Segall's form, with one lag fewer. It cannot be made slower than the open loop."""
    num, den, *_ = plant_transfer(plant, scan)
    return _law("modified-lq", ("weight", weight), plant, scan, _spectral_poles(num, den, weight, scan))


def horizon(plant: Plant, scan: float, scans: int) -> Law:
    """Segall's extended horizon: state deadbeat at every `scans` scans, yet reading PV at each one."""
    law = _law("horizon", ("horizon", scans), plant, scan, np.zeros(0, complex))
    inverse = Filter.of(sampled_roots(plant, scan)[1] ** scans, [], scans)
    return replace(law, inverse=replace(inverse, gain=1 / (inverse.static_gain * law.model.static_gain)))


def _lag_share(plant: Plant, time: float) -> float:
    """About the squared gain of the plant's lags at 1/`time` rad/s."""
    return math.prod((time / (time + 1 / abs(pole))) ** 2 for pole in plant.poles.tolist())


def _lq_by_time(plant: Plant, scan: float, time: float) -> Law:
    return lq(plant, scan, (plant.gain * time / scan) ** 2 * _lag_share(plant, time))


def _modified_lq_by_time(plant: Plant, scan: float, time: float) -> Law:
    share = _lag_share(plant, time)
    return modified_lq(plant, scan, plant.gain**2 * share / max(1 - share, 1e-6))


def _horizon_by_time(plant: Plant, scan: float, time: float) -> Law:
    settled = 7 / min(-plant.poles.real, default=math.inf)
    return horizon(plant, scan, min(max(round(min(time, settled) / scan), 1), MOST_SCANS))


class Family(NamedTuple):
    title: str
    build: Callable[[Plant, float, float], Law]
    """From the plant, the scan, and a time that makes the law slower as it grows."""


LAWS = {
    "smith": Family("Smith predictor", smith),
    "imc": Family("IMC", imc),
    "dahlin": Family("Dahlin", dahlin),
    "lq": Family("LQ optimal", _lq_by_time),
    "modified-lq": Family("Modified LQ", _modified_lq_by_time),
    "deadbeat": Family("State deadbeat", deadbeat),
    "horizon": Family("Extended horizon", _horizon_by_time),
}
