"""Gathers tags into as few block reads as the device allows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from drivers.modbus.tags import BIT_TABLES, ModbusTag, Table

_BITS_PER_REGISTER = 16


@dataclass(frozen=True, slots=True)
class Block:
    table: Table
    address: int
    count: int
    members: tuple[tuple[int, ModbusTag], ...]
    """Each tag with its position in the caller's list, by address."""

    @classmethod
    def covering(cls, members: Sequence[tuple[int, ModbusTag]]) -> "Block":
        first = members[0][1]
        end = max(tag.address + tag.count for _, tag in members)
        return cls(first.table, first.address, end - first.address, tuple(members))

    def halves(self) -> list["Block"]:
        """Empty if all its tags start at one address."""
        addresses = sorted({tag.address for _, tag in self.members})
        cut = sum(tag.address < addresses[len(addresses) // 2] for _, tag in self.members)
        return [Block.covering(self.members[:cut]), Block.covering(self.members[cut:])] if cut else []

    def __str__(self) -> str:
        return f"{self.table}:{self.address}" + (f" to {self.address + self.count - 1}" if self.count > 1 else "")


def plan_reads(tags: Iterable[ModbusTag], max_gap: int, max_registers: int) -> list[Block]:
    """No value is ever split between two reads, since its halves could come from different scans."""
    groups: list[list[tuple[int, ModbusTag]]] = []
    end = 0
    for position, tag in sorted(enumerate(tags), key=lambda member: (member[1].table, member[1].address)):
        first = groups[-1][0][1] if groups else None
        longest = max_registers * (_BITS_PER_REGISTER if tag.table in BIT_TABLES else 1)
        joins = first and first.table == tag.table and tag.address - end <= max_gap
        if not (first and joins and tag.address + tag.count - first.address <= longest):
            groups.append([])
            end = 0
        groups[-1].append((position, tag))
        end = max(end, tag.address + tag.count)
    return [Block.covering(group) for group in groups]
