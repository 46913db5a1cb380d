"""A positional PID on a lag with dead time, recorded the imperfect way that a poller would."""

from dataclasses import dataclass

import numpy as np

from autotuner.model.gains import Gains
from autotuner.model.record import Record


@dataclass(frozen=True)
class Site:
    scans: int = 60
    noise: float = 0.1
    start_error: float = 0.0
    sp_step: float = 0.0
    jitter: float = 0.0
    """Of the poll, in scans."""
    drift: float = 1.0
    """Polling period over the scan."""
    missed: float = 0.0
    op_lag: float = 0.0
    """Share of samples in which OP is a scan older than PV."""
    pv_grain: float = 0.0
    op_grain: float = 0.0
    pv_filter: float = 0.0
    deadband: float = 0.0
    op_high: float = 100.0
    filter_ratio: float = 10.0
    p_weight: float = 1.0
    d_weight: float = 0.0


def recording(gains, site, seed=0, scan=0.5):
    rng = np.random.default_rng(seed)
    sign = np.sign(gains.kp)
    process, integral, derivative = 50 - site.start_error, 50.0, 0.0
    seen, before, line, rows = process, None, [50.0] * 4, []
    lag = gains.td / site.filter_ratio
    for k in range(-10, site.scans):
        sp = 50 + site.sp_step * (k // 25 % 2 if k > 0 else 0)
        pv = process + site.noise * rng.standard_normal()
        seen += scan / (site.pv_filter + scan) * (pv - seen)
        error = np.sign(sp - seen) * max(abs(sp - seen) - site.deadband, 0)
        integral += gains.kp * scan / gains.ti * error if gains.ti else 0
        slope_input = site.d_weight * sp - seen
        change = 0 if before is None else slope_input - before
        derivative = (lag * derivative + gains.kp * gains.td * change) / (lag + scan)
        before = slope_input
        free = gains.kp * (error - (1 - site.p_weight) * (sp - 50)) + integral + derivative
        op = min(max(free, 0), site.op_high)
        integral += op - free
        rows.append((pv, sp, op))
        line.append(op)
        process += scan / 10 * (50 + sign * (line.pop(0) - 50) - process)
    pv, sp, op = np.array(rows).T
    polls = np.arange(10 + rng.random(), len(pv) - 1, site.drift)
    polls = np.sort(polls + site.jitter * rng.random(len(polls)))
    polls = polls[(rng.random(len(polls)) >= site.missed) & (polls < len(pv))]
    index = polls.astype(int)
    stale = rng.random(len(index)) < site.op_lag
    time = polls * scan
    return Record(time, _round(pv[index], site.pv_grain), sp[index], _round(op[index - stale], site.op_grain), time)


def random_site(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    return Site(
        scans=pick(20, 30, 60, 120, 300),
        noise=pick(0, 0.003, 0.03, 0.1, 0.3),
        start_error=pick(0, 0, 0.5, 2, -2),
        sp_step=pick(0, 0, 0, 2),
        jitter=pick(0, 0.1, 0.5, 1.5),
        drift=pick(1, 1, 1.02, 0.97, 2, 0.5),
        missed=pick(0, 0, 0.05, 0.3),
        op_lag=pick(0, 0, 0.3, 1),
        pv_grain=pick(0, 0, 0.01, 0.1, 0.5),
        op_grain=pick(0, 0, 0.01, 0.1, 1),
        pv_filter=pick(0, 0, 0, rng.uniform(0, 2), rng.uniform(0, 20)),
        deadband=pick(0, 0, 0, 0, 0.05),
        op_high=pick(100, 100, 100, 50.5),
        filter_ratio=pick(10, 10, 3, 100),
        p_weight=pick(1, 1, 0.3),
        d_weight=pick(0, 0, 1),
    )


def random_gains(rng):
    kp = rng.choice([-1, 1]) * rng.uniform(0.2, 2.5)
    return Gains(kp, float(rng.choice([0, 6, 10, 30, 200])), float(rng.choice([0, 0, 0.5, 2])))


def _round(values, grain):
    return np.round(values / grain) * grain if grain else values.astype(np.float32).astype(float)
