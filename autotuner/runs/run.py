"""What every run on a live loop shares: ownership, its row in the store, its guard, and how it ends."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from typing import Any

from autotuner.errors import AutotunerError, InputError, NeedsAttention, Refusal
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop, Snapshot
from autotuner.loop.log import run_log
from autotuner.loop.stops import Abort, JournalError, LinkLost, Worse
from autotuner.runs.recovery import settle_debts, unrestored
from autotuner.runs.result import Effort, Kind, Result, Status
from autotuner.runs.station import Station
from autotuner.runs.store import with_samples
from drivers.link import LinkDown, LinkError

ABORT_POLL = 0.2
FIRST_READS = 6


class Run:
    def __init__(self, station: Station, loop: LiveLoop, kind: Kind, method: str, handle: Handle | None) -> None:
        self.station, self.loop, self.handle = station, loop, handle or Handle()
        self.result = Result.begin(loop.name, kind, method, loop.config, self.handle.run)
        self.log = run_log(loop.name, self.result.run)
        self.period: float | None = None
        """The loop's time scale, where it comes from a model of several loops."""

    def update(self, **changes: Any) -> None:
        self.result = replace(self.result, **changes)

    def warn(self, *warnings: str | None) -> None:
        self.update(warnings=tuple(dict.fromkeys((*self.result.warnings, *filter(None, warnings)))))

    def announce(self, warning: str | None) -> None:
        """A warning that cannot wait for the result."""
        if warning and warning not in self.result.warnings:
            self.warn(warning)
            self.log.warning(warning)

    def retract(self, warning: str) -> None:
        self.update(warnings=tuple(kept for kept in self.result.warnings if kept != warning))

    async def save(self) -> None:
        await self.station.store.off_the_loop(self.station.store.save, self.result)

    async def conduct(self, procedure: Callable[[Guard], Awaitable[None]], kind: type[Guard] = Guard) -> Result:
        """Own the loop, carry out `procedure` under a guard, and store how it ended. The procedure sets the status."""
        station, loop = self.station, self.loop
        with station.ownership.of(loop.name, loop.place):
            for recovered in await settle_debts(station, loop):
                if recovered.stranded:
                    raise NeedsAttention(recovered.account)
                self.warn(recovered.account)
            await self.connect()
            await self.save()
            guard, failure = None, None
            try:
                guard = await self.guard(kind)
                self.log.info("run started", kind=self.result.kind, method=self.result.method)
                async with self._stoppable_from_outside(), guard:
                    await procedure(guard)
            except (Exception, asyncio.CancelledError) as error:
                failure = error
            await self._finish(guard, failure)
            if isinstance(failure, asyncio.CancelledError | InputError):
                raise failure
        return self.result

    async def guard(self, kind: type[Guard] = Guard) -> Guard:
        """Open the journal, read the loop as it is, and note its gains."""
        store, loop = self.station.store, self.loop
        journal = await store.off_the_loop(store.journal, self.result.run, loop.name, loop.config)
        guard = kind(loop, journal, self.handle, await self._first_snapshot(), self.station.patience)
        self._note_present(guard.first)
        return guard

    async def connect(self) -> None:
        try:
            await self.loop.link.connect()
            await self.loop.read()
        except LinkDown as error:
            raise NeedsAttention(f"The PLC of {self.loop.name} is unreachable: {error}") from error
        except LinkError as error:
            raise InputError(f"The tags of {self.loop.name} cannot be read: {error}") from error

    async def _first_snapshot(self) -> Snapshot:
        config = self.loop.config
        for _ in range(FIRST_READS):
            try:
                first = await self.loop.read()
            except LinkError as error:
                raise LinkLost(f"The link to the PLC was lost: {error}") from error
            if not first.problems:
                break
            await asyncio.sleep(config.scan)
        for role, problem in first.problems.items():
            name = role.upper() if role in ("pv", "sp", "op") else role
            raise Refusal(f"{name} has bad quality: {problem}. `autotuner check` shows what each tag reads.")
        if first.mode is None and config.remote_sp:
            raise Refusal(
                f"The loop is not in cascade: its mode reads {first[config.mode_role]:g}. Put it in cascade, or give "
                "that mode's value, as in modes = { manual = 0, auto = 1, cascade = 2 }."
            )
        if first.mode is None:
            raise Refusal(
                f"The loop is in neither manual nor automatic: its mode reads {first[config.mode_role]:g}. "
                "Put it in automatic, or correct `modes`. If it is in cascade, tune it as part of a [cascades.NAME]."
            )
        if not first.values.get("permissive", 1.0):
            raise Refusal("The PLC does not permit a test now. Run again when the permissive tag is on.")
        for role, (low, high) in (("op", config.op_range), ("sp", config.pv_range)):
            if not low - 0.05 * (high - low) <= first[role] <= high + 0.05 * (high - low):
                raise Refusal(
                    f"{role.upper()} reads {first[role]:g}, outside {low:g} to {high:g}. "
                    "Check the range, the tag and the byte order with `autotuner check`."
                )
        return first

    def _note_present(self, first: Snapshot) -> None:
        config = self.loop.config
        self.update(
            previous=config.to_gains(first.values),
            previous_settings={role: first[role] for role in config.gain_roles},
            switches={role: first[role] for role in config.setting_roles if role not in config.gain_roles},
        )

    @contextlib.asynccontextmanager
    async def _stoppable_from_outside(self) -> AsyncIterator[None]:
        """`autotuner abort` leaves its request in the store."""
        store = self.station.store

        async def listen() -> None:
            while store.database.path and self.handle.reason is None:
                await asyncio.sleep(ABORT_POLL)
                with contextlib.suppress(AutotunerError):
                    if reason := await store.off_the_loop(store.abort_reason, self.result.run):
                        self.handle.abort(reason)

        listener = asyncio.ensure_future(listen())
        try:
            yield
        finally:
            listener.cancel()
            await asyncio.wait([listener])

    async def _finish(self, guard: Guard | None, failure: BaseException | None) -> None:
        if failure is not None:
            status, reason = self._explain(failure)
            self.update(status=status, reason=reason, stranded=isinstance(failure, LinkLost))
        if guard:
            self.account_for(guard)
        self.log.info("run ended", status=self.result.status)
        try:
            await self.save()
        except JournalError as error:
            self.warn(f"This result is not in the store. {error}")

    def _explain(self, failure: BaseException) -> tuple[Status, str]:
        if isinstance(failure, Worse):
            return "rolled_back", str(failure)
        if isinstance(failure, AutotunerError):
            return "aborted" if isinstance(failure, Abort) else "refused", str(failure)
        if isinstance(failure, asyncio.CancelledError):
            return "aborted", "The run was cancelled."
        if isinstance(failure, BrokenExecutor):
            return "aborted", self.handle.reason or "The worker process died. Check the free memory, and run again."
        self.log.error("internal error", exc_info=failure)
        return "aborted", f"The tuner failed ({type(failure).__name__}: {failure}). This is a bug: please report it."

    def account_for(self, guard: Guard) -> None:
        restored, reason = guard.restored, self.result.reason or ""
        if self.result.kind == "tune" and guard.handed_back is not None:
            self.update(experiment=Effort(guard.handed_back, guard.pv_peak, guard.op_peak))
        self.result = with_samples(self.result, guard.samples)
        self.warn(*restored.notes)
        if restored.failure:
            cause = "" if restored.failure in reason else f" ({restored.failure})"
            self.update(stranded=True, reason=f"{reason} {unrestored(guard.door.ledger, guard.config)}{cause}".strip())
        elif restored.left_out_of_automatic and guard.door.outage:
            # After an outage, a person's choice cannot be told from the values that a PLC starts up with.
            self.update(
                stranded=True, reason=f"{reason} The loop is out of automatic after a break in the link: check it."
            )
        elif restored.had_work:
            self.update(stranded=False)
