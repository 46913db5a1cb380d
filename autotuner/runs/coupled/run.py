"""A run on several loops: one row in the store, one guard and one journal a loop, and one way of ending."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from autotuner.errors import AutotunerError, InputError, NeedsAttention
from autotuner.loop.config.coupled import Layout
from autotuner.loop.crew import Crew
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.loop.log import run_log
from autotuner.loop.stops import LinkLost
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.proposal import Work
from autotuner.runs.recovery import settle_debts
from autotuner.runs.result import Effort, Kind
from autotuner.runs.run import Run
from autotuner.runs.station import Station

T = TypeVar("T")


class CoupledRun(Run):
    """Each of `members` keeps what concerns one loop. They are stored as part of this run, never by themselves."""

    result: CoupledResult

    def __init__(
        self,
        station: Station,
        name: str,
        layout: Layout,
        loops: Sequence[LiveLoop],
        kind: Kind,
        method: str,
        handle: Handle | None,
        guard: type[Guard] = Guard,
    ) -> None:
        super().__init__(station, loops[-1], kind, method, handle)
        self.result = CoupledResult.begin_on(
            name, layout, kind, method, [loop.config for loop in loops], self.handle.run
        )
        self.log, self._guard_kind = run_log(name, self.result.run), guard
        self._shared = self.handle.child()
        self.members = [Run(station, loop, kind, method, self._shared) for loop in loops]
        self.adopt(self.result)

    def adopt(self, result: CoupledResult) -> None:
        self.result = result
        for member, own in zip(self.members, result.members, strict=True):
            member.result = own

    def gathered(self) -> CoupledResult:
        """The result, with what the members have noted since."""
        self.update(members=tuple(member.result for member in self.members))
        for member in self.members:
            self.warn(*(f"{member.loop.name}: {warning}" for warning in member.result.warnings))
        return self.result

    async def save(self) -> None:
        self.gathered()
        await super().save()

    def worker(self, crew: Crew) -> Work:
        async def work(function: Callable[..., T], /, *args: Any) -> T:
            return await crew.wait_for(self.station.executor.submit(function, *args))

        return work

    async def keep(self, crew: Crew, **changes: Any) -> None:
        """Accept the gains that were written, on all the loops or on none, even if the power fails meanwhile."""
        store = self.station.store

        async def accept() -> None:
            self.update(**changes)
            await self.save()
            await store.off_the_loop(store.forgive, self.result.run, *self.result.names)
            for guard in crew.guards:
                guard.keep_gains()

        await crew.hold_still(accept)

    async def conduct(self, procedure: Callable[[Crew], Awaitable[None]]) -> CoupledResult:  # type: ignore[override]
        """Own every loop, carry out `procedure` under their guards, and store how it ended."""
        station, loops = self.station, [member.loop for member in self.members]
        with contextlib.ExitStack() as owned:
            for name, place in ((self.result.loop, None), *((loop.name, loop.place) for loop in loops)):
                owned.enter_context(station.ownership.of(name, place))
            for recovered in await settle_debts(station, *loops, together=self.result.loop):
                if recovered.stranded:
                    raise NeedsAttention(recovered.account)
                self.warn(recovered.account)
            for member in self.members:
                await member.connect()
            await self.save()
            crew, failure = None, None
            try:
                crew = Crew([await self._guard_of(member) for member in self.members], self._shared, station.patience)
                self.log.info("run started", kind=self.result.kind, method=self.result.method)
                async with self._stoppable_from_outside(), crew:
                    await procedure(crew)
            except (Exception, asyncio.CancelledError) as error:
                failure = error
            self._account_for_all(crew, failure)
            await self._finish(None, None)
            if isinstance(failure, asyncio.CancelledError | InputError):
                raise failure
        return self.result

    async def _guard_of(self, member: Run) -> Guard:
        try:
            return await member.guard(self._guard_kind)
        except AutotunerError as error:
            error.args = (f"{member.loop.name}: {error}",)
            raise

    def _account_for_all(self, crew: Crew | None, failure: BaseException | None) -> None:
        culprit, reasons = crew.culprit if crew and failure else None, [self.result.reason]
        if failure is not None:
            status, reason = self._explain(failure)
            reasons = [f"{culprit.loop.name}: {reason}" if culprit else reason]
            self.update(status=status, stranded=crew is None and isinstance(failure, LinkLost))
        for member, guard in zip(self.members, crew.guards if crew else (), strict=False):
            member.update(stranded=guard is culprit and isinstance(failure, LinkLost))
            member.account_for(guard)
            reasons.append(member.result.reason and f"{member.loop.name}: {member.result.reason.strip()}")
        for member in self.members:
            member.update(status=self.result.status)
        members = self.gathered().members
        self.update(
            reason=" ".join(filter(None, reasons)) or None,
            stranded=self.result.stranded or any(member.stranded for member in members),
        )
        if efforts := [member.experiment for member in members if member.experiment]:
            worst = (max(getattr(effort, key) for effort in efforts) for key in ("seconds", "pv_peak", "op_peak"))
            self.result = replace(self.result, experiment=Effort(*worst))
