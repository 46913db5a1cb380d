"""An OPC UA tag is a node id, with its namespace given by index or by URI."""

import base64
import re
from dataclasses import dataclass
from uuid import UUID

from drivers.link import TagError

_NODE = re.compile(r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<name>.+)")


@dataclass(frozen=True, slots=True)
class NodeName:
    namespace: int | str
    identifier: int | str | UUID | bytes

    def __str__(self) -> str:
        match self.identifier:
            case int():
                name = f"i={self.identifier}"
            case str():
                name = f"s={self.identifier}"
            case UUID():
                name = f"g={self.identifier}"
            case bytes():
                name = f"b={base64.b64encode(self.identifier).decode()}"
        if isinstance(self.namespace, str):
            return f"nsu={self.namespace.replace(';', '%3B')};{name}"
        return f"ns={self.namespace};{name}" if self.namespace else name


def parse_node(tag: str) -> NodeName:
    found = _NODE.fullmatch(tag) if len(tag) <= 4096 and tag.isprintable() else None
    try:
        if not found or (index := int(found["index"] or 0)) > 0xFFFF:
            raise ValueError
        namespace = found["uri"].replace("%3B", ";") if found["uri"] else index
        return NodeName(namespace, _identifier(found["kind"], found["name"]))
    except ValueError:
        raise TagError(
            f'{tag[:80]!r} is not an OPC UA node id such as "ns=2;s=TIC101.PV", "ns=2;i=1001" or '
            '"nsu=urn:plant;s=TIC101.PV"; autotuner browse lists the server\'s'
        ) from None


def _identifier(kind: str, name: str) -> int | str | UUID | bytes:
    if kind == "s":
        return name
    if kind == "g":
        return UUID(name)
    if kind == "b":
        return base64.b64decode(name, validate=True)
    if not re.fullmatch(r"[0-9]{1,10}", name) or int(name) > 0xFFFF_FFFF:
        raise ValueError
    return int(name)
