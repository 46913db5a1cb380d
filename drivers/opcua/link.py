"""The Link to one OPC UA server. Each reconnection is a new session, so nothing stale is carried over."""

import asyncio
from collections.abc import Sequence
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from drivers.link import LinkDown, Reading
from drivers.opcua.session import Session
from drivers.settings import ConnectionSettings


class OpcUaLink:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings = settings
        self._session: Session | None = None
        self._opening: asyncio.Task[Session] | None = None
        self._writes: dict[asyncio.Task[float], asyncio.Future[float]] = {}
        """Each write in flight, with the future that its caller waits on."""

    async def connect(self) -> None:
        await self.session()

    async def close(self) -> None:
        if self._opening and not self._opening.done():
            self._opening.cancel()
            await asyncio.wait([self._opening])
        if self._session:
            await self._session.close()
        await self._let_abandoned_writes_end()

    async def read(self, tags: Sequence[str]) -> list[Reading]:
        await self._let_abandoned_writes_end()
        return await (await self.session()).read(tags)

    async def write(self, tag: str, value: float) -> float:
        await self._let_abandoned_writes_end()
        session = await self.session()
        sending = asyncio.create_task(session.write(tag, await session.variant(tag, value)))
        self._writes[sending] = outcome = asyncio.shield(sending)
        sending.add_done_callback(self._writes.pop)
        sending.add_done_callback(_heed)
        return await outcome

    async def representable(self, tag: str, value: float) -> float:
        return float((await (await self.session()).variant(tag, value)).Value)

    async def writable(self, tag: str) -> bool:
        """False if the server says that this user may not write the node. Writes nothing."""
        session = await self.session()
        levels = (AttributeIds.AccessLevel, AttributeIds.UserAccessLevel)
        results = await session.attributes([ua.ReadValueId(session.node_id(tag), level) for level in levels])
        return allows_writing(*(data for data, _ in results))

    async def session(self) -> Session:
        """Everyone who waits shares one attempt to connect, and its failure."""
        if self._session and self._session.is_open:
            return self._session
        if self._opening is None or self._opening.done():
            self._opening = asyncio.create_task(self._open(), name=f"connect {self._settings.endpoint}")
            self._opening.add_done_callback(_heed)
        opening = self._opening
        await asyncio.wait([opening])
        if opening.cancelled():
            raise LinkDown(f"The connection to {self._settings.endpoint} was closed.")
        return opening.result()

    async def _open(self) -> Session:
        if self._session:
            await self._session.close()
        self._session = await Session.open(self._settings)
        return self._session

    async def _let_abandoned_writes_end(self) -> None:
        # A server may serve requests in any order, and a cancelled move must not overtake the restoring one.
        if abandoned := [sending for sending, outcome in self._writes.items() if outcome.cancelled()]:
            await asyncio.wait(abandoned)


def allows_writing(*levels: ua.DataValue) -> bool:
    masks = (level.Value.Value for level in levels if level.Value)
    return all(mask >> ua.AccessLevel.CurrentWrite & 1 for mask in masks if isinstance(mask, int))


def _heed(task: asyncio.Task[Any]) -> None:
    """Keeps asyncio from reporting the failure of a task that nobody waits for any more."""
    if not task.cancelled():
        task.exception()
