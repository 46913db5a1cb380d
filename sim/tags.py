"""Where each loop's tags are, as Modbus registers and as OPC UA nodes, and what they can hold."""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from drivers.link import TagError
from drivers.modbus.codec import decode, encode, span
from drivers.modbus.tags import ModbusTag, parse_tag
from sim.blocks.vendors import BLOCKS
from sim.scenario import LoopSpec, Scenario, ScenarioError

NAMESPACE = "urn:soft-autotuner:sim"
REGISTERS_A_LOOP = 64
LAYOUT = {
    "pv": (0, "f32"), "sp": (2, "f32"), "op": (4, "f32"), "kp": (6, "f32"), "ti": (8, "f32"), "td": (10, "f32"),
    "mode": (12, "u16"), "actual_mode": (13, "u16"), "manual_op": (14, "f32"), "heartbeat": (16, "u16"),
    "permissive": (17, "u16"), "action": (18, "u16"), "form": (19, "u16"), "mode_pulse": (20, "u16"),
    "request_manual": (21, "u16"), "request_auto": (22, "u16"), "request_cascade": (23, "u16"),
    "tripped": (24, "u16"), "start": (26, "u16"), "abort": (27, "u16"), "accept": (28, "u16"), "status": (29, "u16"),
    "proposed_kp": (30, "f32"), "proposed_ti": (32, "f32"), "proposed_td": (34, "f32"),
}  # fmt: skip
FACEPLATE = ("start", "abort", "accept", "status", "proposed_kp", "proposed_ti", "proposed_td")
READ_ONLY = ("pv", "actual_mode", "permissive", "tripped")
FLOAT32 = struct.Struct("f")


@dataclass(frozen=True)
class Tag:
    loop: str
    role: str
    modbus: str
    register: ModbusTag = field(repr=False)

    @property
    def node(self) -> str:
        return f"ns=2;s={self.loop}.{self.role.upper()}"

    @property
    def writable(self) -> bool:
        return self.role not in READ_ONLY and self.register.table in ("hr", "coil")

    @cached_property
    def plain_type(self) -> str | None:
        """The register's type, unless it is scaled."""
        return self.register.type if self.register.scale == 1 and not self.register.offset else None

    def stored(self, value: float) -> float:
        """What a write leaves in the tag. Raises TagError if it does not fit."""
        return decode(self.register, encode(self.register, value))

    def shown(self, value: float) -> float:
        """What the tag reads when the PLC's own value is this. An integer saturates, and shows NaN as its top."""
        if self.plain_type == "f32":
            return float(FLOAT32.unpack(FLOAT32.pack(value))[0])
        if self.plain_type == "u16" and 0 <= value <= 0xFFFF:
            return float(round(value))
        return decode(self.register, self.words(value))

    def words(self, value: float) -> list[int]:
        if math.isnan(value) and self.register.type[0] == "f":
            return [0xFFFF] * self.register.count
        low, high = span(self.register)
        value = high if math.isnan(value) else min(max(value, low), high)
        return encode(self.register, round(value) if self.register.type == "bit" else value)


def roles_of(loop: LoopSpec) -> list[str]:
    kind = BLOCKS[loop.dialect]
    roles = {"pv", "sp", "op", *kind(loop).registers(loop.start), *kind.mode_logic.roles}
    for present, extra in (
        (loop.manual_op or kind.has_manual_op, ["manual_op"]),
        (loop.watchdog, ["heartbeat", "tripped"]),
        (loop.permissive, ["permissive"]),
        (loop.faceplate, FACEPLATE),
    ):
        roles.update(extra if present else ())
    return [role for role in LAYOUT if role in roles]


def tags_of(scenario: Scenario) -> dict[str, dict[str, Tag]]:
    """Every tag, by loop and role."""
    tags: dict[str, dict[str, Tag]] = {}
    for number, (name, loop) in enumerate(scenario.loops.items()):
        key = "start"
        try:
            types = {role: LAYOUT[role][1] for role in roles_of(loop)} | dict(BLOCKS[loop.dialect].register_types)
            texts = {role: f"hr:{number * REGISTERS_A_LOOP + LAYOUT[role][0]}:{kind}" for role, kind in types.items()}
            tags[name] = {}
            for role, text in (texts | loop.tags).items():
                key = f"tags.{role}"
                if role not in texts:
                    raise ScenarioError(f"this loop has no such tag; choose from {', '.join(texts)}")
                tags[name][role] = Tag(name, role, text, parse_tag(text, scenario.byte_order))
        except (TagError, ScenarioError) as error:
            raise ScenarioError(f"loops.{name}.{key}: {error}") from None
    return tags


def by_address(tags: Iterable[Tag]) -> dict[tuple[str, int], list[Tag]]:
    """The tags at each table and address. Only bits may share one."""
    places: dict[tuple[str, int], list[Tag]] = {}
    for tag in tags:
        own = tag.register
        for address in range(own.address, own.address + own.count):
            sharing = places.setdefault((own.table, address), [])
            for other in sharing:
                if own.bit is None or other.register.bit in (None, own.bit):
                    raise ScenarioError(
                        f"loops.{tag.loop}.tags.{tag.role} overlaps {other.loop}'s {other.role} "
                        f"at {own.table}:{address}; move one of them"
                    )
            sharing.append(tag)
    return places
