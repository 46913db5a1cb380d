"""What can be asked of the daemon. The console, the API and the DCS all come through here, and so into the audit."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from autotuner.errors import AutotunerError, InputError, NeedsAttention, Refusal
from autotuner.experiments.model_free.options import MODEL_FREE
from autotuner.loop.handle import Handle
from autotuner.loop.stops import JournalError
from autotuner.runs import recovery
from autotuner.runs.named import apply_named, check_named, rollback_named, tune_named
from autotuner.runs.result import Kind, Result
from autotuner.runs.station import Station
from autotuner.service.access import Caller
from autotuner.service.audit import DAEMON, AuditTrail
from autotuner.service.denials import Forbidden
from autotuner.service.dispatcher import Dispatcher, Job
from autotuner.service.events import Events
from autotuner.service.kernels import Kernels
from autotuner.service.logbook import Entry, Logbook
from autotuner.service.metrics import Metrics
from autotuner.service.site import Site

Procedure = Callable[[Handle], Awaitable[Result]]


class Operations:
    def __init__(
        self, site: Site, station: Station, logbook: Logbook, audit: AuditTrail, events: Events, metrics: Metrics
    ) -> None:
        self._site, self._station, self._logbook, self._audit = site, station, logbook, audit
        self._events, self._metrics = events, metrics
        self.dispatcher = Dispatcher(lambda: site.config.server.max_runs, metrics, self._announce)
        self.kernels = Kernels(station)

    async def tune(
        self, caller: Caller, name: str, method: str | None, options: Mapping[str, str], *, apply: bool = False
    ) -> Job:
        caller.require("operator", "Starting a test")
        site = self._site
        usual = site.table(name).method
        chosen = check_named(site.config, name, method, options)
        if chosen in MODEL_FREE:
            caller.require("engineer", f"The method {chosen} writes trial gains. It")
        if options or apply or chosen not in (usual, "auto"):
            caller.require("engineer", "Choosing the method, its settings, or to apply the gains unseen")

        def procedure(handle: Handle) -> Awaitable[Result]:
            return tune_named(
                self._station, site.config, name, site.live, chosen, apply=apply, options=options, handle=handle
            )

        asked = [f"method {chosen}", *(f"{key}={value}" for key, value in options.items()), *["and apply"] * apply]
        return await self._submit(caller, name, "tune", chosen, procedure, ", ".join(asked))

    async def apply(self, caller: Caller, run: str, *, force: bool = False) -> Job:
        source = await self._source(caller, run, force)
        if not (source.gains and source.kind != "rollback" and source.status in ("proposed", "aborted", "refused")):
            raise Refusal(f"Run {run} holds no proposal: its status is {source.status}. Redesign it, or tune again.")
        if source.rejected and not force:
            raise Refusal(f"The proposal of run {run} was rejected. Redesign it, or tune again.")
        return await self._follow_up(caller, "apply", apply_named, source, source.settings, force)

    async def rollback(self, caller: Caller, run: str, *, force: bool = False) -> Job:
        source = await self._source(caller, run, force)
        if source.status != "applied":
            raise Refusal(f"Run {run} left no new gains to take back: its status is {source.status}.")
        return await self._follow_up(caller, "rollback", rollback_named, source, source.previous_settings, force)

    async def reject(self, caller: Caller, run: str) -> None:
        caller.require("operator", "Rejecting a proposal")
        entry = await asyncio.to_thread(self._logbook.entry, run)
        if entry.status != "proposed":
            raise Refusal(f"Run {run} holds no proposal: its status is {entry.status}.")
        await self.record(caller, "reject", entry.loop, run)
        await asyncio.to_thread(self._logbook.reject, run)
        await asyncio.to_thread(self._logbook.refresh, entry.loop)

    async def abort(self, caller: Caller, jobs: Sequence[Job]) -> list[Job]:
        """The runs are stopped first and the audit written afterwards, so that a full disk cannot be in the way."""
        caller.require("operator", "Aborting a run")
        stopped = self.dispatcher.abort(jobs, f"The run was aborted by {caller.name}.")
        for job in stopped:
            with contextlib.suppress(JournalError):
                await self.record(caller, "abort", job.loop, job.run)
        return stopped

    async def dismiss(self, caller: Caller, name: str) -> None:
        """A person has put a loop right that the daemon could not restore."""
        caller.require("engineer", "Declaring a loop put right")
        owed = [loop for loop in self._site.members(name) if loop in self._logbook.owed]
        if not owed:
            raise Refusal(f"Nothing is owed to {name}.")
        await self.record(caller, "dismiss", name)
        for loop in owed:
            await asyncio.to_thread(recovery.dismiss, self._station, loop)
        await asyncio.to_thread(self._logbook.refresh)

    async def record(
        self, caller: Caller, action: str, loop: str | None = None, run: str | None = None, detail: str = ""
    ) -> None:
        await asyncio.to_thread(self._audit.record, caller, action, loop, run, detail)

    async def _source(self, caller: Caller, run: str, force: bool) -> Entry:
        caller.require("operator", "Writing gains")
        if force:
            caller.require("engineer", "Overwriting gains that somebody has changed")
        return await asyncio.to_thread(self._logbook.entry, run)

    async def _follow_up(
        self,
        caller: Caller,
        kind: Kind,
        write: Callable[..., Awaitable[Result]],
        source: Entry,
        settings: Mapping[str, Any],
        force: bool,
    ) -> Job:
        async def procedure(handle: Handle) -> Result:
            stored = await asyncio.to_thread(self._station.store.load, source.run)
            return await write(self._station, self._site.config, stored, self._site.live, force=force, handle=handle)

        detail = f"run {source.run}{', forced' * force}: {_in_words(settings)}"
        return await self._submit(caller, source.loop, kind, source.method, procedure, detail)

    async def _submit(
        self, caller: Caller, name: str, kind: Kind, method: str, procedure: Procedure, detail: str
    ) -> Job:
        site = self._site
        if site.read_only:
            raise Forbidden("This daemon is read-only: it writes to no PLC. Restart it without read_only to tune.")
        self.dispatcher.require_room(name, kind)
        loops = {member: site.monitor(member).loop.config for member in site.members(name)}
        begun = Result.begin(name, kind, method, next(iter(loops.values())))

        async def work(job: Job) -> bool:
            return await self._carry_out(job, procedure, begun)

        job = Job(begun.run, name, kind, method, caller, loops, site.neighbours(name), work)
        await self.record(caller, kind, name, job.run, detail)
        self.dispatcher.submit(job)
        return job

    async def _carry_out(self, job: Job, procedure: Procedure, begun: Result) -> bool:
        try:
            await self.kernels.wait(job.handle, coupled=len(job.loops) > 1)
            if job.handle.reason:
                raise NeedsAttention(f"{job.handle.reason} It had not begun.")
            # The configuration may have been reloaded while the job waited.
            job.loops = {member: self._site.monitor(member).loop.config for member in self._site.members(job.loop)}
            result = await procedure(job.handle)
        except AutotunerError as error:
            # It could not begin. That goes into the history too, where whoever asked for it will look.
            result = replace(begun, status="aborted" if job.handle.reason else "refused", reason=str(error))
            with contextlib.suppress(JournalError):
                await asyncio.to_thread(_save_unless_stored, self._station, result)
        now = asyncio.get_running_loop().time()
        for member in job.latest:
            if monitor := self._site.monitors.get(member):
                monitor.undisturbed_since, monitor.health = now, None
        self._metrics.ended(job.kind, result.status)
        with contextlib.suppress(AutotunerError):
            await asyncio.to_thread(self._logbook.refresh, job.loop)
            await self.record(DAEMON, result.status, job.loop, job.run, result.reason or "")
        return not result.stranded

    def _announce(self, job: Job) -> None:
        news = {"run": job.run, "loop": job.loop, "kind": job.kind, "who": job.caller.name, "phase": job.phase}
        ended = self._logbook.latest.get(job.loop)
        if job.phase != "ended":
            news["status"] = "queued" if job.started is None else "running"
        elif ended and ended.run == job.run:
            news["status"] = ended.status
        self._events.publish("run", news)


def _save_unless_stored(station: Station, result: Result) -> None:
    try:
        station.store.load(result.run)
    except InputError:
        station.store.save(result)


def _in_words(settings: Mapping[str, Any]) -> str:
    parts = (f"{key} ({_in_words(v)})" if isinstance(v, Mapping) else f"{key} = {v:g}" for key, v in settings.items())
    return ", ".join(parts)
