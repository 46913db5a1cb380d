"""Judges each loop's health from its trend, a few loops at a time. It only reads what was sampled anyway."""

import asyncio
import contextlib
from collections.abc import Sequence

import numpy as np

from autotuner.errors import AutotunerError
from autotuner.identify.health.diagnosis import Health, History, assess_health
from autotuner.service.desk import Desk
from autotuner.service.dispatcher import Dispatcher
from autotuner.service.logbook import Logbook
from autotuner.service.monitor import Monitor
from autotuner.service.site import Site

AT_ONCE, PAUSE = 10, 0.5
LEAST_SAMPLES, NEW_SAMPLES = 900, 300
"""For a verdict, and between one and the next. Over less, a sticking valve looks like poor tuning."""

Case = tuple[History, tuple[float, float], Sequence[float] | None]


async def check_up(site: Site, dispatcher: Dispatcher, logbook: Logbook, desk: Desk) -> None:
    """One round of all the loops that no run has."""
    monitors = list(site.monitors.values())
    # Their gains are also written by runs under another name, so their own last run does not say what to expect.
    coupled = {
        loop for table in (*site.config.cascades.values(), *site.config.groups.values()) for loop in table.members
    }
    for start in range(0, len(monitors), AT_ONCE):
        cases = {}
        for monitor in monitors[start : start + AT_ONCE]:
            if not dispatcher.on(monitor.name) and (
                case := _case(monitor, None if monitor.name in coupled else logbook)
            ):
                cases[monitor, monitor.undisturbed_since] = case
                await asyncio.sleep(0)
        if cases:
            with contextlib.suppress(AutotunerError):  # the desk is busy, and the next round will do
                for (monitor, since), health in zip(cases, await desk.work(_judge, list(cases.values())), strict=True):
                    if monitor.undisturbed_since == since:
                        monitor.health = health
        await asyncio.sleep(PAUSE if cases else 0)


def _case(monitor: Monitor, logbook: Logbook | None) -> Case | None:
    now, config = asyncio.get_running_loop().time(), monitor.loop.config
    new_gains = monitor.gain_changes and monitor.gain_changes[-1][0] > monitor.judged_at
    if monitor.fault or not (new_gains or now - monitor.judged_at >= NEW_SAMPLES * monitor.period):
        return None
    rows = monitor.trend(monitor.undisturbed_since)
    if len(rows) < LEAST_SAMPLES:
        return None
    time, monitor.judged_at = rows["time"], now
    gains = np.full((len(rows), len(config.gain_roles)), np.nan)
    for since, values in monitor.gain_changes:
        gains[time >= since] = values
    latest, expected = logbook and logbook.latest.get(monitor.name), None
    if latest and latest.wrote_gains and latest.settings.keys() == set(config.gain_roles):
        expected = [latest.settings[role] for role in config.gain_roles]
    pv, sp, op = (rows[role].astype(float) for role in ("pv", "sp", "op"))
    return History(time, pv, sp, op, rows["automatic"], gains), config.op_range, expected


def _judge(cases: Sequence[Case]) -> list[Health]:
    return [assess_health(history, op_range, expected_gains=expected) for history, op_range, expected in cases]
