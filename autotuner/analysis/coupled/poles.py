"""The poles of coupled plants that feedback has to move: those on the imaginary axis and to the right of it."""

import math
from functools import lru_cache

import numpy as np

from autotuner.model.coupled import INNER, OUTER, Cascade, Group, System, paths

AXIS = 1e-9
SAME = 1e-4
"""Poles as close as this are one pole: rounding splits a triple pole nearly that far."""
POINTS = 48


def _shared(group: Group, place: complex, loops: tuple[int, ...]) -> int:
    """How many states have this pole, by the rank of its residues. Two valves that fill one tank share one."""
    plants = paths(group)
    apart = [abs(plant.poles - place) for plant in plants]
    order = max(int((each <= SAME * abs(place)).sum()) for each in apart)
    others = [distance for each in apart for distance in each.tolist() if distance > SAME * abs(place)]
    radius = 0.3 * min(others + [1 / plant.delay for plant in plants if plant.delay], default=abs(place) or 1.0)
    circle = np.exp(1j * math.tau * (np.arange(POINTS) + 0.5) / POINTS)
    omega = -1j * (place + radius * circle)
    values = np.array([[plant.response(omega) if plant else 0 * circle for plant in row] for row in group.rows])
    values = np.moveaxis(values, -1, 0) @ np.array(group.decoupler or np.eye(group.size))
    values = values[:, loops][:, :, loops]
    for axes in ((0, 2), (0, 1)):  # units must not decide the rank
        values = values / np.maximum(abs(values).max(axis=axes, keepdims=True), 1e-300)
    moments = [np.tensordot(circle**power, values, 1) / POINTS for power in range(1, 2 * order)]
    hankel = np.block([[moments[i + j] for j in range(order)] for i in range(order)])
    return int(np.linalg.matrix_rank(hankel, tol=1e-9))


@lru_cache(maxsize=512)
def restless_poles(system: System, automatic: tuple[int, ...]) -> tuple[complex, ...]:
    """Each as often as it counts. A PV that only drifts while its loop is in manual is no concern of the others."""
    if isinstance(system, Cascade):
        watched = ((system.inner, INNER in automatic), (system.outer, len(automatic) > OUTER))
        return tuple(
            pole
            for plant, closed in watched
            for pole in plant.poles.tolist()
            if pole.real > AXIS * abs(pole) or (closed and pole.real >= -AXIS * abs(pole))
        )
    places: list[complex] = []
    for pole in (pole for plant in paths(system) for pole in plant.poles.tolist()):
        if pole.real >= -AXIS * abs(pole) and all(abs(pole - place) > SAME * abs(place) for place in places):
            places.append(pole)
    found: list[complex] = []
    for place in places:
        loops = tuple(range(system.size)) if place.real > AXIS * abs(place) else automatic
        found += [place] * (_shared(system, place, loops) if loops else 0)
    return tuple(found)
