"""The configuration in force: its loops on their links, their pollers, and which of them disturb each other."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import Literal, Protocol

from autotuner.errors import InputError
from autotuner.loop.config.coupled import CoupledConfig
from autotuner.loop.config.file import Config
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.live import LiveLoop
from autotuner.mistakes import quoted
from autotuner.service.denials import NotFound
from autotuner.service.metrics import Metrics
from autotuner.service.monitor import Monitor
from autotuner.service.poller import Poller
from drivers.link import Link, Reading, TagError
from drivers.settings import ConnectionSettings

TREND_ROWS, TREND_DEPTHS = 3_000_000, (900, 7200)
"""The loops share so many rows of 21 bytes, within these bounds for each."""
FACEPLATE_PERIOD = 1.0
GOLDEN = 0.618034


class Links(Protocol):
    """A `drivers.pool.Pool`."""

    def link(self, settings: ConnectionSettings) -> Link: ...

    async def retain(self, wanted: Collection[ConnectionSettings]) -> None: ...


class ReadOnlyLink:
    """In read-only mode nothing in the daemon holds any other kind of link."""

    def __init__(self, link: Link) -> None:
        self._link = link

    async def connect(self) -> None:
        await self._link.connect()

    async def close(self) -> None:
        await self._link.close()

    async def read(self, tags: Sequence[str]) -> list[Reading]:
        return await self._link.read(tags)

    async def representable(self, tag: str, value: float) -> float:
        return await self._link.representable(tag, value)

    async def write(self, tag: str, value: float) -> float:
        raise TagError("the daemon is read-only")


class Site:
    def __init__(self, config: Config, links: Links, metrics: Metrics, read_only: bool) -> None:
        self.config, self.read_only = config, read_only
        self.monitors: dict[str, Monitor] = {}
        self.names: dict[str, None] = {}
        """Of the loops, cascades and groups, in alphabetical order."""
        self.pollers: list[Poller] = []
        self.on_sample: Callable[[Monitor], None] = lambda _: None
        """Called for the loops that have a faceplate."""
        self.on_outage: Callable[[], None] = lambda: None
        """Called when a connection is lost, and when it is back."""
        self._pool, self._metrics = links, metrics
        self._links: dict[str, Link] = {}
        self._neighbours: dict[str, set[str]] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._reloaded = False

    async def adopt(self, config: Config) -> None:
        """Poll this configuration from now on. Runs hold loops of their own, and do not notice."""
        # On a thread, because the first link of a protocol imports its library.
        links, neighbours = await asyncio.to_thread(lambda: (self._open(config), _interactions(config)))
        depth = trend_depth(len(config.loops))
        monitors, groups = {}, defaultdict(list)
        for number, (name, loop) in enumerate(config.loops.items()):
            period = min(loop.scan, FACEPLATE_PERIOD) if loop.faceplate.by_role() else loop.scan
            monitor = Monitor(LiveLoop(name, loop, links[loop.connection]), max(period, config.server.poll), depth)
            if earlier := self.monitors.get(name):
                same = earlier.loop.config == loop and earlier.period == monitor.period
                if same and self.config.connections[loop.connection] == config.connections[loop.connection]:
                    monitor = earlier
                else:
                    monitor.inherit(earlier)
            monitors[name] = monitor
            groups[loop.connection, monitor.period].append(monitor)
            if number % 20 == 19:
                await asyncio.sleep(0)
        await self.stop()
        self._reloaded = bool(self._links)
        self.config, self.monitors, self._links, self._neighbours = config, monitors, links, neighbours
        self.names = dict.fromkeys(sorted(config.names, key=str.casefold))
        self.pollers = [Poller(group, self._metrics, self.on_sample, self.on_outage) for group in groups.values()]
        self._tasks = [asyncio.create_task(poller.run(n * GOLDEN % 1)) for n, poller in enumerate(self.pollers)]

    async def stop(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def release_links(self) -> None:
        """Hang up on PLCs that have left the configuration. Only while no run is under way."""
        if self._reloaded:
            self._reloaded = False
            await self._pool.retain(self.config.connections.values())

    def monitor(self, name: str) -> Monitor:
        if name not in self.monitors:
            raise NotFound(f"There is no loop {quoted(name)}. The list of loops shows those that are configured.")
        return self.monitors[name]

    def live(self, name: str, loop: LoopConfig) -> LiveLoop:
        """A loop for a run to drive."""
        if loop.connection not in self._links:
            raise InputError(f"The configuration no longer has the connection {quoted(loop.connection)}. Put it back.")
        place = self.config.connections[loop.connection].place(loop.tags.op)
        return LiveLoop(name, loop, self._links[loop.connection], place)

    def table(self, name: str) -> LoopConfig | CoupledConfig:
        return self.config.coupled(name) or self.monitor(name).loop.config

    def kind(self, name: str) -> Literal["loop", "cascade", "group"]:
        coupled = self.config.coupled(name)
        return coupled.kind if coupled else "loop"

    def members(self, name: str) -> tuple[str, ...]:
        """The loops that a run on `name` drives. A cascade's outer loop comes first, as the one that people watch."""
        if coupled := self.config.coupled(name):
            return coupled.members[::-1] if coupled.kind == "cascade" else coupled.members
        return (self.monitor(name).name,)

    def part_for(self, name: str) -> Config:
        """The configuration without the loops that have nothing to do with `name`: small enough to send to a worker."""
        return self.config.model_copy(update={"loops": {each: self.config.loops[each] for each in self.members(name)}})

    def neighbours(self, name: str) -> set[str]:
        """The other loops that a test on `name` would disturb, or be disturbed by."""
        members = self.members(name)
        return {other for member in members for other in self._neighbours.get(member, ())} - set(members)

    def connections(self) -> dict[str, str | None]:
        """Those that are polled, each with the reason if it is down."""
        states: dict[str, str | None] = {}
        for poller in self.pollers:
            states[poller.connection] = states.get(poller.connection) or poller.outage
        return states

    def _open(self, config: Config) -> dict[str, Link]:
        links = {name: self._pool.link(settings) for name, settings in config.connections.items()}
        return {name: ReadOnlyLink(link) if self.read_only else link for name, link in links.items()}


def trend_depth(loops: int) -> int:
    return min(max(TREND_ROWS // max(loops, 1), TREND_DEPTHS[0]), TREND_DEPTHS[1])


def _interactions(config: Config) -> dict[str, set[str]]:
    """Loops interact if either says so, if they are in one cascade or group, or if they share a PV, SP or OP."""
    users: dict[str, set[str]] = defaultdict(set)
    neighbours: dict[str, set[str]] = defaultdict(set)
    for name, loop in config.loops.items():
        for tag in (loop.tags.pv, loop.tags.sp, loop.tags.op):
            users[config.connections[loop.connection].place(tag)].add(name)
    stated = ({name, other} for name, loop in config.loops.items() for other in loop.interacts)
    coupled = (set(table.members) for table in (*config.cascades.values(), *config.groups.values()))
    for names in (*users.values(), *stated, *coupled):
        for name in names if len(names) > 1 else ():
            neighbours[name] |= names - {name}
    return dict(neighbours)
