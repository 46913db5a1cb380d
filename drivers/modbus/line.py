"""Takes turns on one endpoint for all its units and callers.

A task of its own runs each exchange to its end, so a cancelled caller never leaves a reply for the next one to find.
"""

import asyncio
from collections import deque
from dataclasses import dataclass

from pymodbus.pdu import ModbusPDU

from drivers.link import LinkDown, WriteUncertain
from drivers.modbus.replies import GATEWAY_TIMEOUT, answers, is_write
from drivers.modbus.wire import NoReply, Wire
from drivers.settings import ConnectionSettings

_REST_IN_TIMEOUTS = 5


@dataclass(slots=True)
class _Turn:
    settings: ConnectionSettings
    request: ModbusPDU
    outcome: asyncio.Future[tuple[ModbusPDU, float]]

    def fail(self, error: Exception) -> None:
        if not self.outcome.done():
            self.outcome.set_exception(error)


@dataclass(frozen=True, slots=True)
class _Silence:
    """A unit that has not answered since its last request failed."""

    message: str
    rest_until: float


class Line:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings = settings
        self._endpoint = settings.endpoint
        self._character = 11 / settings.baudrate if self._endpoint.scheme == "modbus-rtu" else 0.0
        self._frame_gap = max(3.5 * self._character, 0.00175) if self._character else 0.0
        self._wire: Wire | None = None
        self._urgent: deque[_Turn] = deque()
        self._routine: deque[_Turn] = deque()
        self._worker: asyncio.Task[None] | None = None
        self._opening = asyncio.Lock()
        self._silent: dict[int, _Silence] = {}
        self._answering: set[int] = set()
        self._quiet_until = 0.0
        self.bit_lock = asyncio.Lock()
        """Held from reading a register until it is written back with one bit changed."""

    def exchange(
        self, settings: ConnectionSettings, request: ModbusPDU, *, urgent: bool = False
    ) -> asyncio.Future[tuple[ModbusPDU, float]]:
        """The reply, even an exception, and when it was served. Cancel it in the queue and nothing is sent."""
        loop = asyncio.get_running_loop()
        turn = _Turn(settings, request, loop.create_future())
        silence = self._silent.get(settings.unit)
        if silence and not urgent and loop.time() < silence.rest_until and self._only_others_answer(settings.unit):
            # Waiting for a dead unit at every poll would leave no time for its living neighbours.
            raise LinkDown(silence.message)
        (self._urgent if urgent else self._routine).append(turn)
        if self._worker is None or self._worker.done():
            self._worker = loop.create_task(self._work(), name=f"line {self._endpoint}")
        return turn.outcome

    async def connect(self) -> Wire:
        async with self._opening:
            if self._wire is None or not self._wire.is_open:
                self._hang_up()
                self._wire = await Wire.open(self._settings)
            return self._wire

    async def close(self) -> None:
        self._fail_queued(f"The connection to {self._endpoint} was closed.")
        worker, self._worker = self._worker, None
        if worker and not worker.done():
            worker.cancel()
            self._hang_up(discard=True)
            await asyncio.wait([worker])
        else:
            self._hang_up()
        await asyncio.sleep(0)  # Lets the transport release its socket.

    async def _work(self) -> None:
        while self._urgent or self._routine:
            turn = (self._urgent or self._routine).popleft()
            try:
                await self._serve(turn)
            except LinkDown as error:
                turn.fail(error)
                self._fail_queued(str(error))
            except Exception as error:  # A bug must reach the caller, not leave it waiting for ever.
                turn.fail(error)
            finally:
                if not turn.outcome.done():
                    turn.fail(LinkDown(f"The connection to {self._endpoint} was closed."))

    async def _serve(self, turn: _Turn) -> None:
        if turn.outcome.done():
            return
        unit, request = turn.settings.unit, turn.request
        try:
            if unit in self._silent and self._endpoint.scheme != "modbus" and not is_write(request):
                # RTU has no transaction ids, so the first reply after a silence may be an older request's.
                await self._ask(turn)
                self._stay_quiet(turn.settings.timeout / 8)
            answer = await self._ask(turn)
            if answer and not answers(answer[0], request):
                raise NoReply("the reply did not match the request. Check any gateway, and for a second master")
        except NoReply as symptom:
            if self._endpoint.scheme != "modbus-rtu":  # Reopening a port toggles DTR, which resets some boards.
                self._hang_up(discard=True)
            self._stay_quiet(turn.settings.timeout)
            self._give_up(turn, str(symptom))
            return
        if answer is None:
            return
        if answer[0].exception_code == GATEWAY_TIMEOUT:
            self._give_up(turn, "the gateway got no reply from it (exception 11). Check the unit id and the device")
            return
        self._answering.add(unit)
        if not is_write(request):
            self._silent.pop(unit, None)
        if not turn.outcome.done():
            turn.outcome.set_result(answer)

    async def _ask(self, turn: _Turn) -> tuple[ModbusPDU, float] | None:
        """None if the caller left before anything was sent."""
        wire = self._wire if self._wire and self._wire.is_open else await self.connect()
        gap = max(self._frame_gap, turn.settings.frame_gap)
        pause = max(self._quiet_until, wire.last_heard + gap) - asyncio.get_running_loop().time()
        if pause > 0:
            await asyncio.sleep(pause)
        if not wire.is_open:
            raise LinkDown(f"{self._endpoint} hung up. Check that it has room for another client.")
        if turn.outcome.done():
            return None
        transmission = (20 + 2 * min(turn.request.count, 125)) * self._character
        try:
            return await wire.ask(turn.request, turn.settings.timeout + transmission)
        except asyncio.CancelledError:
            self._stay_quiet(turn.settings.timeout)
            if is_write(turn.request):
                turn.fail(WriteUncertain(f"The connection to {self._endpoint} was closed during a write."))
            raise

    def _give_up(self, turn: _Turn, symptom: str) -> None:
        unit = turn.settings.unit
        message = f"No valid answer from unit {unit} at {self._endpoint}: {symptom}."
        rest = _REST_IN_TIMEOUTS * turn.settings.timeout if unit in self._silent else 0.0
        self._silent[unit] = _Silence(message, asyncio.get_running_loop().time() + rest)
        self._answering.discard(unit)
        if is_write(turn.request):
            turn.fail(WriteUncertain(f"{message} The write may or may not have been applied."))
        else:
            turn.fail(LinkDown(message))
        self._fail_queued(message, unit)

    def _only_others_answer(self, unit: int) -> bool:
        return bool(self._answering) and unit not in self._answering

    def _stay_quiet(self, seconds: float) -> None:
        """Let a late RTU reply pass. Modbus TCP is rid of it with the old socket."""
        if self._endpoint.scheme != "modbus":
            self._quiet_until = asyncio.get_running_loop().time() + seconds

    def _fail_queued(self, message: str, unit: int | None = None) -> None:
        for turn in (*self._urgent, *self._routine):
            if unit in (None, turn.settings.unit):
                turn.fail(LinkDown(message))

    def _hang_up(self, *, discard: bool = False) -> None:
        if self._wire:
            self._wire.close(discard=discard)
        self._wire = None
