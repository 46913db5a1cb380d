"""Closed-loop roots from a state-space model that is stepped scan by scan. It shares no code with the tuner."""

import math

import numpy as np
from scipy.signal import cont2discrete, tf2ss

from autotuner.model.coupled import Cascade


def _continuous(system):
    """A, B, C, and each input of B as (valve, dead time). Every path has states of its own."""
    if isinstance(system, Cascade):  # the outer dead time is taken on the way to the sensor
        (a, b, c, _), (d, e, f, _) = (tf2ss(p.num, p.den) for p in (system.inner, system.outer))
        a = np.block([[a, np.zeros((len(a), len(d)))], [e @ c, d]])
        c = np.block([[c, np.zeros_like(f)], [np.zeros_like(c), f]])
        return a, np.vstack((b, 0 * e)), c, [(0, system.inner.delay)], [0, system.outer.delay]
    parts = [(i, j, p, *tf2ss(p.num, p.den)[:3]) for i, row in enumerate(system.rows) for j, p in enumerate(row) if p]
    order, at = sum(len(part[3]) for part in parts), 0
    a, b, c = np.zeros((order, order)), np.zeros((order, len(parts))), np.zeros((system.size, order))
    for n, (i, _, _, own_a, own_b, own_c) in enumerate(parts):
        own = slice(at, at := at + len(own_a))
        a[own, own], b[own, n], c[i, own] = own_a, own_b[:, 0], own_c[0]
    return a, b, c, [(j, p.delay) for _, j, p, *_ in parts], [0] * system.size


def closed_loop_roots(system, gains, blocks, tick):
    """Over the scans' common period. Dead times and scans are whole ticks, and the blocks are the reference block."""
    a, b, c, inputs, sensor_delays = _continuous(system)
    a, b, *_ = cont2discrete((a, b, c, np.zeros((len(c), b.shape[1]))), tick)
    size, every = system.size, [round(block.scan / tick) for block in blocks]
    depth = 1 + round(max(*(delay for _, delay in inputs), *sensor_delays) / tick)
    cuts = np.cumsum([len(a), size, size, size, size * depth])
    x, integral, slope, last, ops, pvs = np.split(np.eye(cuts[-1] + size * depth), cuts)
    ops, pvs = ops.reshape(depth, size, -1), pvs.reshape(depth, size, -1)
    for k in range(math.lcm(*every)):
        pvs, ops = np.concatenate(([c @ x], pvs[:-1])), np.concatenate((ops[:1], ops[:-1]))
        for j in reversed(range(size)):
            if k % every[j] == 0:
                own, h, pv = gains[j], blocks[j].scan, pvs[round(sensor_delays[j] / tick), j]
                sp = system.scale * ops[0, 1] if isinstance(system, Cascade) and j == 0 else 0
                integral[j] = integral[j] + own.ki * h * (sp - pv) if own.ki else 0
                slope[j] = (own.td / 10 * slope[j] - own.kd * (pv - last[j])) / (own.td / 10 + h)
                ops[0, j], last[j] = own.kp * (blocks[j].p_weight * sp - pv) + integral[j] + slope[j], pv
        x = a @ x + b @ np.array([ops[round(delay / tick), j] for j, delay in inputs])
    return np.linalg.eigvals(np.vstack((x, integral, slope, last, *ops, *pvs)))
