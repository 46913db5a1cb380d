"""Tests a configuration against the live PLC. It only ever reads."""

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any

from autotuner.errors import InputError, NeedsAttention, Refusal
from autotuner.loop.commissioning import readiness
from autotuner.loop.commissioning.coupled import coupled_findings
from autotuner.loop.commissioning.registers import RegisterSearch
from autotuner.loop.commissioning.values import Observed, Remark, objection, observe
from autotuner.loop.config.coupled import in_cascade
from autotuner.loop.config.file import Config
from autotuner.loop.config.loop import LoopConfig
from autotuner.model.gains import Gains
from drivers.endpoint import Endpoint
from drivers.link import Link, LinkDown, LinkError
from drivers.settings import ConnectionSettings

SAMPLES = 5
LONGEST_PAUSE = 0.1


@dataclass
class LoopCheck:
    loop: LoopConfig
    tags: dict[str, Observed]
    round_trips: list[float] = field(default_factory=list)
    gains: Gains | None = None
    mode: str | None = None
    findings: list[Remark] = field(default_factory=list)

    @property
    def round_trip(self) -> float | None:
        """Seconds to read all the tags."""
        return median(self.round_trips) if self.round_trips else None

    @property
    def exit_code(self) -> int:
        kinds = {finding.kind for finding in self.findings if finding.level == "error"}
        if "unreachable" in kinds:
            return NeedsAttention.exit_code
        return InputError.exit_code if kinds - {"quality"} else Refusal.exit_code if kinds else 0

    def summary(self) -> dict[str, Any]:
        tags = {
            role: {
                "tag": seen.tag,
                "value": seen.values[-1] if seen.values and math.isfinite(seen.values[-1]) else None,
                "problem": seen.refusal or seen.quality,
            }
            for role, seen in self.tags.items()
        }
        return {
            "ok": not self.exit_code,
            "connection": self.loop.connection,
            "round_trip": self.round_trip,
            "mode": self.mode,
            "gains": self.gains and self.gains.as_dict(),
            "tags": tags,
            "findings": [asdict(finding) for finding in self.findings],
        }


@dataclass
class SiteCheck:
    loops: dict[str, LoopCheck]
    connections: dict[str, str | None]
    """Why each could not be reached, or None."""

    @property
    def exit_code(self) -> int:
        if any(self.connections.values()):
            return NeedsAttention.exit_code
        return min((loop.exit_code for loop in self.loops.values() if loop.exit_code), default=0)

    def summary(self) -> dict[str, Any]:
        return {
            "ok": not self.exit_code,
            "connections": {name: {"ok": not error, "error": error} for name, error in self.connections.items()},
            "loops": {name: loop.summary() for name, loop in self.loops.items()},
        }


async def check(config: Config, name: str | None, link_to: Callable[[ConnectionSettings], Link]) -> SiteCheck:
    """Check one loop, cascade or group, or with no name everything."""
    loops = config.loops if name is None else {member: config.loop(member) for member in config.members(name)}
    result = SiteCheck(
        {
            key: LoopCheck(loop, {role: Observed(tag) for role, tag in loop.tags.by_role().items()})
            for key, loop in loops.items()
        },
        dict.fromkeys(config.connections if name is None else [loop.connection for loop in loops.values()]),
    )
    links = {connection: link_to(config.connections[connection]) for connection in result.connections}
    # Connections on one endpoint take turns, or each would time the others' requests as well as its own.
    turns: dict[Endpoint, asyncio.Lock] = {}

    async def visit(connection: str) -> None:
        settings = config.connections[connection]
        own = [entry for entry in result.loops.values() if entry.loop.connection == connection]
        try:
            async with turns.setdefault(settings.endpoint, asyncio.Lock()):
                await _check_connection(own, links[connection], settings)
        except LinkError as error:
            result.connections[connection] = str(error)
            for entry in own:
                entry.findings = [Remark("error", "unreachable", str(error))]

    await asyncio.gather(*map(visit, result.connections))
    for key, table in {**config.cascades, **config.groups}.items():
        if name in (None, key):
            entries = [result.loops[member] for member in table.members]
            for member, finding in coupled_findings(key, table, [e.loop for e in entries], [e.tags for e in entries]):
                result.loops[member].findings.append(finding)
    return result


async def _check_connection(entries: Sequence[LoopCheck], link: Link, settings: ConnectionSettings) -> None:
    await link.connect()
    clock = asyncio.get_running_loop().time
    pause = min([LONGEST_PAUSE, *(entry.loop.scan for entry in entries)])
    single_requests = []
    for sample in range(SAMPLES):
        if sample:
            await asyncio.sleep(pause)
        for entry in entries:
            start = clock()
            await observe(link, entry.tags)
            entry.round_trips.append(clock() - start)
        if tag := next((seen.tag for entry in entries for seen in entry.tags.values() if not seen.refusal), None):
            start = clock()
            await link.read([tag])
            single_requests.append(clock() - start)
    for entry in entries:
        await _diagnose(entry, link, settings)
        if single_requests:
            # The best times are the link's own. The others may be this computer's.
            entry.findings += readiness.pace(entry.loop, min(entry.round_trips), min(single_requests))
        if warning := readiness.lost_link_warning(entry.loop):
            entry.findings.append(Remark("warning", "no_heartbeat", warning))


async def _diagnose(entry: LoopCheck, link: Link, settings: ConnectionSettings) -> None:
    loop = entry.loop
    objections = {role: found for role, seen in entry.tags.items() if (found := objection(loop, role, seen))}
    findings = list(objections.values())
    if objections and settings.is_modbus:
        with suppress(LinkDown):  # Some devices meet an address that they lack with silence.
            findings = await RegisterSearch(loop, link, settings.byte_order, entry.tags).explain(objections)
    if all(seen.values and not any(seen.values) for seen in entry.tags.values()) and not any(
        finding.level == "error" for finding in findings
    ):
        findings = [Remark("error", "address", "Every tag reads 0. Check the addresses, and that the PLC is running.")]
    entry.findings += findings
    if any(finding.role is None for finding in findings):
        return
    wrong = {finding.role for finding in findings if finding.level == "error"}
    values = {role: seen.values[-1] for role, seen in entry.tags.items() if role not in wrong}
    if loop.mode_role in values:
        entry.mode = loop.mode_of(values) or ("cascade" if in_cascade(loop).mode_of(values) else "other")
    if values.keys() >= set(loop.setting_roles):
        try:
            entry.gains = loop.to_gains(values)
        except Refusal as error:
            entry.findings.append(Remark("error", "dialect", str(error)))
    entry.findings += readiness.state(loop, values)
    entry.findings += await readiness.writes(loop, link, values)
