"""A Modbus TCP server whose memory is the PLC's. A lost link is silence, as with a pulled cable."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import SimData, SimDevice
from pymodbus.simulator.simcore import SimCore

from drivers.link import TagError, WriteUncertain
from sim.plc import Plc
from sim.registers import read_words, write_words

TABLE_OF_FUNCTION = {1: "coil", 5: "coil", 15: "coil", 2: "di", 4: "ir", 3: "hr", 6: "hr", 16: "hr", 22: "hr", 23: "hr"}


class PlcMemory(SimCore):
    def __init__(self, plc: Plc) -> None:
        self._plc = plc

    def _table(self, device_id: int, function: int) -> str:
        if device_id != self._plc.scenario.unit:
            raise NoSuchIdException(str(device_id))
        return TABLE_OF_FUNCTION[function]

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        table = self._table(device_id, func_code)
        try:
            words = read_words(self._plc, table, address, count)
        except TagError:
            return ExcCodes.ILLEGAL_ADDRESS
        return words if table in ("hr", "ir") else [bool(word) for word in words]

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: list[int] | list[bool]
    ) -> ExcCodes | None:
        try:
            write_words(self._plc, self._table(device_id, func_code), address, [int(value) for value in values])
        except (TagError, WriteUncertain):
            return ExcCodes.ILLEGAL_ADDRESS
        return None


class Connection(ServerRequestHandler):
    async def handle_request(self, pdu: ModbusPDU, addr: Any = None) -> None:
        if leg := self.server.plc.scenario.latency / 2:
            await asyncio.sleep(leg)
        if self.server.plc.online:
            await super().handle_request(pdu, addr)

    def server_send(self, pdu: ModbusPDU, addr: Any) -> None:
        if not self.server.plc.online:
            return
        if leg := self.server.plc.scenario.latency / 2:
            self.loop.call_later(leg, self._reply, pdu, addr)
        else:
            self._reply(pdu, addr)

    def _reply(self, pdu: ModbusPDU, addr: Any) -> None:
        if self.transport:
            self.pdu_send(pdu, addr=addr)


class PlcServer(ModbusTcpServer):
    def __init__(self, plc: Plc, host: str, port: int) -> None:
        super().__init__(SimDevice(plc.scenario.unit, [SimData(0)]), address=(host, port))
        self.plc = plc
        self.context = PlcMemory(plc)

    def callback_new_connection(self) -> Connection:
        return Connection(self, None, None, None)  # type: ignore[no-untyped-call]


@asynccontextmanager
async def serve_modbus(plc: Plc, host: str, port: int) -> AsyncIterator[str]:
    server: Any = PlcServer(plc, host, port)
    await server.serve_forever(background=True)
    try:
        yield f"modbus://{host}:{server.transport.sockets[0].getsockname()[1]}"
    finally:
        await server.shutdown()
        await asyncio.sleep(0)  # sockets close on the event loop's next turn
