"""The daemon's state as the API's schemas."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from autotuner.identify.health.diagnosis import NEEDS_ATTENTION
from autotuner.loop.live import STATE
from autotuner.service.daemon import Daemon
from autotuner.service.dispatcher import Job
from autotuner.service.monitor import Monitor
from autotuner.service.presence import fingerprint
from autotuner.service.states import Board
from autotuner.service.web.schemas import ActiveRun, Bands, LoopDetail, LoopRow, Member, Mode, Reading, Status, Trend

_version = cache(version)


def active_run(daemon: Daemon, job: Job, now: float) -> ActiveRun:
    sample = job.latest.get(next(iter(job.loops)))
    return ActiveRun(
        run=job.run,
        loop=job.loop,
        members=list(job.loops),
        kind=job.kind,
        method=job.method,
        who=job.caller.name,
        status="queued" if job.started is None else "running",
        phase=job.phase,
        seconds=0.0 if job.started is None else now - job.started,
        aborting=job.handle.reason is not None,
        link_lost=any(monitor and monitor.fault for monitor in map(daemon.site.monitors.get, job.loops)),
        waits_for=list(dict.fromkeys(other.loop for other in daemon.dispatcher.blockers(job))),
        sample=sample and Reading.model_validate(sample, from_attributes=True),
    )


def active_runs(daemon: Daemon, jobs: Iterable[Job]) -> list[ActiveRun]:
    return [active_run(daemon, job, asyncio.get_running_loop().time()) for job in jobs]


def status(daemon: Daemon) -> Status:
    board = daemon.board()
    states = board.states()
    return Status(
        time=datetime.now(UTC),
        version=_version("soft-autotuner"),
        read_only=daemon.site.read_only,
        ready=daemon.operations.kernels.ready,
        stopping=daemon.dispatcher.closing is not None,
        runs=active_runs(daemon, daemon.dispatcher.jobs.values()),
        states=Counter(states.values()),
        needs_person=[name for name, state in states.items() if state == "needs_person"],
        connections=daemon.site.connections(),
        reload_problem=daemon.reload_problem,
        needs_restart=daemon.needs_restart,
    )


def loop_row(daemon: Daemon, board: Board, name: str) -> LoopRow:
    monitors = [daemon.site.monitors[member] for member in daemon.site.members(name)]
    monitor, job = monitors[0], board.jobs.get(name)
    snapshot, health = monitor.snapshot, monitor.health
    pv, sp, op = (_value(monitor, role) for role in ("pv", "sp", "op"))
    return LoopRow(
        name=name,
        kind=daemon.site.kind(name),
        description=daemon.site.table(name).description,
        state=board.state(name),
        problem=next(filter(None, (_problem(each, board.now) for each in monitors)), None),
        pv=pv,
        sp=sp,
        op=op,
        mode=_mode(monitor),
        deviation=None if pv is None or sp is None else (pv - sp) / monitor.loop.config.limits.pv_deviation,
        age=snapshot and max(board.now - snapshot.time, 0.0),
        advice=health.verdict if health and health.severity >= NEEDS_ATTENTION and name == monitor.name else None,
        run=job and active_run(daemon, job, board.now),
        last_run=daemon.logbook.latest.get(name),
    )


def loop_detail(daemon: Daemon, name: str) -> LoopDetail:
    site, board = daemon.site, daemon.board()
    members = [
        Member(
            name=monitor.name,
            **{role: _value(monitor, role) for role in ("pv", "sp", "op")},
            mode=_mode(monitor),
            stale=bool(monitor.fault) or monitor.is_stale(board.now),
            settings={role: _value(monitor, role) for role in monitor.loop.config.gain_roles},
            limits=monitor.loop.config.limits.model_dump(),
            health=monitor.health and monitor.health.summary(),
        )
        for monitor in map(site.monitor, site.members(name))
    ]
    row = loop_row(daemon, board, name)
    return LoopDetail(
        **vars(row),
        members=members,
        interacts=sorted(site.neighbours(name)),
        fingerprint=fingerprint(site.config, name),
    )


def trend(rows: NDArray[Any], now: float, after: float | None, limits: Bands | None) -> Trend:
    """The cursor is on the monotonic clock, so that setting the machine's time loses no sample and repeats none."""
    unix = time.time()
    columns = {role: [v if v == v else None for v in rows[role].tolist()] for role in ("pv", "sp", "op")}
    return Trend(
        now=unix,
        cursor=float(rows["time"][-1]) if len(rows) else after,
        time=(rows["time"] + (unix - now)).round(3).tolist(),
        automatic=rows["automatic"].tolist(),
        limits=limits,
        **columns,
    )


def bands(daemon: Daemon, monitor: Monitor) -> Bands | None:
    job = daemon.dispatcher.on(monitor.name)
    first = job.first.get(monitor.name) if job and job.kind == "tune" else None
    if first:
        pv, op = first.pv, first.op
    elif monitor.snapshot and None not in (_value(monitor, "pv"), _value(monitor, "op")):
        # The last few samples, or the lines would shake with the noise.
        recent = monitor.trend(monitor.snapshot.time - 15 * monitor.period)
        pv, op = (float(np.nanmedian(recent[role])) for role in ("pv", "op"))
    else:
        return None
    config = job.loops[monitor.name] if job and first else monitor.loop.config
    limits, (low, high) = config.limits, config.op_range
    return Bands(
        in_force=first is not None,
        pv=(pv - limits.pv_deviation, pv + limits.pv_deviation),
        op=(max(op - limits.op_step, low), min(op + limits.op_step, high)),
    )


def _value(monitor: Monitor, role: str) -> float | None:
    snapshot = monitor.snapshot
    if snapshot is None or monitor.fault or role in snapshot.problems or not math.isfinite(snapshot[role]):
        return None
    return snapshot[role]


def _mode(monitor: Monitor) -> Mode | None:
    if monitor.snapshot is None or _value(monitor, STATE) is None:
        return None
    return monitor.snapshot.mode or ("cascade" if monitor.in_control(monitor.snapshot) else "other")


def _problem(monitor: Monitor, now: float) -> str | None:
    if monitor.fault or monitor.snapshot is None:
        return monitor.fault or "Waiting for the PLC's first answer."
    if monitor.is_stale(now):
        return f"The last values are {now - monitor.snapshot.time:.0f} s old. The link is slow or the PLC has stopped."
    bad = (
        f"{role.upper() if len(role) == 2 else role} is bad: {why}." for role, why in monitor.snapshot.problems.items()
    )
    return next(bad, None)
