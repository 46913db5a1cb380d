"""Judges gains on a scenario's true plants. It shares nothing with the tuner: state space, eigenvalues and numpy."""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.signal import tf2ss


def _paths(scenario):
    """(PV, valve, num, den, delay). An outer loop's path starts at its inner loop's valve."""
    names = list(scenario.loops)
    for i, loop in enumerate(scenario.loops.values()):
        plant = loop.plant
        if loop.inner:
            first = scenario.loops[loop.inner].plant
            num, den = np.polymul(first.num, plant.num), np.polymul(first.den, plant.den)
            yield i, names.index(loop.inner), num, den, first.delay + plant.delay
        else:
            yield i, i, plant.num, plant.den, plant.delay
        yield from ((i, names.index(other), p.num, p.den, p.delay) for other, p in loop.couplings.items())


def _held(num, den, delay, step):
    """x+ = A x + now*u[k-whole] + before*u[k-whole-1], y = C x."""
    a, b, c, _ = tf2ss(num, den)
    whole = math.floor(delay / step + 1e-9)
    part, order = max(delay - whole * step, 0.0), len(a)
    both = np.block([[a, b], [np.zeros((1, order + 1))]])
    late, early = expm(both * (step - part))[:order], expm(both * part)[:order]
    return late[:, :order] @ early[:, :order], late[:, order], late[:, :order] @ early[:, order], c[0], whole


def _scale(scenario, outer):
    inner = scenario.loops[outer.inner]
    return (inner.pv_range[1] - inner.pv_range[0]) / (outer.op_range[1] - outer.op_range[0])


def growth(scenario, gains, manual=()):
    """The spectral radius of the reference blocks on the true plants, over the longest scan. Under 1 is stable."""
    names, loops = list(scenario.loops), list(scenario.loops.values())
    step, size = min(loop.scan for loop in loops), len(loops)
    # An outer loop only tracks while its inner loop is out of cascade.
    manual = {*manual, *(name for name, loop in scenario.loops.items() if loop.inner in manual)}
    paths = [(i, j, *_held(*plant, step)) for i, j, *plant in _paths(scenario) if not {names[i], names[j]} & manual]
    depths = [max((whole + 1 for _, valve, *_, whole in paths if valve == j), default=1) for j in range(size)]
    edges = np.cumsum([0, *(len(path[2]) for path in paths), *depths, *[3] * size])
    parts = [slice(*ends) for ends in pairwise(edges)]
    lines, blocks = parts[len(paths) : -size], parts[-size:]
    state = np.eye(edges[-1])
    for k in range(round(max(loop.scan for loop in loops) / step)):
        new, pv = np.zeros_like(state), np.zeros((size, len(state)))
        for (i, _, _, _, _, c, _), part in zip(paths, parts, strict=False):
            pv[i] += c @ state[part]
        op, sp = [state[line][0] for line in lines], np.zeros_like(pv)
        for i in sorted(range(size), key=lambda i: not loops[i].inner):
            (kp, ti, td), h = (gains[names[i]][role] for role in ("kp", "ti", "td")), loops[i].scan
            new[blocks[i]] = integral, derivative, last = state[blocks[i]]
            if names[i] in manual:
                new[blocks[i]], op[i] = 0.0, 0 * op[i]
            elif k % round(h / step) == 0:
                integral = integral + kp * h / ti * (sp[i] - pv[i]) if ti else 0 * integral
                derivative = (td / 10 * derivative - kp * td * (pv[i] - last)) / (td / 10 + h)
                new[blocks[i]], op[i] = (integral, derivative, pv[i]), kp * (sp[i] - pv[i]) + integral + derivative
            if loops[i].inner:
                sp[names.index(loops[i].inner)] = _scale(scenario, loops[i]) * op[i]
        history = [np.vstack([op[j], state[line]]) for j, line in enumerate(lines)]
        for line, past in zip(lines, history, strict=True):
            new[line] = past[:-1]
        for (_, j, a, now, before, _, whole), part in zip(paths, parts, strict=False):
            new[part] = a @ state[part] + np.outer(now, history[j][whole]) + np.outer(before, history[j][whole + 1])
        state = new
    return float(np.abs(np.linalg.eigvals(state)).max())


def states_written(scenario, writes):
    """Every set of gains and modes that the PLC held, by its own log of writes, starting with the first."""
    gains, manual = {name: loop.start.model_dump() for name, loop in scenario.loops.items()}, frozenset()
    yield gains, manual
    for write in writes:
        if write.landed and write.role in ("kp", "ti", "td"):
            gains = gains | {write.loop: gains[write.loop] | {write.role: write.value}}
        elif write.landed and write.role == "mode":
            manual = manual | {write.loop} if write.value in (0, "manual") else manual - {write.loop}
        else:
            continue
        yield gains, manual


def unstable_states(scenario, writes):
    states = {repr(state): state for state in states_written(scenario, writes)}.values()
    return [state for state in states if growth(scenario, *state) >= 1 + 1e-9]


def true_margins(scenario, gains):
    """{loop: {ms, gm, pm}}: a group's loops with the others closed; a cascade's inner loop alone, then its outer."""
    names, loops = list(scenario.loops), list(scenario.loops.values())
    slowest, size = max(loop.scan for loop in loops), len(loops)
    found = {}
    for own, name in enumerate(names):
        omega = np.geomspace(1e-4 / slowest, 0.9999 * np.pi / loops[own].scan, 6000)
        omega = np.append(omega, np.pi / loops[own].scan)
        plant, block = np.zeros((2, len(omega), size, size), complex)
        for i, j, *path in _paths(scenario):
            a, now, before, c, whole = _held(*path, loops[j].scan)
            z = np.exp(1j * omega * loops[j].scan)
            x = np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, (now + before / z[:, None])[..., None])
            plant[:, i, j] = x[..., 0] @ c * z**-whole
        for i, loop in enumerate(loops):
            (kp, ti, td), back = (gains[names[i]][role] for role in ("kp", "ti", "td")), np.exp(-1j * omega * loop.scan)
            with np.errstate(all="ignore"):
                from_sp = kp + kp * loop.scan / ti / (1 - back)
            block[:, i, i] = from_sp + kp * td * (1 - back) / (td / 10 + loop.scan - td / 10 * back)
            if loops[own].inner == names[i]:
                inner, through = i, from_sp
        if loops[own].inner:
            scans = round(loops[own].scan / loops[inner].scan)
            hold = np.exp(-1j * np.outer(omega, np.arange(scans)) * loops[inner].scan).mean(axis=1)
            closed = through * plant[:, own, inner] / (1 + block[:, inner, inner] * plant[:, inner, inner])
            locus = block[:, own, own] * _scale(scenario, loops[own]) * hold * closed
        elif any(loop.inner for loop in loops):
            locus = block[:, own, own] * plant[:, own, own]
        else:
            locus = 1 / np.linalg.inv(np.eye(size) + plant @ block)[:, own, own] - 1
        found[name] = _margins(locus)
    return found


def _margins(locus):
    def where(values):
        k = np.flatnonzero(values[:-1] * values[1:] < 0)
        return locus[k] + values[k] / (values[k] - values[k + 1]) * (locus[k + 1] - locus[k])

    real = np.append(where(locus.imag), locus[-1] if abs(locus[-1].imag) < 1e-9 else 0).real
    sizes, angles = -real[(real < 0) & (real > -1)], np.degrees(np.abs(np.angle(-where(np.abs(locus) - 1))))
    gm, pm = 1 / sizes.max() if len(sizes) else None, angles.min() if len(angles) else None
    return {"ms": float(1 / np.abs(1 + locus).min()), "gm": gm, "pm": pm}
