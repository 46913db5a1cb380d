"""The PLC as a Modbus master sees it: 16-bit words, which know nothing of the values that they hold."""

from collections.abc import Sequence

from drivers.link import TagError
from drivers.modbus.codec import decode
from sim.plc import Plc
from sim.tags import REGISTERS_A_LOOP, Tag


def read_words(plc: Plc, table: str, address: int, count: int) -> list[int]:
    """Spare holding registers within the loops' blocks read as 0."""
    words = [0] * count
    tags = _tags_within(plc, table, address, count)
    values = {name: plc[name].values for name in {tag.loop for tag in tags}}
    for tag in tags:
        for place, word in enumerate(tag.words(values[tag.loop][tag.role]), tag.register.address - address):
            if 0 <= place < count:
                words[place] |= word
    return words


def write_words(plc: Plc, table: str, address: int, words: Sequence[int]) -> None:
    """A write to half of a value changes that half, as it would in a PLC."""
    tags = _tags_within(plc, table, address, len(words))
    if not tags or not all(tag.writable or tag.register.bit is not None for tag in tags):
        raise TagError(f"{table}:{address} cannot be written: check the tag's address")
    for tag in tags:
        present = plc[tag.loop].values[tag.role]
        own = enumerate(tag.words(present), tag.register.address - address)
        value = decode(tag.register, [words[place] if 0 <= place < len(words) else word for place, word in own])
        if tag.register.bit is None or value != present:
            plc.write(tag, value)


def _tags_within(plc: Plc, table: str, address: int, count: int) -> list[Tag]:
    tags: dict[tuple[str, str], Tag] = {}
    for place in range(address, address + count):
        found = plc.addresses.get((table, place), [])
        if not found and (table != "hr" or place >= REGISTERS_A_LOOP * len(plc.tags)):
            raise TagError(f"the PLC has nothing at {table}:{place}: check the tag's address")
        for tag in found:
            tags[tag.loop, tag.role] = tag
    return list(tags.values())
