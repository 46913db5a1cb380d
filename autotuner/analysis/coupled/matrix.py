"""Coupled loops as matrices over frequency: arrays indexed by frequency, PV and OP, with L = G*diag(K)."""

import math
from collections.abc import Sequence

import numpy as np

from autotuner.analysis.frequency import controller_response, hold_response, plant_response
from autotuner.control.terms import to_own_form
from autotuner.errors import InputError
from autotuner.model.arrays import Complexes, Floats
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, Group, System
from autotuner.model.gains import Gains

MOST_ALIASES = 4


def check(system: System, blocks: Sequence[Block], *others: Sequence[object]) -> None:
    system.check()
    if any(len(each) != system.size for each in (blocks, *others)):
        raise InputError(f"There are {system.size} loops, so give {system.size} of each: gains, blocks and goals.")
    if len({not block.scan for block in blocks}) > 1:
        raise InputError("Give a scan for every loop, or for none.")


def nyquist_frequency(scan: float | None) -> float:
    return math.pi / scan * (1 - 1e-9) if scan else math.inf


def sampled_matrix(system: System, scan: float | None, omega: Floats) -> Complexes:
    """With every OP held, and every PV read, at this one scan."""
    values = np.zeros((len(omega), system.size, system.size), complex)
    for i, row in enumerate(system.rows):
        for j, plant in enumerate(row):
            if plant:
                values[:, i, j] = plant_response(plant, scan, omega)
    return values @ np.array(system.decoupler) if isinstance(system, Group) and system.decoupler else values


def longer_hold(scan: float | None, shorter: float | None, omega: Floats) -> Complexes:
    """What holding OP for `scan` adds to a plant that was sampled at `shorter`."""
    if scan == shorter:
        return np.ones(len(omega), complex)
    return hold_response(scan, omega) / hold_response(shorter, omega)


def plant_matrix(system: System, blocks: Sequence[Block], omega: Floats) -> Complexes:
    """Exact if the scans are equal. Otherwise a path between two scans leaves out the aliases of the slower."""
    scans = [block.scan or 0.0 for block in blocks]
    values = np.zeros((len(omega), system.size, system.size), complex)
    for scan in set(scans):
        band = np.minimum(omega, nyquist_frequency(scan))
        sampled = sampled_matrix(system, scan or None, band)
        for j, own in enumerate(scans):
            rows = [i for i, other in enumerate(scans) if min(own, other) == scan]
            hold = longer_hold(own, scan, band) * (omega <= nyquist_frequency(own))
            values[:, rows, j] = sampled[:, rows, j] * hold[:, None]
    return values


def controllers(gains: Sequence[Gains], blocks: Sequence[Block], omega: Floats) -> Complexes:
    """A column for each loop."""
    return np.column_stack(
        [
            controller_response(own, block, np.minimum(omega, nyquist_frequency(block.scan)))
            for own, block in zip(gains, blocks, strict=True)
        ]
    )


def setpoint_filter(gains: Gains, block: Block, omega: Floats) -> Complexes:
    """The block's response to SP over its response to PV, which is 1 only if both setpoint weights are."""
    if not gains.kp:
        return np.zeros(len(omega), complex)
    gain, ti, _ = to_own_form(gains, block)
    whole, pi = controller_response(gains, block, omega), controller_response(Gains(gain, ti), block, omega)
    return (pi - (1 - block.p_weight) * gain + block.d_weight * (whole - pi)) / whole


def seen_by_controllers(system: System, gains: Sequence[Gains], blocks: Sequence[Block], omega: Floats) -> Complexes:
    """G, where in a cascade the outer OP acts on what the inner block takes for its PV."""
    values = plant_matrix(system, blocks, omega)
    if isinstance(system, Cascade):
        band = np.minimum(omega, nyquist_frequency(blocks[INNER].scan))
        hold = longer_hold(blocks[OUTER].scan, fastest_scan(blocks), band)
        handed = system.scale * setpoint_filter(gains[INNER], blocks[INNER], band) * hold
        values[:, INNER, OUTER] = -handed * (omega <= nyquist_frequency(blocks[OUTER].scan))
    return values


def fastest_scan(blocks: Sequence[Block]) -> float | None:
    return min(block.scan or 0.0 for block in blocks) or None


def valve_response(cascade: Cascade, inner: Gains, block: Block, omega: Floats) -> Complexes:
    """From the outer OP to the inner OP, with the inner loop closed."""
    controller = controller_response(inner, block, omega)
    closed = controller / (1 + controller * plant_response(cascade.inner, block.scan, omega))
    return cascade.scale * setpoint_filter(inner, block, omega) * closed


def composite(cascade: Cascade, inner: Gains, blocks: Sequence[Block], omega: Floats) -> Complexes:
    """The plant that the outer block sees with the inner loop closed, with the aliases that a slower scan folds in."""
    fast, own, slow = fastest_scan(blocks), blocks[INNER].scan, blocks[OUTER].scan
    ratio = round(slow / fast) if slow and fast else 1
    total = np.zeros(len(omega), complex)
    for alias in range(-min(ratio // 2, MOST_ALIASES), min(ratio - ratio // 2, MOST_ALIASES + 1)):
        at = omega + alias * math.tau / (slow or math.inf)
        holds = longer_hold(slow, fast, at) * longer_hold(own, fast, at) * (abs(at) < 2 * nyquist_frequency(own) * 0.9)
        through = sampled_matrix(cascade, fast, at)[:, OUTER, INNER]
        total += through * valve_response(cascade, inner, blocks[INNER], at) * holds
    return total


def sensitivity(plants: Complexes, controller: Complexes) -> Complexes:
    difference = np.eye(controller.shape[-1]) + plants * controller[..., None, :]
    return np.asarray(1 / difference if controller.shape[-1] == 1 else np.linalg.inv(difference), complex)


def in_spans(group: Group, values: Complexes) -> Complexes:
    """The same loops, with each PV counted in its span."""
    spans = np.array(group.spans)
    return np.asarray(values * spans / spans[:, None])


def largest_gain(values: Complexes, floor: float = 0.0) -> Floats:
    """The largest singular value of each matrix, or `floor` if that is more."""
    sizes = abs(values)
    if values.shape[-1] == 2:
        total = (sizes**2).sum(axis=(-2, -1))
        product = abs(values[..., 0, 0] * values[..., 1, 1] - values[..., 0, 1] * values[..., 1, 0])
        return np.asarray(np.maximum(np.sqrt((total + np.sqrt(abs(total**2 - 4 * product**2))) / 2), floor))
    found = np.full(values.shape[:-2], floor)
    near = sizes.sum(axis=-1).max(axis=-1) * sizes.sum(axis=-2).max(axis=-1) > floor**2  # that product bounds it
    some = values[near]
    found[near] = np.sqrt(np.maximum(np.linalg.eigvalsh(some @ some.conj().swapaxes(-2, -1))[:, -1], floor**2))
    return found
