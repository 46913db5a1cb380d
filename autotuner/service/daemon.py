"""The daemon without its HTTP: starting, its standing chores, reloading, and stopping with every loop restored."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

from autotuner.errors import AutotunerError, InputError
from autotuner.loop.config.file import Config, load_config
from autotuner.loop.log import LOGGER
from autotuner.runs.database import FILE_NAME, Database
from autotuner.runs.ownership import Busy
from autotuner.runs.recovery import recover
from autotuner.runs.station import Station
from autotuner.service.access import Caller, Keyring
from autotuner.service.audit import DAEMON, AuditTrail
from autotuner.service.checkups import check_up
from autotuner.service.desk import Desk, courteous_worker
from autotuner.service.events import Events
from autotuner.service.faceplates import Faceplates
from autotuner.service.logbook import Logbook
from autotuner.service.metrics import Metrics
from autotuner.service.operations import Operations
from autotuner.service.retention import prune
from autotuner.service.site import Links, Site
from autotuner.service.states import Board

TIDY_EVERY, CHECK_UP_EVERY, PRUNE_EVERY = 5.0, 15.0, 3600.0
UPLOADS_IDLE = 600.0
FIXED_AT_START = ("listen", "certificate", "private_key", "read_only", "workers")


class Daemon:
    """Use as `async with Daemon(...)`."""

    def __init__(self, path: Path, config: Config, station: Station, links: Links, read_only: bool = False) -> None:
        self.path, self.state_dir, self.station = path, config.state_dir, station
        hire = courteous_worker if station.workers else ThreadPoolExecutor
        self.desk, self.uploads = Desk(hire), Desk(hire)
        """Two, because fitting a long file would keep an operator waiting for a result page."""
        # A connection of its own: what the console reads must never hold the lock that a run's journal waits for.
        self.database = Database(config.state_dir / FILE_NAME)
        self.keyring, self.audit, self.logbook = (
            Keyring(self.database),
            AuditTrail(self.database),
            Logbook(self.database),
        )
        self.metrics, self.events = Metrics(), Events()
        self.site = Site(config, links, self.metrics, read_only or config.server.read_only)
        self.operations = Operations(self.site, station, self.logbook, self.audit, self.events, self.metrics)
        self.dispatcher = self.operations.dispatcher
        self.reload_problem: str | None = None
        self.needs_restart: list[str] = []
        """Keys whose new values are not in force."""
        self.unrestored: list[str] = []
        """After stopping: the loops that were in a run, and could not be put back."""
        self._as_started, self._reloading = config, asyncio.Lock()
        self._faceplates = Faceplates(self.operations, self.logbook)
        self.site.on_outage = self._tell_of_connections
        if not self.site.read_only:
            self.site.on_sample = self._faceplates.sample
        self._chores: list[asyncio.Task[None]] = []
        self._recoveries: dict[str, asyncio.Task[None]] = {}
        self._complaints: dict[str, str] = {}
        self._connections: dict[str, str | None] = {}

    async def __aenter__(self) -> Self:
        await asyncio.to_thread(self.logbook.refresh)
        await self.site.adopt(self.site.config)
        await self._note("start", detail=f"loops: {len(self.site.monitors)}{', read-only' * self.site.read_only}")
        self._chores = [
            asyncio.create_task(self._warm_up()),
            asyncio.create_task(_every(TIDY_EVERY, self._tidy)),
            asyncio.create_task(_every(PRUNE_EVERY, self._prune)),
            asyncio.create_task(
                _every(CHECK_UP_EVERY, lambda: check_up(self.site, self.dispatcher, self.logbook, self.desk))
            ),
        ]
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.restore_all()
        await self.site.stop()
        await self._faceplates.close()
        await self.dispatcher.close("")
        await self.operations.kernels.close()
        await self._note("stop")
        await asyncio.gather(self.desk.close(), self.uploads.close())
        await asyncio.to_thread(self.database.close)

    async def restore_all(self) -> None:
        """Take no more runs, abort those under way, and wait until their loops are back."""
        driven = {name for job in self.dispatcher.jobs.values() for name in job.loops}
        for chore in self._chores:
            chore.cancel()
        await self.dispatcher.close("The run was stopped because the daemon was shut down.")
        await asyncio.gather(*self._chores, *self._recoveries.values(), return_exceptions=True)
        with contextlib.suppress(AutotunerError):
            await asyncio.to_thread(self.logbook.refresh)
        self.unrestored += sorted(driven & self.logbook.owed)
        self.events.close()

    def board(self) -> Board:
        return Board(self.site, self.dispatcher, self.logbook)

    async def reload(self, caller: Caller) -> None:
        """Read the file again. If it has a mistake, the configuration in force stays."""
        caller.require("engineer", "Reloading the configuration")
        async with self._reloading:
            try:
                config = await self.desk.work(load_config, self.path)
            except InputError as error:
                self.reload_problem = str(error)
                await self._note("reload failed", caller, detail=str(error))
                raise
            if self.dispatcher.closing:
                return
            first = self._as_started
            changed = [key for key in FIXED_AT_START if getattr(config.server, key) != getattr(first.server, key)]
            self.needs_restart = [f"server.{key}" for key in changed] + ["state_dir"] * (
                config.state_dir != first.state_dir
            )
            await self.site.adopt(config)
            self.reload_problem = None
            self.dispatcher.advance()
            self.events.publish("reload", {"loops": len(config.loops), "needs_restart": self.needs_restart})
            pending = f". Only a restart changes {', '.join(self.needs_restart)}" if self.needs_restart else ""
            await self._note("reload", caller, detail=f"loops: {len(config.loops)}{pending}")

    async def _warm_up(self) -> None:
        try:
            await self.operations.kernels.load(coupled=False)
            if self.site.config.cascades or self.site.config.groups:
                await self.operations.kernels.load(coupled=True)
        except Exception:
            LOGGER.exception("the kernels could not be compiled")

    async def _tidy(self) -> None:
        await asyncio.to_thread(self.logbook.refresh)
        loose = self.logbook.owed | self.logbook.unfinished
        loose -= {name for name in loose if self.dispatcher.on(name) or name in self._recoveries}
        # A recovery of ours owns all the members of a group, and that is not somebody else's run.
        suspects = loose & self.logbook.elsewhere if self._recoveries else loose
        self.logbook.elsewhere = frozenset(filter(self._is_owned, suspects))
        for name in () if self.site.read_only else loose - self.logbook.elsewhere:
            self._recoveries[name] = asyncio.create_task(self._recover(name))
        await self.uploads.close_if_idle(UPLOADS_IDLE)
        if not (self.dispatcher.jobs or self._recoveries or self._reloading.locked()):
            await self.site.release_links()

    def _is_owned(self, name: str) -> bool:
        with contextlib.suppress(Busy), self.station.ownership.of(name):
            return False
        return True

    async def _recover(self, name: str) -> None:
        """Put back what a crash or a lost link left changed. Tried again and again, until the PLC answers."""
        try:
            for done in await recover(self.station, self.site.live, name):
                if self._complaints.get(done.loop) != done.account:
                    action = "not restored" if done.stranded else "recover"
                    await self._note(action, loop=done.loop, run=done.run or None, detail=done.account)
                self._complaints[done.loop] = done.account
            await asyncio.to_thread(self.logbook.refresh)
        except Exception:
            LOGGER.exception("recovery failed", extra={"loop": name})
        finally:
            del self._recoveries[name]

    def _tell_of_connections(self) -> None:
        before, self._connections = self._connections, self.site.connections()
        for name, outage in self._connections.items():
            if bool(outage) != bool(before.get(name)):
                self.events.publish("connection", {"connection": name, "up": not outage, "problem": outage})

    async def _prune(self) -> None:
        server = self.site.config.server
        if runs := await asyncio.to_thread(prune, self.database, server.keep_days, server.keep_megabytes):
            await self._note("prune", detail=f"{runs} old runs deleted")

    async def _note(self, action: str, caller: Caller = DAEMON, **entry: Any) -> None:
        with contextlib.suppress(AutotunerError):
            await self.operations.record(caller, action, **entry)


async def _every(seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await chore()
        except AutotunerError as error:
            LOGGER.warning("a chore failed", extra={"cause": str(error)})
        except Exception:
            LOGGER.exception("a chore failed")
        await asyncio.sleep(seconds)
