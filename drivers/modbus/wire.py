"""One open socket or serial port, carrying one request at a time.

Framing is pymodbus's. Its client is not used: that re-sends writes, notices a lost connection only at the timeout,
and does not compare a reply with its request.
"""

import asyncio
import logging
from typing import Self, cast

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest
from pymodbus.transport.serialtransport import create_serial_connection

from drivers.link import LinkDown
from drivers.settings import ConnectionSettings
from drivers.sockets import sever, why_unreachable

logging.getLogger("pymodbus").addHandler(logging.NullHandler())

_LONGEST_FRAME = 260
_ANSWERED_BY_A_COPY = (5, 6, 22)
_NOISE = "only unreadable bytes came back. Check the framing (modbus:// or modbus-rtu+tcp://), baudrate and parity"
_ECHO = "the adapter echoes what is sent. Set local_echo = true"
_SILENCE = "no reply came in time. Check the device, the unit id and the cable, or raise timeout"


class NoReply(Exception):
    """A request went out and nothing usable came back. The message says what did."""


class Wire(asyncio.Protocol):
    def __init__(self, settings: ConnectionSettings) -> None:
        self._serial = settings.endpoint.scheme == "modbus-rtu"
        self._framer = (FramerSocket if settings.endpoint.scheme == "modbus" else FramerRTU)(DecodePDU(False))
        self._local_echo = settings.local_echo
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._request: ModbusPDU = ReadHoldingRegistersRequest()
        self._reply: asyncio.Future[tuple[ModbusPDU, float]] | None = None
        self._frame = self._received = b""
        self._echo_left = 0
        self._symptom = _SILENCE
        self.last_heard = float("-inf")

    @classmethod
    async def open(cls, settings: ConnectionSettings) -> Self:
        wire, endpoint = cls(settings), settings.endpoint
        if wire._serial:
            wire._transport = await _open_port(wire, settings)
            try:
                await asyncio.sleep(0)  # The port starts reading on the event loop's next turn.
            except asyncio.CancelledError:
                wire.close()
                raise
            return wire
        try:
            async with asyncio.timeout(settings.connect_timeout):
                await wire._loop.create_connection(lambda: wire, endpoint.host, endpoint.port)
        except OSError as error:
            raise LinkDown(f"Cannot reach {endpoint}: {why_unreachable(error)}.") from None
        return wire

    @property
    def is_open(self) -> bool:
        # On Windows a task polls the port, and dies without a word when the adapter is unplugged.
        poller = getattr(self._transport, "poll_task", None)
        return self._transport is not None and not self._transport.is_closing() and not (poller and poller.done())

    def close(self, *, discard: bool = False) -> None:
        transport, self._transport = self._transport, None
        if transport and discard:
            sever(transport)
        elif transport:
            transport.close()

    async def ask(self, request: ModbusPDU, patience: float) -> tuple[ModbusPDU, float]:
        """The reply, and the middle of the round trip. The wire must be open."""
        assert self._transport
        request.transaction_id = self._framer.next_transaction_id(self._request.transaction_id)
        self._request, self._frame = request, self._framer.buildFrame(request)
        self._received, self._symptom = b"", _SILENCE
        self._echo_left = len(self._frame) if self._local_echo else 0
        self._reply = self._loop.create_future()
        timer = self._loop.call_later(patience, lambda: self._fail(self._symptom))
        sent = self._loop.time()
        self._transport.write(self._frame)
        try:
            reply, received = await self._reply
        finally:
            timer.cancel()
        return reply, (sent + received) / 2

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if not self._serial:
            self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._fail("the connection was closed. Check that the device is running and has room for another client")

    def data_received(self, data: bytes) -> None:
        self.last_heard = self._loop.time()
        if self._reply is None or self._reply.done():
            return
        echoed = min(self._echo_left, len(data))
        self._echo_left -= echoed
        if echoed == len(data):
            return
        self._received = (self._received + data[echoed:])[-4 * _LONGEST_FRAME :]
        if self._request.function_code not in _ANSWERED_BY_A_COPY and self._received.startswith(self._frame):
            self._fail(_ECHO)  # Reads might get by, but a write's echo would pass for its confirmation.
            return
        self._symptom = _NOISE
        try:
            reply = self._find_reply()
        except ModbusException:
            self._fail("the reply was malformed. Check the cable and any gateway")
        else:
            if reply:
                self._reply.set_result((reply, self.last_heard))

    def _find_reply(self) -> ModbusPDU | None:
        request = self._request
        while self._received:
            used, reply = self._framer.handleFrame(self._received, 0, 0)
            self._received = self._received[used:]
            if reply is None:
                break
            if reply.transaction_id not in (request.transaction_id, 0):  # Some devices always answer with id 0.
                self._symptom = "the reply bore another request's transaction id. Check any gateway"
            elif request.dev_id and reply.dev_id != request.dev_id:
                self._symptom = f"the reply came from unit {reply.dev_id}. Check the unit id"
            else:
                return reply
        return None

    def _fail(self, symptom: str) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_exception(NoReply(symptom))


async def _open_port(wire: Wire, settings: ConnectionSettings) -> asyncio.Transport:
    line = {"baudrate": settings.baudrate, "bytesize": 8, "parity": settings.parity, "stopbits": settings.stopbits}
    try:
        transport, _ = await create_serial_connection(
            asyncio.get_running_loop(), lambda: wire, settings.endpoint.host, timeout=0, **line
        )
    except Exception as error:  # pyserial lets the platform's own errors through, such as termios.error.
        raise LinkDown(
            f"Cannot open {settings.endpoint.host}: {error}. Check its name, your permission to use it, "
            "that no other program holds it, and that it supports this baudrate and parity."
        ) from None
    return transport
