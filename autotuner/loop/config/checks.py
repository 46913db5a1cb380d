"""Mistakes that no single table shows: tags that do not suit their connection, or that collide."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.config.server import FaceplateTags
from autotuner.mistakes import MOST_SHOWN, key_path, quoted, suggest
from drivers.link import TagError
from drivers.modbus.tags import parse_tag
from drivers.opcua.tags import parse_node
from drivers.settings import ConnectionSettings

# Another loop may have the same tag in one of these roles, as when an outer loop's OP is an inner loop's SP.
_SHAREABLE = {"pv", "sp", "permissive", "action", "form", "actual_mode"}
_FACEPLATE = set(FaceplateTags.model_fields)
_MAY_BE_ONE_TAG = ({"op", "manual_op"}, {"mode", "actual_mode"})


class _Use(NamedTuple):
    loop: str
    role: str
    extent: object
    """Equal for two tags that cover exactly the same memory."""
    bit: int | None


def mistakes_between_tables(
    connections: Mapping[str, ConnectionSettings], loops: Mapping[str, LoopConfig]
) -> list[str]:
    return list(islice(_mistakes(connections, loops), MOST_SHOWN + 1))


def _mistakes(connections: Mapping[str, ConnectionSettings], loops: Mapping[str, LoopConfig]) -> Iterator[str]:
    devices = {name: (str(link.endpoint), link.unit, link.is_modbus) for name, link in connections.items()}
    users: dict[object, list[_Use]] = {}
    for name, loop in loops.items():
        if loop.connection not in connections:
            yield (
                f"{key_path('loops', name, 'connection')}: there is no connection {quoted(loop.connection)}."
                + (suggest(loop.connection, connections) or " Add a [connections.NAME] table.")
            )
            continue
        device, written = devices[loop.connection], loop.written_roles
        for other in (other for other in loop.interacts if other not in loops):
            yield f"{key_path('loops', name, 'interacts')}: there is no loop {quoted(other)}.{suggest(other, loops)}"
        for role, tag in (loop.tags.by_role() | loop.faceplate.by_role()).items():
            try:
                connections[loop.connection].check_tag(tag, written=role in written or role in _FACEPLATE)
            except TagError as error:
                yield f"{_key(name, role)}: {error}"
                continue
            cells, bit = _memory(tag, is_modbus=device[2])
            use = _Use(name, role, cells, bit)
            clashes = [_clash(use, other) for cell in cells for other in users.get((device, cell), ())]
            if clash := next(filter(None, clashes), None):
                yield f"{_key(name, role)}: {quoted(tag)} {clash}"
                continue
            for cell in cells:
                others = users.setdefault((device, cell), [])
                # One use of a kind is enough to compare with, however many loops share a permissive.
                others[:] = [other for other in others if other[1:] != use[1:]] + [use]


def _key(loop: str, role: str) -> str:
    return key_path("loops", loop, "faceplate" if role in _FACEPLATE else "tags", role)


def _memory(tag: str, *, is_modbus: bool) -> tuple[tuple[object, ...], int | None]:
    if not is_modbus:
        return (str(parse_node(tag)),), None
    parsed = parse_tag(tag)
    return tuple((parsed.table, parsed.address + word) for word in range(parsed.count)), parsed.bit


def _clash(use: _Use, other: _Use) -> str | None:
    roles = {use.role, other.role}
    if use.extent != other.extent:
        where = _key(other.loop, other.role)
        return f"overlaps {where}. A 32-bit value takes two registers and a 64-bit one four; check both addresses."
    if use.bit != other.bit and (
        None not in (use.bit, other.bit) or ("actual_mode" in roles and not roles & _FACEPLATE)
    ):
        return None
    if use.loop == other.loop:
        if roles in _MAY_BE_ONE_TAG:
            return None
        return f"is also this loop's {other.role}. Give each role its own tag."
    if roles & _SHAREABLE and not roles & _FACEPLATE:
        return None
    where = _key(other.loop, other.role)
    return f"is also {where}, so tuning one loop would disturb the other. Give each loop its own tag."
