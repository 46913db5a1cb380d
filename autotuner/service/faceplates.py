"""Lets a DCS faceplate start, abort and accept, and shows it the status and the proposed gains.

The DCS sets a request to 1, and the daemon clears it when it has seen it. These are the only writes that pass no
guard, and the configuration ensures that none of their tags belongs to a PID block.
"""

import asyncio
import contextlib
import math
from enum import IntEnum

from autotuner.errors import AutotunerError
from autotuner.loop.commissioning.readiness import lost_link_warning
from autotuner.loop.log import LOGGER
from autotuner.service.access import Caller
from autotuner.service.logbook import Entry, Logbook
from autotuner.service.monitor import Monitor
from autotuner.service.operations import Operations
from drivers.link import LinkError

REQUESTS = ("abort", "start", "accept")
REST_AFTER_FAILURE = 10.0


class Status(IntEnum):
    IDLE = 0
    QUEUED = 1
    TESTING = 2
    PROPOSED = 3
    APPLYING = 4
    APPLIED = 5
    KEPT = 6
    REFUSED = 7
    ABORTED = 8
    ROLLED_BACK = 9
    NEEDS_A_PERSON = 10
    PROPOSED_WITH_WARNINGS = 11


_PROPOSING = (Status.PROPOSED, Status.PROPOSED_WITH_WARNINGS)


class Faceplate:
    def __init__(self, monitor: Monitor, operations: Operations, logbook: Logbook) -> None:
        self.monitor, self._operations, self._logbook = monitor, operations, logbook
        self.task: asyncio.Task[None] | None = None
        self._caller = Caller("DCS faceplate", "operator", monitor.loop.config.connection)
        self._armed: set[str] = set()
        """Requests that were seen at 0 a moment ago. One that was found set may be hours old."""
        self._seen_at = self._wrote_at = -math.inf
        self._rest_until: dict[str, float] = {}
        """For the tags that could not be written."""
        self._shown: dict[str, tuple[float, float]] = {}
        """What was last written to a tag, and what it reads as when it holds that."""
        self._refused_after: tuple[Entry | None] | None = None
        self._offered: str | None = None
        """The run whose gains the faceplate has been showing."""

    def sample(self) -> None:
        """Look at the values just read. Whatever has to be written is, in a task, so that polling goes on."""
        monitor, panel = self.monitor, self.monitor.panel
        assert monitor.snapshot
        now = monitor.snapshot.time
        if now - self._seen_at > monitor.patience:
            self._armed.clear()
        self._seen_at = now
        if (self.task and not self.task.done()) or now < self._wrote_at:
            return
        raised = [role for role in REQUESTS if panel.get(role)]
        pressed = [role for role in raised if role in self._armed or role == "abort"]
        self._armed = {role for role in REQUESTS if panel.get(role) == 0}
        wanted, offered = self._display(), self._offered
        stale = {role: value for role, value in wanted.items() if not self._shows(role, value)}
        proposed = wanted.get("status") in _PROPOSING and not stale
        self._offered = self._logbook.latest[monitor.name].run if proposed else None
        due = (dict.fromkeys(raised, 0.0) | stale).items()
        writes = {role: value for role, value in due if now >= self._rest_until.get(role, now)}
        if stale.keys() - writes.keys():
            writes.pop("status", None)
        if pressed or writes:
            seen = offered if offered == self._offered else None
            self.task = asyncio.create_task(self._answer(pressed[:1], seen, writes))

    def _status(self) -> Status:
        name = self.monitor.name
        if job := self._operations.dispatcher.on(name):
            return Status.QUEUED if job.started is None else Status.TESTING if job.kind == "tune" else Status.APPLYING
        latest = self._logbook.latest.get(name)
        if name in self._logbook.elsewhere:
            return Status.TESTING
        if name in self._logbook.owed:
            return Status.NEEDS_A_PERSON
        if self._refused_after == (latest,):
            return Status.REFUSED
        if latest is None or latest.rejected:
            return Status.IDLE
        if latest.awaits_decision:
            about_the_gains = set(latest.warnings) - {lost_link_warning(self.monitor.loop.config)}
            return Status.PROPOSED_WITH_WARNINGS if about_the_gains else Status.PROPOSED
        if latest.status == "proposed":
            return Status.REFUSED
        return Status.__members__.get(latest.status.upper(), Status.IDLE)

    def _display(self) -> dict[str, float]:
        """In the order of writing: a faceplate that reads PROPOSED has the gains already."""
        status, values = self._status(), {}
        if status in _PROPOSING:
            settings = self._logbook.latest[self.monitor.name].settings
            values = {f"proposed_{role}": settings.get(role, 0.0) for role in ("kp", "ti", "td")}
        return {role: float(v) for role, v in (values | {"status": status}).items() if role in self.monitor.faceplate}

    def _shows(self, role: str, value: float) -> bool:
        read = self.monitor.panel.get(role)
        return read == value or self._shown.get(role) == (value, read)

    async def _answer(self, pressed: list[str], offered: str | None, writes: dict[str, float]) -> None:
        monitor, clock = self.monitor, asyncio.get_running_loop()
        for request in pressed:
            try:
                self._refused_after = None
                await self._obey(request, offered)
            except AutotunerError as error:
                self._refused_after = (self._logbook.latest.get(monitor.name),)
                with contextlib.suppress(AutotunerError):
                    await self._operations.record(self._caller, "denied", monitor.name, detail=f"{request}: {error}")
        for role, value in writes.items():
            tag, link = monitor.faceplate[role], monitor.loop.link
            try:
                self._shown[role] = value, await link.representable(tag, value)
                await link.write(tag, value)
            except LinkError as error:
                self._rest_until[role] = clock.time() + REST_AFTER_FAILURE
                LOGGER.warning("a faceplate tag cannot be written", extra={"loop": monitor.name, "cause": str(error)})
                break
        self._wrote_at = clock.time()

    async def _obey(self, request: str, offered: str | None) -> None:
        operations, name = self._operations, self.monitor.name
        job = operations.dispatcher.on(name)
        if request == "abort" and job:
            await operations.abort(self._caller, [job])
        elif request == "abort" and offered:
            await operations.reject(self._caller, offered)
        elif request == "start" and not job:
            await operations.tune(self._caller, name, None, {})
        elif request == "accept" and offered:
            await operations.apply(self._caller, offered)


class Faceplates:
    def __init__(self, operations: Operations, logbook: Logbook) -> None:
        self._operations, self._logbook = operations, logbook
        self._known: dict[str, Faceplate] = {}

    def sample(self, monitor: Monitor) -> None:
        known = self._known.get(monitor.name)
        if known is None or (known.monitor is not monitor and not (known.task and not known.task.done())):
            known = self._known[monitor.name] = Faceplate(monitor, self._operations, self._logbook)
        if known.monitor is monitor:
            known.sample()

    async def close(self) -> None:
        await asyncio.gather(*(known.task for known in self._known.values() if known.task))
