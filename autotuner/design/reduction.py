"""The first-order or integrating stand-in for a plant, which lambda and level tuning start from."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from autotuner.analysis.frequency import lag_phase, plant_transfer, unwarp
from autotuner.analysis.stability import span
from autotuner.errors import Refusal
from autotuner.model.goal import Intervals
from autotuner.model.plant import Plant

MATCHED_LAG = math.radians(125)


def first_order(plant: Plant, scan: float | None = None) -> Plant:
    """It has the plant's static gain or slope, and its response where that lags by 125°, with the hold of `scan`."""
    transfer = plant_transfer(plant, scan)
    undamped = transfer.poles.real >= -1e-6 * abs(transfer.poles)
    if plant.integrators not in (0, 1) or undamped.sum() > plant.integrators:
        raise Refusal("Lambda and level tuning need a stable or integrating plant. Use the default goal instead.")
    if len(plant.num) == 1 and len(plant.den) <= 2:
        return Plant(plant.num, plant.den, plant.delay + (scan or 0.0) / 2)
    low, high = span(transfer, np.zeros(0))
    grid = unwarp(np.geomspace(low / 100, high * 100, 200), transfer.scan)
    past = int(np.argmax(lag_phase(transfer, grid) < -MATCHED_LAG))
    if not past:
        raise Refusal("This plant has too little lag for lambda or level tuning. Give the scan, or a dead time.")
    omega = brentq(lambda w: lag_phase(transfer, np.array([w]))[0] + MATCHED_LAG, grid[past - 1], grid[past])
    size = abs(complex(transfer.at(np.array([omega]))[0]))
    if plant.integrators:
        slope = math.copysign(max(abs(plant.gain), size * omega), plant.gain)
        return Plant.integrating(slope, (MATCHED_LAG - math.pi / 2) / omega)
    gain = max(abs(plant.gain), size)
    turn = math.acos(size / gain)
    return Plant.first_order(math.copysign(gain, plant.gain), math.tan(turn) / omega, (MATCHED_LAG - turn) / omega)


def enclose(plants: Sequence[Plant]) -> tuple[Plant, Intervals]:
    """The midpoint and the intervals that hold the stand-ins of all these plants, say of several runs or draws."""
    simple = [first_order(plant) for plant in plants]
    if len({plant.sign for plant in simple}) > 1:
        raise Refusal("These plants differ in the sign of their gain, so no intervals hold them. Tune them apart.")
    lags = [plant.den[0] / plant.den[1] if len(plant.den) == 2 and plant.den[1] else 0.0 for plant in simple]
    gains = [abs(plant.gain) for plant in simple]
    integrating = any(plant.integrators for plant in simple)
    if integrating:  # a long lag among integrators counts by its initial slope
        gains, lags = [gain / (lag or 1.0) for gain, lag in zip(gains, lags, strict=True)], [0.0]
    columns = gains, lags, [plant.delay for plant in simple]
    gain, lag, delay = middles = [(max(column) + min(column)) / 2 for column in columns]
    widths = [min(max(column) / mid - 1, 0.999) if mid else 0.0 for column, mid in zip(columns, middles, strict=True)]
    gain *= simple[0].sign
    middle = Plant.integrating(gain, delay) if integrating else Plant.first_order(gain, lag, delay)
    return middle, Intervals(gain=widths[0], lag=widths[1], delay=widths[2])
