"""A loopback proxy that spoils replies. With rtu=True it is a terminal server in front of a Modbus TCP device."""

import asyncio
import contextlib
from collections import deque


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return frame + crc.to_bytes(2, "little")


class Proxy:
    """Each entry of `faults` takes one reply and returns what to send instead: bytes, or None to hang up."""

    def __init__(self, upstream, *, rtu=False, echo=False):
        self.upstream, self.rtu, self.echo = upstream, rtu, echo
        self.faults = deque()
        self.requests = []
        self.connections = 0
        self.mute = False
        self.dead_units = set()
        self._client = None
        self._serial_line = asyncio.Lock()  # Its replies come in order, whatever happens to the sockets.
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await asyncio.sleep(0)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def hang_up(self):
        self._client.transport.abort()

    async def received(self, count):
        while len(self.requests) < count:  # noqa: ASYNC110
            await asyncio.sleep(0.001)

    async def _serve(self, reader, writer):
        self.connections += 1
        self._client = writer
        self._tasks.add(asyncio.current_task())
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            answers, device = await asyncio.open_connection("127.0.0.1", self.upstream)
            self._tasks.add(asyncio.create_task(self._answer(answers, writer)))
            with contextlib.closing(device):
                while request := await reader.read(65536):
                    self.requests.append(request)
                    if self.echo:
                        writer.write(request)
                    if self.rtu:
                        assert request == with_crc(request[:-2])
                        request = bytes(4) + (len(request) - 2).to_bytes(2, "big") + request[:-2]
                    if not self.mute and request[6] not in self.dead_units:
                        device.write(request)

    async def _answer(self, answers, writer):
        while reply := await answers.read(65536):
            if self.rtu:
                reply = with_crc(reply[6:])
            async with self._serial_line if self.rtu else contextlib.nullcontext():
                if self.faults:
                    reply = self.faults.popleft()(reply)
                    reply = await reply if asyncio.iscoroutine(reply) else reply
            # A terminal server hands what the line says to whoever is connected now.
            client = self._client if self.rtu else writer
            if reply is None:
                client.transport.abort()
            elif not client.is_closing():
                client.write(reply)


def late(seconds):
    return lambda reply: asyncio.sleep(seconds, reply)


def until(event):
    async def hold(reply):
        await event.wait()
        return reply

    return hold


def lost(_reply):
    return b""


def hung_up(_reply):
    return None
