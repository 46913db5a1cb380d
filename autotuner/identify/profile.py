"""The interaction profile of a row, from a test in which one actuator moved and its neighbours stood still.

All zones share one plant, so each PV is a multiple of the same response, on top of its own drift and settling.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from autotuner.analysis.laws.simulation import plant_filter
from autotuner.control.filters import RunningFilter
from autotuner.errors import Refusal
from autotuner.model.arrays import Floats
from autotuner.model.plant import Plant
from autotuner.model.profile import Profile
from autotuner.model.record import Record

SURE = 3.0
"""Standard errors in an interval."""
FAINT = 0.005
HIDDEN = 0.025
LOPSIDED = 0.1
UNEXPLAINED = 0.15


class Share(NamedTuple):
    value: float
    error: float
    misfit: float
    """The slow part of PV that no multiple of the response explains, as a share of the bumped zone's answer."""


def measure_profile(
    records: Mapping[int, Record], plant: Plant, scan: float, further: bool
) -> tuple[Profile, dict[int, float]]:
    """The profile, and the share in each zone. `records` are by distance from the bumped zone, on one clock.

    `further` says that the row goes on beyond the zones that were recorded.
    """
    bumped = records[0]
    time = np.arange(bumped.time[0], bumped.time[-1] + scan, scan)
    held = bumped.op[np.maximum(np.searchsorted(bumped.op_time, time + scan / 2) - 1, 0)] - bumped.op[0]
    running = RunningFilter(plant_filter(plant, scan))
    response = np.array([running.step(op) for op in held.tolist()])
    shares = {distance: _share(record, time, response, plant) for distance, record in records.items()}
    own = shares[0].value
    if not 0.5 < own < 2:
        raise Refusal("Loads hid the bumped zone's own response. Test again at a calmer time.")
    shares = {distance: Share(*(np.array(share) / own).tolist()) for distance, share in shares.items()}
    middle, width = [1.0], [0.0]
    for distance in range(1, max(map(abs, records)) + 1):
        sides = [shares[side] for side in (-distance, distance) if side in shares]
        if not sides:
            break
        _check_alike(distance, sides, shares[0])
        values = [side.value for side in sides]
        middle.append(float(np.mean(values)))
        error = math.hypot(*(side.error for side in sides)) / len(sides)
        width.append(max(SURE * math.hypot(error, middle[-1] * shares[0].error), float(np.ptp(values)) / 2))
    reach = max(index for index, share in enumerate(middle) if abs(share) > width[index] + FAINT)
    if further and reach == len(middle) - 1:
        raise Refusal(f"The bump was still felt {reach} zones away, the furthest that was watched. Raise --reach.")
    # The first zone with no clear response stays in, for what may hide in its noise; in much noise, they all do.
    # Their errors are independent, so together they move a ripple's gain by the root of their number.
    kept = len(middle) if max(width[reach + 2 :], default=0.0) > HIDDEN else reach + 2
    width[reach + 2 :] = [each / math.sqrt(len(middle) - reach - 2) for each in width[reach + 2 :]]
    profile = Profile(tuple(middle[:kept]), tuple(width[:kept]))
    return profile, {distance: share.value for distance, share in sorted(shares.items())}


def _share(record: Record, time: Floats, response: Floats, plant: Plant) -> Share:
    inside = (time[0] <= record.time) & (record.time <= time[-1])
    at, pv = record.time[inside], record.pv[inside]
    since, answer = at - time[0], np.interp(at, time, response)
    settling = [np.exp(pole * np.maximum(since - plant.delay, 0)) for pole in plant.poles.tolist() if pole.real < 0]
    others = np.array([since**0, since / since[-1], *np.real(settling), *np.imag(settling)]).T
    others = np.linalg.svd(others, full_matrices=False)[0][:, : np.linalg.matrix_rank(others, 1e-3)]
    columns, likeness = np.column_stack((answer, others)), 0.0
    good = np.ones(len(pv), bool)
    for _ in range(4):
        # Errors that last from scan to scan would pass for evidence, so they are filtered out (Cochrane and Orcutt).
        used = good[1:] & good[:-1]
        x, y = ((each[1:] - likeness * each[:-1])[used] for each in (columns, pv))
        inverse = np.linalg.pinv(x)
        found = inverse @ y
        left = pv - columns @ found
        error = float(np.linalg.norm(inverse[0]) * np.std(y - x @ found))
        good = abs(left - np.median(left)) <= 8 * np.median(abs(left - np.median(left))) + 1e-3 * np.ptp(answer)
        left = left[good] - left[good].mean()
        lasting = max(float(left[1:] @ left[:-1]), 0.0)
        likeness = min(lasting / (left @ left + 1e-300), 0.98)
    return Share(float(found[0]), error, math.sqrt(lasting / len(left)) / float(answer.std()))


def _check_alike(distance: int, sides: list[Share], own: Share) -> None:
    if max(side.misfit for side in sides) > UNEXPLAINED + 2 * own.misfit:
        raise Refusal(
            f"PV {distance} zones from the bump does not follow the bumped zone's course. Either a load struck it, so "
            "test again, or it has other lags, and then the zones cannot be tuned as one."
        )
    if len(sides) == 2:
        left, right = sides
        if abs(left.value - right.value) > LOPSIDED + SURE * math.hypot(left.error, right.error):
            raise Refusal(
                f"The response is lopsided: {left.value:.2f} on one side and {right.value:.2f} on the other, "
                f"{distance} zones away. Check the order of the group's loops, and that sensors and actuators line up."
            )
