"""One connection for each endpoint, however many loops and units use it: many devices accept few clients."""

import asyncio
from collections.abc import Collection
from typing import TYPE_CHECKING, Self

from drivers.endpoint import Endpoint
from drivers.link import Link
from drivers.settings import ConnectionSettings

if TYPE_CHECKING:
    from drivers.modbus.line import Line


class Pool:
    """Belongs to one event loop. Leaving `async with` closes every connection."""

    def __init__(self) -> None:
        self._links: dict[ConnectionSettings, Link] = {}
        self._lines: dict[Endpoint, Line] = {}

    def link(self, settings: ConnectionSettings) -> Link:
        """Connects to nothing yet. The first link of a protocol imports its library, which can take a second."""
        settings = _canonical(settings)
        if settings not in self._links:
            self._links[settings] = self._modbus(settings) if settings.is_modbus else self._opcua(settings)
        return self._links[settings]

    async def retain(self, wanted: Collection[ConnectionSettings]) -> None:
        """Close every other link. Nobody may be using those."""
        kept = {_canonical(settings) for settings in wanted}
        endpoints = {settings.endpoint for settings in kept}
        for settings in self._links.keys() - kept:
            link = self._links.pop(settings)
            if not (settings.is_modbus and settings.endpoint in endpoints):  # else its line is another link's too
                self._lines.pop(settings.endpoint, None)
                await link.close()

    async def close(self) -> None:
        await asyncio.gather(*(link.close() for link in self._links.values()))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _modbus(self, settings: ConnectionSettings) -> Link:
        from drivers.modbus.line import Line
        from drivers.modbus.link import ModbusLink

        if settings.endpoint not in self._lines:
            self._lines[settings.endpoint] = Line(settings)
        return ModbusLink(settings, self._lines[settings.endpoint])

    def _opcua(self, settings: ConnectionSettings) -> Link:
        from drivers.opcua.link import OpcUaLink

        return OpcUaLink(settings)


def _canonical(settings: ConnectionSettings) -> ConnectionSettings:
    return settings.model_copy(update={"url": str(settings.endpoint)})
