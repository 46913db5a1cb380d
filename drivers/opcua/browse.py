"""Walks a server's address space for variables that could be a loop's tags."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from drivers.link import Reading, TagError
from drivers.opcua.link import allows_writing
from drivers.opcua.session import Session, TooLarge
from drivers.opcua.tags import NodeName
from drivers.opcua.values import numeric_type, reading_of
from drivers.settings import ConnectionSettings

_DETAILS = (AttributeIds.Value, AttributeIds.DataType, AttributeIds.AccessLevel, AttributeIds.UserAccessLevel)
_HOUSEKEEPING = [ua.NodeId(ua.Int32(number)) for number in (ObjectIds.Server, ObjectIds.Aliases)]
_MOST_PAGES = 1000


@dataclass(frozen=True, slots=True)
class Variable:
    path: str
    tag: str
    type: str
    reading: Reading
    writable: bool


async def search(
    settings: ConnectionSettings, words: Sequence[str], root: str, limit: int, most_nodes: int
) -> tuple[list[Variable], bool]:
    """Numeric and Boolean variables whose path or node id holds every word, in any case; and whether that is all."""
    session = await Session.open(settings)
    try:
        browser = _Browser(session, most_nodes)
        found = await browser.search(words, root, limit + 1)
    finally:
        await session.close()
    return sorted(found[:limit], key=lambda variable: variable.path), browser.complete and len(found) <= limit


class _Browser:
    def __init__(self, session: Session, most_nodes: int) -> None:
        self._session = session
        self._most_nodes = most_nodes
        self._batch = 50
        self.complete = True
        """False once the walk has left nodes unvisited."""

    async def search(self, words: Sequence[str], root: str, enough: int) -> list[Variable]:
        found: list[Variable] = []
        start = self._session.node_id(root)
        ((kind, _),) = await self._session.attributes([ua.ReadValueId(start, AttributeIds.NodeClass)])
        if kind.StatusCode and not kind.StatusCode.is_good():
            raise TagError(f"The server would not show {root!r} ({kind.StatusCode.name}). Start from another node.")
        waiting, met = deque([(start, "")]), {start, *_HOUSEKEEPING}
        while waiting and len(found) < enough:
            parents = [waiting.popleft() for _ in range(min(self._batch, len(waiting)))]
            matches = []
            for (_, above), children in zip(parents, await self._children([node for node, _ in parents]), strict=True):
                for child in children:
                    node = self._local(child.NodeId)
                    if node is None or node in met:
                        continue
                    if len(met) >= self._most_nodes:
                        self.complete = False
                        break
                    met.add(node)
                    path = f"{above}/{child.BrowseName.Name}".lstrip("/")[-1000:]
                    waiting.append((node, path))
                    text = f"{path} {node.to_string()}".casefold()
                    if child.NodeClass == ua.NodeClass.Variable and all(word.casefold() in text for word in words):
                        matches.append((node, path))
            while matches and len(found) < enough:
                found += await self._describe(matches[:enough])
                del matches[:enough]
        return found

    async def _children(self, nodes: list[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
        request = ua.BrowseParameters(NodesToBrowse=[_downwards(node) for node in nodes])
        results: list[ua.BrowseResult] = []
        with suppress(TooLarge):
            results, _ = await self._session.call(lambda: self._session.client.uaclient.browse(request), "browse")
        children = [await self._all_pages(result) for result in results]
        starved = any(result.StatusCode.name == "BadNoContinuationPoints" for result in results)
        if len(results) == len(nodes) and not starved:
            self.complete &= all(result.StatusCode.is_good() for result in results)
            return children
        if len(nodes) == 1:
            self.complete = False
            return [[]]
        half = len(nodes) // 2
        self._batch = min(self._batch, half)
        return await self._children(nodes[:half]) + await self._children(nodes[half:])

    async def _all_pages(self, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
        references = list(result.References or ())
        for _ in range(_MOST_PAGES):
            if not result.ContinuationPoint:
                return references
            result = await self._next_page(result.ContinuationPoint)
            self.complete &= result.StatusCode.is_good()
            references += result.References or ()
        self.complete = False
        return references

    async def _next_page(self, point: bytes) -> ua.BrowseResult:
        request = ua.BrowseNextParameters(ReleaseContinuationPoints=False, ContinuationPoints=[point])
        results, _ = await self._session.call(lambda: self._session.client.uaclient.browse_next(request), "browse")
        return results[0] if results else ua.BrowseResult()

    async def _describe(self, matches: list[tuple[ua.NodeId, str]]) -> list[Variable]:
        results = await self._session.attributes([ua.ReadValueId(node, a) for node, _ in matches for a in _DETAILS])
        variables = []
        for number, (node, path) in enumerate(matches):
            (value, time), (declared, _), (level, _), (user_level, _) = results[4 * number : 4 * number + 4]
            if kind := numeric_type(value, declared):
                tag = self._spelling(node)
                with suppress(TagError):
                    reading = reading_of(tag, value, time)
                    variables.append(Variable(path, tag, kind.name, reading, allows_writing(level, user_level)))
        return variables

    def _local(self, node: ua.NodeId) -> ua.NodeId | None:
        """None for a node on another server."""
        uri, namespaces = getattr(node, "NamespaceUri", None), self._session.namespaces
        if getattr(node, "ServerIndex", 0) or (uri and uri not in namespaces):
            return None
        return ua.NodeId(node.Identifier, ua.Int16(namespaces.index(uri)) if uri else node.NamespaceIndex)

    def _spelling(self, node: ua.NodeId) -> str:
        index, namespaces = node.NamespaceIndex, self._session.namespaces
        return str(NodeName(namespaces[index] if 0 < index < len(namespaces) else index, node.Identifier))


def _downwards(node: ua.NodeId) -> ua.BrowseDescription:
    return ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.Int32(ObjectIds.HierarchicalReferences)),
        IncludeSubtypes=True,
        NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
        ResultMask=ua.UInt32(ua.BrowseResultMask.All),
    )
