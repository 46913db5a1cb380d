"""Coupled loops in time, each block with its own equation, scan, limits and anti-windup."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from autotuner.analysis.coupled.grid import own_delays
from autotuner.analysis.coupled.loci import CoupledMargins, coupled_margins
from autotuner.analysis.coupled.matrix import check, fastest_scan
from autotuner.analysis.prediction import MOST_STEPS, RUNAWAY
from autotuner.analysis.sampling import sample
from autotuner.control.pid import UNLIMITED, PidSettings, advance, settings
from autotuner.control.terms import terms
from autotuner.errors import InputError
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, System, paths
from autotuner.model.gains import Gains
from autotuner.model.kernel import kernel

Integers = NDArray[np.int64]


@kernel
def _scan(b: Floats, s: Floats, sp: float, pv: float, blocked: float, frozen: bool) -> None:
    """Advance the state `s` of a block with settings `b`. The integral does not push in the `blocked` direction."""
    integral = 0.0 if b[1] * (sp - pv) * blocked > 0 else b[1]
    block = PidSettings(b[0], integral, b[2], b[3], b[4], b[5], b[6], b[7], b[8], b[9] > 0, b[10] > 0, int(b[11]))
    state = advance(block, (s[0], s[1], s[2], s[3], s[4], s[5], s[6]), sp, pv)
    for i in range(2 if frozen else 0, 7):
        s[i] = state[i]
    if frozen:
        s[1] = s[0]


@kernel
def _simulate(
    nums: Floats, dens: Floats, links: Integers, blocks: Floats, every: Floats, mixing: Floats, setpoints: Floats,
    loads: Floats, scale: float, local: Floats, pv: Floats, op: Floats,
) -> None:  # fmt: skip
    """Fills `pv` and `op`. A link is a path's PV, valve, dead time and order. `scale` is 0 for a group."""
    size, steps = pv.shape
    x, states, valves, due = np.zeros(dens.shape), np.zeros((size, 7)), np.zeros((size, steps)), np.zeros(size)
    for k in range(steps):
        for p in range(len(links)):
            top = valves[links[p, 1], k - links[p, 2]] if k >= links[p, 2] else 0.0
            y = 0.0
            for i in range(links[p, 3], 0, -1):
                top -= dens[p, i] * x[p, i]
                y += nums[p, i] * x[p, i]
                x[p, i] += x[p, i - 1] if i > 1 else top
            pv[links[p, 0], k] += y + nums[p, 0] * top
        for j in range(size - 1, -1, -1):
            if not abs(pv[j, k]) < RUNAWAY:
                pv[:, k:], op[:, k:] = RUNAWAY, 0.0
                return
            if k >= due[j] - 1e-6:
                due[j] += every[j]
                sp, blocked, frozen = setpoints[j], 0.0, False
                if scale and j == INNER:
                    sp += scale * states[OUTER, 0]
                elif scale:
                    limit = int(states[INNER, 0] >= blocks[INNER, 7]) - int(states[INNER, 0] <= blocks[INNER, 6])
                    blocked, frozen = limit * blocks[INNER, 0] * scale, local[0] <= k < local[1]
                _scan(blocks[j], states[j], sp, pv[j, k], blocked, frozen)
            op[j, k] = states[j, 0]
        for i in range(size):
            valves[i, k] = loads[i]
            for j in range(size):
                valves[i, k] += mixing[i, j] * op[j, k]


@dataclass(frozen=True, eq=False)
class CoupledPrediction:
    time: Floats
    pv: Floats
    """A row for each loop: the change from rest."""
    op: Floats
    iae: tuple[float, ...]


def _pace(system: System, gains: Sequence[Gains], found: CoupledMargins) -> tuple[float, float]:
    """A time step that resolves the fastest loop, and a time in which the slowest all but settles."""
    speeds = [omega for each in found.loops for omega in each.crossovers or (each.ms_omega or 1.0,)]
    longest = max(max(plant.delay for plant in paths(system)), *own_delays(system))
    ringing, slowest = min(found.peak, 10.0) if found.stable else 1.0, min(speeds)
    return 0.01 / max(speeds), 20 * ringing / slowest + 6 * longest + 10 * min(max(g.ti for g in gains), 30 / slowest)


def _run(
    system: System, gains: Sequence[Gains], blocks: Sequence[Block], pace: tuple[float, float], setpoints: Floats,
    loads: Floats, rooms: Sequence[tuple[float, float]], local: tuple[float, float] = (0.0, 0.0),
) -> CoupledPrediction:  # fmt: skip
    scan, step = fastest_scan(blocks) or 0.0, max(pace[0], pace[1] / MOST_STEPS)
    step = step if step > 1.5 * scan else scan
    # As for a single loop, a scan far shorter than the step is stretched, and its extra lag comes off the dead time.
    scans = [max(block.scan or 0.0, step) for block in blocks]
    spare = [(own - (block.scan or 0.0)) / 2 for own, block in zip(scans, blocks, strict=True)]
    held = [
        (i, j, sample(replace(plant, delay=max(0.0, plant.delay - spare[j])), step))
        for i, row in enumerate(system.rows)
        for j, plant in enumerate(row)
        if plant
    ]
    nums, dens = np.zeros((2, len(held), max(len(each.den) for *_, each in held)))
    for num, den, (*_, each) in zip(nums, dens, held, strict=True):
        num[: len(each.num)], den[: len(each.den)] = each.num, each.den
    links = np.array([(i, j, each.scans, len(each.den) - 1) for i, j, each in held], np.int64)
    rows = zip(gains, blocks, scans, rooms, strict=True)
    table = np.array([settings(terms(own, block), block, scan, room) for own, block, scan, room in rows], float)
    scale, mixing = (system.scale, None) if isinstance(system, Cascade) else (0.0, system.decoupler)
    pv, op = np.zeros((2, system.size, math.ceil(pace[1] / step) + 1))
    _simulate(
        nums, dens, links, table, np.array(scans) / step, np.array(mixing or np.eye(system.size)), setpoints, loads,
        float(scale), np.array(local) / step, pv, op,
    )  # fmt: skip
    errors = setpoints[:, None] - pv
    errors[INNER] += scale * op[OUTER]
    return CoupledPrediction(
        step * np.arange(pv.shape[1], dtype=float), pv, op, tuple((abs(errors).sum(axis=1) * step).tolist())
    )


def predict_coupled(
    system: System,
    gains: Sequence[Gains],
    blocks: Sequence[Block],
    *,
    setpoints: Sequence[float] = (),
    loads: Sequence[float] = (),
    ops: Sequence[float] = (),
    op_limits: Sequence[tuple[float, float]] = (),
    local: tuple[float, float] | None = None,
    duration: float | None = None,
) -> CoupledPrediction:
    """The response to steps in the setpoints and in the loads at the valves, from rest with the OPs at `ops`.

    A cascade's outer integral stops while it would push the inner OP further into a limit. Between the times in
    `local` the inner loop is out of cascade: it keeps its SP, and the outer OP stays with it.
    """
    steps, upsets, rest = (np.array(each or [0.0] * system.size, float) for each in (setpoints, loads, ops))
    limits = op_limits or [UNLIMITED] * system.size
    check(system, blocks, gains, list(steps), list(upsets), list(rest), limits)
    if not (duration is None or 0 < duration < math.inf) or any(not low < high for low, high in limits):
        raise InputError("A prediction needs a duration above 0, and op_limits in rising order.")
    step, longest = _pace(system, gains, coupled_margins(system, gains, blocks))
    rooms = [(low - op, high - op) for (low, high), op in zip(limits, rest.tolist(), strict=True)]
    pace = min(step, (duration or longest) / 4000), duration or longest
    found = _run(system, gains, blocks, pace, steps, upsets, rooms, local or (0.0, 0.0))
    away = abs(found.pv - found.pv[:, -1:])
    moving = (away > 0.02 * away.max(axis=1, keepdims=True)).any(axis=0)
    end = None if duration else int(1.3 * np.flatnonzero(moving).max(initial=len(moving) // 100)) + 2
    return CoupledPrediction(found.time[:end], found.pv[:, :end], found.op[:, :end] + rest[:, None], found.iae)


def load_iae(system: System, gains: Sequence[Gains], blocks: Sequence[Block]) -> tuple[float, ...]:
    """Of each PV after a unit load at its valve, or at a cascade's one valve. Infinite if the error stays."""
    found, size = coupled_margins(system, gains, blocks), system.size
    if not found.stable:
        return (math.inf,) * size
    pace, rooms, iae = _pace(system, gains, found), [UNLIMITED] * size, []
    for i, own in enumerate(gains):
        valve = INNER if isinstance(system, Cascade) else i
        run = _run(system, gains, blocks, pace, np.zeros(size), np.eye(size)[valve], rooms)
        iae.append(run.iae[i] if own.ki else math.inf)
    return tuple(iae)
