"""One OPC UA session and all that is known only while it lasts: namespace indices, node types, limits."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import lru_cache
from typing import Any, Self, TypeVar, cast

from asyncua import ua
from asyncua.client.ua_client import UaClientState
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from drivers.link import LinkDown, Reading, TagError, WriteUncertain
from drivers.opcua.handshake import PlantClient, open_client
from drivers.opcua.tags import parse_node
from drivers.opcua.values import REFUSALS, numeric_type, reading_of, variant_of
from drivers.settings import ConnectionSettings

_T = TypeVar("_T")
_LARGEST_BATCH = 250  # Decoding a reply holds up the event loop, and with it every running test.
_READS_IN_FLIGHT = 8
_TOO_LARGE = ("BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge", "BadEncodingLimitsExceeded")


class TooLarge(LinkDown):
    """The server wants fewer nodes in one request."""


class Session:
    def __init__(self, client: PlantClient, settings: ConnectionSettings) -> None:
        self.client = client
        self.namespaces: list[str] = []
        self._endpoint = settings.endpoint
        self._batch = _LARGEST_BATCH
        self._slots = asyncio.Semaphore(_READS_IN_FLIGHT)
        self._types: dict[str, ua.VariantType] = {}
        self._plan = lru_cache(maxsize=8192)(self._make_plan)
        self._closing: asyncio.Task[None] | None = None
        self._lost = f"The connection to {self._endpoint} was closed. Check that the server is running."

    @classmethod
    async def open(cls, settings: ConnectionSettings) -> Self:
        session = cls(await open_client(settings), settings)
        try:
            await session._survey()
        except BaseException:
            await session.close()
            raise
        return session

    @property
    def is_open(self) -> bool:
        return self._closing is None and self.client.state is UaClientState.CONNECTED

    async def close(self) -> None:
        await asyncio.shield(self._start_closing())

    def node_id(self, tag: str) -> ua.NodeId:
        name = parse_node(tag)
        index = name.namespace
        if isinstance(index, str):
            if index not in self.namespaces:
                known = ", ".join(map(repr, self.namespaces[1:20]))
                raise TagError(f"{self._endpoint} has no namespace {index!r}. It has {known}.")
            index = self.namespaces.index(index)
        return ua.NodeId(cast(Any, name.identifier), ua.Int16(index))

    async def read(self, tags: Sequence[str]) -> list[Reading]:
        try:
            results = await self.attributes(self._plan(tuple(tags)))
            return [reading_of(tag, data, time) for tag, (data, time) in zip(tags, results, strict=True)]
        except TagError:
            await self._survey()  # A download to the PLC can add or renumber namespaces without ending the session.
            raise

    async def variant(self, tag: str, value: float) -> ua.Variant:
        if tag not in self._types:
            wanted = [ua.ReadValueId(self.node_id(tag), a) for a in (AttributeIds.Value, AttributeIds.DataType)]
            (present, time), (declared, _) = await self.attributes(wanted)
            if (kind := numeric_type(present, declared)) is None:
                reading_of(tag, present, time)  # Raises with the cause, if the node is absent or holds no number.
                raise TagError(f"{tag!r} has neither a value nor a numeric type. Give it a value in the server.")
            self._types[tag] = kind
        return variant_of(tag, value, self._types[tag])

    async def write(self, tag: str, variant: ua.Variant) -> float:
        # PLCs refuse a write that carries a timestamp or a status.
        item = ua.WriteValue(self.node_id(tag), AttributeIds.Value, Value=ua.DataValue(variant, StatusCode=None))
        if not self.is_open:
            raise LinkDown(self._lost)
        try:
            statuses, time = await self.call(
                lambda: self.client.uaclient.write(ua.WriteParameters([item])), f"write {tag!r}"
            )
        except LinkDown as error:
            raise WriteUncertain(f"{error} The write may or may not have been applied.") from None
        status = statuses[0] if statuses else ua.StatusCode(ua.UInt32(StatusCodes.BadUnknownResponse))
        if status.is_good():
            return time
        self._types.pop(tag, None)
        if status.name in REFUSALS:
            raise TagError(f"The server would not write {tag!r} ({status.name}). {REFUSALS[status.name]}.")
        raise WriteUncertain(f"The server could not confirm the write to {tag!r} ({status.name}). Read its log.")

    async def attributes(self, wanted: Sequence[ua.ReadValueId]) -> list[tuple[ua.DataValue, float]]:
        """Each with the time it was served, in batches as large as the server takes."""
        results: list[tuple[ua.DataValue, float]] = []
        while batch := list(wanted[len(results) : len(results) + self._batch]):
            try:
                values, time = await self._read_batch(batch)
            except TooLarge:
                if len(batch) == 1:
                    raise
                self._batch = len(batch) // 2
                continue
            if len(values or ()) != len(batch):
                raise LinkDown(f"{self._endpoint} did not answer for every node it was asked about. Read its log.")
            results += [(value, time) for value in values]
        return results

    async def call(self, service: Callable[[], Awaitable[_T]], action: str) -> tuple[_T, float]:
        """The result, and the middle of the round trip. A failure of the link ends the session, for every caller."""
        if not self.is_open:
            raise LinkDown(self._lost)
        loop = asyncio.get_running_loop()
        sent = loop.time()
        try:
            return await service(), (sent + loop.time()) / 2
        except UaStatusCodeError as error:
            status = ua.StatusCode(error.code).name
            if status in REFUSALS:
                raise TagError(f"The server would not {action} ({status}). {REFUSALS[status]}.") from None
            if status in _TOO_LARGE:
                raise TooLarge(f"{self._endpoint} refused a request as too large ({status}).") from None
            cause = f"it answered {status}. Read its log"
        except TimeoutError:
            cause = "no reply came in time. Check the server and the network, or raise timeout"
        except OSError:
            cause = "the connection was closed. Check that the server is running"
        except Exception as error:  # asyncua's decoder raises whatever a malformed reply happens to cause.
            cause = f"its reply could not be read ({type(error).__name__}). Read its log"
        if self._closing is None:
            self._lost = f"No valid answer from {self._endpoint}: {cause}."
            self._start_closing()
        raise LinkDown(self._lost)

    async def _read_batch(self, batch: list[ua.ReadValueId]) -> tuple[list[ua.DataValue], float]:
        # A steady value's timestamp is old, so timestamps prove nothing and are not asked for.
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=batch)
        async with self._slots:
            return await self.call(lambda: self.client.uaclient.read(request), "read")

    def _make_plan(self, tags: tuple[str, ...]) -> list[ua.ReadValueId]:
        return [ua.ReadValueId(self.node_id(tag), AttributeIds.Value) for tag in tags]

    async def _survey(self) -> None:
        nodes = (
            ObjectIds.Server_NamespaceArray,
            ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
        )
        results = await self.attributes([ua.ReadValueId(ua.NodeId(ua.Int32(n)), AttributeIds.Value) for n in nodes])
        namespaces, limit = (data.Value.Value if data.Value else None for data, _ in results)
        if isinstance(limit, int) and limit > 0:
            self._batch = min(self._batch, limit)
        if isinstance(namespaces, list) and namespaces != self.namespaces:
            self.namespaces = namespaces
            self._plan.cache_clear()
            self._types.clear()

    def _start_closing(self) -> asyncio.Task[None]:
        if self._closing is None:
            self._closing = asyncio.create_task(self.client.hang_up())
        return self._closing
