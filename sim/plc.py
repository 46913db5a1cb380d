"""The simulated PLC. It runs on the event loop's clock, and catches up with it whenever it is looked at."""

import asyncio
import heapq
import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, NamedTuple

from drivers.link import TagError, WriteUncertain
from sim.loop import Loop
from sim.process import processes_of
from sim.scenario import Fault, Scenario, ScenarioError
from sim.tags import Tag, by_address, tags_of

HISTORY_SCANS = 200_000
"""Shared between the loops."""
LOGGED_WRITES = 200_000
ROLE_NEEDED = {"permissive_lost": "permissive"}


class Write(NamedTuple):
    time: float
    loop: str
    role: str
    value: float | str
    by: Literal["link", "operator"] = "link"
    landed: bool = True


class Plc:
    """Its time 0 is when it is built, or, outside an event loop, when it is first used within one."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.tags = tags_of(scenario)
        self.addresses = by_address(tag for tags in self.tags.values() for tag in tags.values())
        self.writes: deque[Write] = deque(maxlen=LOGGED_WRITES)
        self.on_write: Callable[[Write], None] | None = None
        self.struck: list[tuple[float, Fault]] = []
        depth = max(500, HISTORY_SCANS // len(scenario.loops))
        self._loops = {
            name: Loop(name, spec, self.tags[name], scenario.seed, depth) for name, spec in scenario.loops.items()
        }
        for loop in self._loops.values():
            if loop.spec.inner:
                loop.inner = self._loops[loop.spec.inner]
                loop.inner.outer = loop
        for loop in self._loops.values():
            loop.power_up()
        self._processes = processes_of(self._loops)
        self._process_of = {loop.name: process for process in self._processes for loop in process.loops}
        self.scans_a_second = sum(len(process.loops) / process.tick for process in self._processes)
        self._time = self._origin = 0.0
        self._paused = False
        self._clock: asyncio.AbstractEventLoop | None = None
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._counts: Counter[tuple[str, str] | None] = Counter()
        self._waiting: list[tuple[tuple[str, str] | None, int, Fault]] = []
        self._outages: list[Fault] = []
        self._refusals: list[Fault] = []
        self._run_to(0.0)
        for loop in self._loops.values():
            loop.reset_peaks()
        for number, fault in enumerate(scenario.faults):
            self._schedule(fault, f"faults[{number}]")
        self.now()

    def now(self) -> float:
        """Seconds since time 0. Under a new event loop, time goes on from when the PLC was last looked at."""
        try:
            clock = asyncio.get_running_loop()
        except RuntimeError:
            return self._time
        if clock is not self._clock or self._paused:
            self._clock, self._origin = clock, clock.time() - self._time
        else:
            self._time = max(self._time, clock.time() - self._origin)
        self._fire_events(self._time)
        return self._time

    def __getitem__(self, name: str) -> Loop:
        """A loop, brought up to the present."""
        self._process_of[name].advance(self.now())
        return self._loops[name]

    def catch_up(self) -> None:
        self._run_to(self.now())

    def run_for(self, seconds: float) -> None:
        """Let time pass, without an event loop."""
        self._time, self._clock = self.now() + seconds, None
        self._fire_events(self._time)
        self._run_to(self._time)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """No time passes in the plant meanwhile."""
        self._paused = True
        try:
            yield
        finally:
            self.now()
            self._paused = False

    @property
    def online(self) -> bool:
        self.now()
        return not self._outages

    def inject(self, kind: str, **details: Any) -> None:
        """Add a fault, with the keys of `Fault`. It strikes now, unless given `at` or `write` (counted from now)."""
        self._schedule(Fault.model_validate({"kind": kind, "at": None if "write" in details else self.now()} | details))
        self.now()
        self._fire_events(self._time)

    def clear_faults(self) -> None:
        """End every fault, and cancel those to come."""
        self.catch_up()
        for pending in (self._events, self._waiting, self._outages, self._refusals):
            pending.clear()
        for loop in self._loops.values():
            for fault in list(loop.faults.values()):
                self._end(fault)

    def write(self, tag: Tag, value: float) -> None:
        """A write that arrives over a link. The block sees it at its next scan."""
        if not tag.writable:
            raise TagError(f"{tag.loop}'s {tag.role} is read-only: check the tag's address")
        loop, value = self[tag.loop], tag.stored(value)
        due = self._count_write(tag)
        for fault in due:
            if fault.when == "before":
                self._strike(fault, self._time)
        refused = any((fault.loop, fault.tag) == (tag.loop, tag.role) for fault in self._refusals)
        landed = not refused and not self._outages
        if landed:
            loop.store(tag.role, value)
        self._log(Write(self._time, tag.loop, tag.role, value, "link", landed))
        for fault in due:
            if fault.when == "after":
                self._strike(fault, self._time)
        if self._outages:
            raise WriteUncertain(f"the PLC did not answer a write to {tag.loop}'s {tag.role}: check the network")
        if refused:
            raise TagError(f"the PLC refused a write to {tag.loop}'s {tag.role}: check that the tag is writable")

    def _log(self, write: Write) -> None:
        self.writes.append(write)
        if self.on_write:
            self.on_write(write)

    def _count_write(self, tag: Tag) -> list[Fault]:
        self._counts[None] += 1
        self._counts[tag.loop, tag.role] += 1
        due = [fault for counter, count, fault in self._waiting if self._counts[counter] == count]
        if due:
            self._waiting = [entry for entry in self._waiting if self._counts[entry[0]] != entry[1]]
        return due

    def _run_to(self, time: float) -> None:
        for process in self._processes:
            process.advance(time)

    def _fire_events(self, time: float) -> None:
        while self._events and self._events[0][0] <= time + 1e-9:
            when, _, event = heapq.heappop(self._events)
            self._run_to(when)
            event()

    def _later(self, time: float, event: Callable[[], object]) -> None:
        heapq.heappush(self._events, (time, next(self._order), event))

    def _schedule(self, fault: Fault, key: str = "fault") -> None:
        name = fault.loop or next(iter(self._loops))
        if name not in self._loops:
            raise ScenarioError(f'{key}.loop names "{name}", which is not a loop of this scenario')
        tags = self.tags[name]
        for role in (
            None if fault.kind == "operator" and fault.tag == "mode" else fault.tag,
            fault.counting,
            ROLE_NEEDED.get(fault.kind),
        ):
            if role and role not in tags:
                raise ScenarioError(f'{key} needs a "{role}" tag, and {name} has only {", ".join(tags)}')
        if fault.kind == "operator" and fault.tag and isinstance(fault.value, float):
            try:
                tags[fault.tag].stored(fault.value)
            except TagError as error:
                raise ScenarioError(f"{key}.value: {error}") from None
        fault = fault.model_copy(update={"loop": name})
        if fault.write:
            counter = (name, fault.counting) if fault.counting else None
            self._waiting.append((counter, self._counts[counter] + fault.write, fault))
        else:
            time = fault.at or 0.0
            self._later(time, lambda: self._strike(fault, time))

    def _strike(self, fault: Fault, time: float) -> None:
        self._run_to(time)
        self.struck.append((time, fault))
        loop = self._loops[str(fault.loop)]
        if fault.kind == "operator":
            assert fault.tag and fault.value is not None
            loop.operate(fault.tag, fault.value)
            self._log(Write(time, loop.name, fault.tag, fault.value, "operator"))
        elif fault.kind in ("restart", "cold_restart"):
            for each in self._loops.values():
                each.restart(cold=fault.kind == "cold_restart")
            self._outages += [fault] if fault.duration else []
        elif fault.kind == "link_lost":
            self._outages.append(fault)
        elif fault.kind == "write_fails":
            self._refusals.append(fault)
        else:
            loop.faults[fault.kind] = fault
            if fault.kind == "permissive_lost":
                loop.values["permissive"] = 0.0
        if fault.duration:
            self._later(time + fault.duration, lambda: self._end(fault))

    def _end(self, fault: Fault) -> None:
        for active in (self._outages, self._refusals):
            with suppress(ValueError):
                active.remove(fault)
        loop = self._loops[str(fault.loop)]
        if loop.faults.get(fault.kind) is fault:
            del loop.faults[fault.kind]
            if fault.kind == "permissive_lost":
                loop.values["permissive"] = 1.0
