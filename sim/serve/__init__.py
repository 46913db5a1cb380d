"""The simulated PLC in real time, on real servers that listen on loopback only."""

import asyncio
import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from sim.plc import Plc
from sim.scenario import Scenario, ScenarioError

HOST = "127.0.0.1"
MAX_SCANS_A_SECOND = 50_000
CATCH_UP_SECONDS = 0.05


class PortError(Exception):
    def __init__(self, protocol: str, port: int, cause: OSError) -> None:
        super().__init__(f"Port {port} cannot be opened: {os.strerror(cause.errno or 0).lower()}")
        self.protocol = protocol


@dataclass(frozen=True)
class Served:
    plc: Plc
    modbus_url: str | None
    opcua_url: str | None


@asynccontextmanager
async def serve(
    scenario: Scenario, modbus_port: int | None = 0, opcua_port: int | None = None
) -> AsyncIterator[Served]:
    """Port 0 takes a free one, and None leaves that server out. Time 0 is when the servers are ready."""
    plc = Plc(scenario)
    if plc.scans_a_second > MAX_SCANS_A_SECOND:
        raise ScenarioError(
            f"the loops need {plc.scans_a_second:,.0f} scans a second, and real time allows {MAX_SCANS_A_SECOND:,}; "
            "lengthen the scans or use fewer loops"
        )
    if modbus_port and modbus_port == opcua_port:
        raise PortError("opcua", modbus_port, OSError(errno.EADDRINUSE, ""))
    for protocol, port in (("modbus", modbus_port), ("opcua", opcua_port)):
        try:  # asked first, because the libraries log a traceback and drop the cause
            socket.create_server((HOST, port or 0)).close()
        except OSError as error:
            raise PortError(protocol, port or 0, error) from None
    modbus_url = opcua_url = None
    async with AsyncExitStack() as servers:
        with plc.paused():
            if modbus_port is not None:
                from sim.serve.modbus import serve_modbus

                modbus_url = await servers.enter_async_context(serve_modbus(plc, HOST, modbus_port))
            if opcua_port is not None:
                from sim.serve.opcua import serve_opcua

                opcua_url = await servers.enter_async_context(serve_opcua(plc, HOST, opcua_port))
        running = asyncio.create_task(_keep_up(plc))
        try:
            yield Served(plc, modbus_url, opcua_url)
        finally:
            running.cancel()
            await asyncio.wait([running])


async def _keep_up(plc: Plc) -> None:
    """Without this, the first request after a quiet day would wait for that day's scans."""
    while True:
        await asyncio.sleep(CATCH_UP_SECONDS)
        plc.catch_up()
