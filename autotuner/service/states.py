"""What each loop is doing, in one word, and how much it needs somebody's attention."""

import asyncio
from typing import Literal, get_args

from autotuner.identify.health.diagnosis import NEEDS_ATTENTION
from autotuner.service.dispatcher import Dispatcher, Job
from autotuner.service.logbook import Logbook
from autotuner.service.monitor import Monitor
from autotuner.service.site import Site

State = Literal[
    "needs_person", "testing", "applying", "in_use", "proposed", "queued", "offline", "stale", "bad_quality",
    "unhealthy", "idle",
]  # fmt: skip
STATES: tuple[State, ...] = get_args(State)
"""The most pressing first."""


class Board:
    """The states at one moment."""

    def __init__(self, site: Site, dispatcher: Dispatcher, logbook: Logbook) -> None:
        self.now = asyncio.get_running_loop().time()
        self._site, self._logbook = site, logbook
        self.jobs: dict[str, Job] = {}
        """By the name of each loop that they have or wait for."""
        for job in sorted(dispatcher.jobs.values(), key=lambda job: job.started is None):
            for name in (job.loop, *job.loops):
                self.jobs.setdefault(name, job)

    def state(self, name: str) -> State:
        if job := self.jobs.get(name):
            return "queued" if job.started is None else "testing" if job.kind == "tune" else "applying"
        monitors = [self._site.monitors[member] for member in self._site.members(name)]
        if any(monitor.name in self._logbook.elsewhere for monitor in monitors):
            return "in_use"
        if any(monitor.name in self._logbook.owed for monitor in monitors):
            return "needs_person"
        read = min(map(self._reading, monitors), key=STATES.index)
        latest = self._logbook.latest.get(name)
        if latest and latest.stranded and any(m.snapshot and not m.in_control(m.snapshot) for m in monitors):
            return "needs_person"
        return "proposed" if read in ("idle", "unhealthy") and latest and latest.awaits_decision else read

    def states(self) -> dict[str, State]:
        """Of everything, in alphabetical order. Most loops have had nothing but reads, and take the short way."""
        logbook, monitors = self._logbook, self._site.monitors
        open_ended = (name for name, run in logbook.latest.items() if run.stranded or run.status == "proposed")
        special = {*self.jobs, *logbook.owed, *logbook.elsewhere, *open_ended}
        return {
            name: self.state(name) if name in special or name not in monitors else self._reading(monitors[name])
            for name in self._site.names
        }

    def severity(self, name: str) -> float:
        """Of what ails a loop, where that needs attention. Lesser figures would only shuffle the list."""
        monitor = self._site.monitors.get(name)
        severity = monitor.health.severity if monitor and monitor.health else 0.0
        return severity if severity >= NEEDS_ATTENTION else 0.0

    def _reading(self, monitor: Monitor) -> State:
        if monitor.fault:
            return "offline"
        if monitor.snapshot is None or monitor.is_stale(self.now):
            return "stale"
        if monitor.snapshot.problems:
            return "bad_quality"
        return "unhealthy" if monitor.health and monitor.health.severity >= NEEDS_ATTENTION else "idle"
