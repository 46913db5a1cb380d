"""The one door to a loop: reads on a fixed schedule, and writes that are journalled first and read back after."""

import asyncio
import math
from collections.abc import Callable

from autotuner.loop.cadence import PROBE, Cadence
from autotuner.loop.handle import Handle
from autotuner.loop.ledger import Claim, Journal, Ledger
from autotuner.loop.live import MODE_BITS, STATE, STATES, LiveLoop, Snapshot
from autotuner.loop.log import run_log
from autotuner.loop.stops import Abort, JournalError, LinkLost
from autotuner.loop.trend import Trend
from drivers.link import LinkDown, LinkError, TagError, WriteUncertain

HEARTBEAT_TOP = 32_000
TESTING, CONTROLLING = range(1, 30_001), range(30_001, HEARTBEAT_TOP + 1)
"""The beats. After a soft controller's, the watchdog keeps the latest SP and OP."""
FAILED_READS = 3
BLIND_SECONDS = 1.0


class Overtaken(Exception):
    """A write was not made, because the loop changed since it was last read."""


class Door:
    def __init__(self, loop: LiveLoop, journal: Journal, handle: Handle, ledger: Ledger, first: Snapshot) -> None:
        self.loop, self.journal, self.handle, self.ledger, self.last = loop, journal, handle, ledger, first
        self.config, self.scan = loop.config, loop.config.scan
        self.log = run_log(loop.name, journal.run)
        self.trend = Trend(loop, handle, first.time)
        self.patience = max(6 * self.scan, 2.0)
        """How long a write may take to show."""
        self.inspect: Callable[[Snapshot], None] | None = None
        """Judges each snapshot. None while the loop is being restored, when nothing may get in the way."""
        self.outage = False
        """Whether the link has failed during this run."""
        self.beats = TESTING
        self.cadence: Cadence | None = None
        """Set while the timing of moves matters to a fit."""
        self._clock = asyncio.get_running_loop()
        self._origin, self._tick, self._beat = first.time, 0, 0
        self._saved_at, self._seen = first.time, first["pv"]

    def now(self) -> float:
        return self._clock.time()

    async def look(self) -> Snapshot:
        """Wait for the next scan and read the loop, riding out a short silence."""
        failures = 0
        while True:
            tick, probed = self._tick, await self._probe()
            due = await self._next_tick()
            asked = self.now()
            try:
                snapshot = await self.loop.read()
                break
            except LinkError as error:
                failures, self.outage = failures + 1, True
                if failures >= FAILED_READS and self.now() - self.last.time > BLIND_SECONDS:
                    raise LinkLost(f"The link to the PLC was lost: {error}") from error
        lateness, missed = (snapshot.time - due) / self.scan, self._tick - tick - 1
        cadence = self.cadence
        self.trend.add(snapshot, due if cadence and cadence.excuses(lateness) else None, lateness, missed)
        if cadence:
            cadence.timed((self.now() - asked) / self.scan)
            if probed is not None and not missed and lateness < 0.5:
                self._origin += self.scan * cadence.shift(self._seen, probed, snapshot["pv"])
        self.last, self._seen = snapshot, snapshot["pv"]
        (self.inspect or self._notice)(snapshot)
        if self._beat:
            await self._beat_on()
        if snapshot.time - self._saved_at > 1.0 and self.trend.unsaved >= 10:
            await self.save()
        return snapshot

    async def glance(self) -> Snapshot:
        """Read the loop now, off the schedule and off the record."""
        try:
            self.last = await self.loop.read()
        except LinkError as error:
            self.outage = True
            raise LinkLost(f"The link to the PLC was lost: {error}") from error
        self._notice(self.last)
        return self.last

    def looks_since(self, time: float) -> int:
        """How many of the latest ten samples were taken after `time`. A stall of our own is no fault of the PLC's."""
        return sum(sample.time + self.trend.origin > time for sample in self.trend.samples[-10:])

    async def pause(self, seconds: float) -> None:
        """Keep sampling while `seconds` pass."""
        until = self.now() + seconds * 0.999
        while self.now() < until:
            await self.look()

    async def shows(self, *roles: str) -> bool:
        """Sample until the roles read what was last written to them. False if they do not in time."""
        until, looks = self.now() + self.patience, 0
        while looks < 3 or self.now() < until:
            snapshot, looks = await self.look(), looks + 1
            claims = self.ledger.claims
            if all(claims[role].same(snapshot[role], claims[role].wanted) for role in roles):
                return True
        return False

    async def write(self, role: str, value: float, state: float | None = None) -> None:
        """Make one write. `state` is the mode that it leads to. Whether it took is for the next looks to tell."""
        role = self.loop.drive_role if role == "manual_op" else role  # the two may be one tag
        tag, claims = self.loop.tags[role], self.ledger.claims
        try:
            value = await self.loop.link.representable(tag, value)
        except TagError as error:
            raise Abort(f"The PLC cannot hold {value:g} in {role}: {error}") from error
        except LinkDown as error:
            raise LinkLost(f"The link to the PLC was lost: {error}") from error
        promised = {role: value} if state is None else {role: value, STATE: state}
        before = {name: name in claims and claims[name].changed for name in promised}
        for name, wanted in promised.items():
            claim = claims.setdefault(name, Claim(self.last[name]))
            claim.ours.append((wanted, self.now()))
            claim.changed = True
        try:
            await self._journal(role, value)
            await self._check_unchanged(role, promised)
            sent = await self._send(tag, value)
        except (JournalError, Overtaken, LinkError) as error:
            for name in promised:
                claims[name].ours.pop()
                claims[name].shown = min(claims[name].shown, len(claims[name].ours) - 1)
                claims[name].changed = before[name]
            if isinstance(error, TagError):
                raise Abort(f"The PLC refused the write to {role}: {error}") from error
            if isinstance(error, LinkDown):
                self.outage = True
                raise Overtaken from error
            raise
        if role == self.loop.drive_role:
            self.trend.wrote_op(sent, value * self.last["kp"] if self.config.dialect.manual_times_gain else value)

    async def arm_watchdog(self) -> None:
        """Start the heartbeat, if the loop has one. The PLC then notes the state to return to should it stop."""
        if "heartbeat" in self.loop.tags and not self._beat:
            self.ledger.claims["heartbeat"] = Claim(0.0, changed=True)
            await self._journal("heartbeat", 1.0)
            await self._beat_on()

    def fall_silent(self) -> None:
        """Stop the heartbeat and leave the watchdog armed, so that it does what we cannot."""
        self._beat = 0

    async def disarm_watchdog(self) -> None:
        if self.ledger.changed("heartbeat"):
            self._beat = 0
            await self._journal("heartbeat", 0.0)
            try:
                await self.loop.link.write(self.loop.tags["heartbeat"], 0.0)
            except LinkDown as error:
                raise LinkLost(f"The link to the PLC was lost: {error}") from error
            except TagError as error:
                self.log.warning("the heartbeat could not be cleared", cause=str(error))
            del self.ledger.claims["heartbeat"]

    async def save(self) -> None:
        """Store the ledger and the samples so far."""
        self._saved_at = self.last.time
        samples = self.trend.samples[self.trend.saved :]
        try:
            await self.journal.note(self.ledger, samples)
            self.trend.saved += len(samples)
        except JournalError:
            if self.inspect:
                raise

    def _notice(self, snapshot: Snapshot) -> None:
        for role, claim in self.ledger.claims.items():
            if role in snapshot.values and role not in snapshot.problems:
                claim.see(snapshot[role], -math.inf if role == self.loop.drive_role else math.inf)

    async def _beat_on(self) -> None:
        self._beat = self._beat + 1 if self._beat + 1 in self.beats else self.beats[0]
        try:
            await self.loop.link.write(self.loop.tags["heartbeat"], self._beat)
        except LinkDown:
            self.outage = True
        except TagError as error:
            if self.inspect:
                raise Abort(f"The PLC refused the heartbeat: {error}") from error

    async def _probe(self) -> float | None:
        """PV shortly before the next look, if the cadence wants it and there is time."""
        due = self._origin + (self._tick + PROBE) * self.scan
        if not (self.cadence and self.inspect and self.cadence.worthwhile and self.now() < due):
            return None
        await self._sleep_until(due)
        try:
            (reading,) = await self.loop.link.read([self.loop.tags["pv"]])
        except LinkError:
            return None  # the look that follows deals with it
        return reading.value if reading.time - due < 0.15 * self.scan else None

    async def _next_tick(self) -> float:
        # Deadlines are absolute, so lateness does not add up. Scans that were missed altogether are skipped.
        self._tick = max(self._tick + 1, math.floor((self.now() - self._origin) / self.scan))
        deadline = self._origin + self._tick * self.scan
        await self._sleep_until(deadline)
        return deadline

    async def _sleep_until(self, deadline: float) -> None:
        if not self.inspect:
            await asyncio.sleep(deadline - self.now())
            return
        if self.handle.reason is None:
            await self.handle.sleep_until(deadline)
        if self.handle.reason is not None:
            raise Abort(self.handle.reason)

    async def _journal(self, role: str, value: float) -> None:
        try:
            await self.journal.intend(role, value, self.ledger)
        except JournalError as error:
            if self.inspect:
                raise
            self.log.warning("restoring without the journal", role=role, cause=str(error))

    async def _check_unchanged(self, role: str, promised: dict[str, float]) -> None:
        """Read again after the slow step of journalling, so that an operator can be missed for one round trip only."""
        ledger, drive = self.ledger, self.loop.drive_role
        driven = (drive,) if ledger.home_op is not None else ()
        fresh = await self.loop.read(tuple(dict.fromkeys((self.config.mode_role, *driven, role))))
        for name, value in fresh.values.items():
            claim = ledger.claims.get(name)
            if not claim or name in fresh.problems or name in MODE_BITS or value == self.last[name]:
                continue
            earlier = claim.ours[:-1] if name in promised else claim.ours
            follows_block = name == drive and (fresh.mode != "manual" or ledger.block_drives)
            if not (follows_block or any(claim.same(value, ours) for ours, _ in earlier)):
                raise Overtaken
        # The output will jump to a separate manual value, so that must be seen to be loaded before manual is asked for.
        if promised.get(STATE) == STATES["manual"] and drive != "op" and ledger.last_scan:
            claim, (low, high) = ledger.claims[drive], ledger.last_scan
            if not (claim.same(fresh[drive], claim.wanted) or low <= fresh[drive] <= high):
                raise Overtaken

    async def _send(self, tag: str, value: float) -> float:
        try:
            return await self.loop.link.write(tag, value)
        except WriteUncertain:
            self.outage = True
            return self.now()
