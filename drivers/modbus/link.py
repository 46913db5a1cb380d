"""The Link to one Modbus unit."""

from collections.abc import Sequence
from functools import lru_cache

from pymodbus.pdu import ModbusPDU, bit_message, register_message

from drivers.link import Reading
from drivers.modbus.codec import decode, encode
from drivers.modbus.line import Line
from drivers.modbus.plan import Block, plan_reads
from drivers.modbus.replies import BlockRefused, is_write, refusal
from drivers.modbus.tags import BIT_TABLES, ModbusTag, parse_tag
from drivers.settings import ConnectionSettings

_READS: dict[str, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "di": bit_message.ReadDiscreteInputsRequest,
    "hr": register_message.ReadHoldingRegistersRequest,
    "ir": register_message.ReadInputRegistersRequest,
}
_parse = lru_cache(maxsize=65536)(parse_tag)


class ModbusLink:
    def __init__(self, settings: ConnectionSettings, line: Line) -> None:
        self._settings = settings
        self._line = line
        self._plan = lru_cache(maxsize=8192)(self._make_plan)

    async def connect(self) -> None:
        await self._line.connect()

    async def close(self) -> None:
        await self._line.close()

    async def read(self, tags: Sequence[str]) -> list[Reading]:
        plan = self._plan(tuple(tags))
        readings: dict[int, Reading] = {}
        # One block at a time, so that a long poll takes turns with the reads of a running test.
        done = [part for block in tuple(plan) for part in await self._read_into(readings, block)]
        plan[:] = done
        return [readings[position] for position in range(len(tags))]

    async def write(self, tag: str, value: float) -> float:
        target = _parse(tag, self._settings.byte_order)
        target.require_writable(self._settings.write_function)
        registers = encode(target, value)
        unit, address = self._settings.unit, target.address
        if target.table == "coil":
            return await self._send(target, bit_message.WriteSingleCoilRequest(unit, 0, address, bits=[value == 1]))
        if target.bit is None:
            return await self._write_registers(target, registers)
        if self._settings.bit_write == "mask":
            keep = 0xFFFF ^ 1 << target.bit
            return await self._send(
                target, register_message.MaskWriteRegisterRequest(address, keep, registers[0], unit)
            )
        async with self._line.bit_lock:
            present, _ = await self._fetch(Block.covering([(0, target)]), urgent=True)
            return await self._write_registers(target, encode(target, value, present[0]))

    async def representable(self, tag: str, value: float) -> float:
        target = _parse(tag, self._settings.byte_order)
        return decode(target, encode(target, value))

    def _make_plan(self, tags: tuple[str, ...]) -> list[Block]:
        parsed = (_parse(tag, self._settings.byte_order) for tag in tags)
        return plan_reads(parsed, self._settings.max_gap, self._settings.max_registers)

    async def _read_into(self, readings: dict[int, Reading], block: Block) -> list[Block]:
        """The blocks that worked. Halving a refused one finds the absent tag, or a plan that the device takes."""
        try:
            registers, time = await self._fetch(block)
        except BlockRefused:
            if not (halves := block.halves()):
                raise
            return [part for half in halves for part in await self._read_into(readings, half)]
        for position, tag in block.members:
            start = tag.address - block.address
            readings[position] = Reading.of(decode(tag, registers[start : start + tag.count]), time)
        return [block]

    async def _fetch(self, block: Block, *, urgent: bool = False) -> tuple[Sequence[int], float]:
        request = _READS[block.table](dev_id=self._settings.unit, address=block.address, count=block.count)
        reply, time = await self._exchange(request, block, urgent)
        return (reply.bits if block.table in BIT_TABLES else reply.registers), time

    async def _write_registers(self, target: ModbusTag, registers: list[int]) -> float:
        kind: type[ModbusPDU] = register_message.WriteMultipleRegistersRequest
        if self._settings.write_function == 6:
            kind = register_message.WriteSingleRegisterRequest
        return await self._send(target, kind(dev_id=self._settings.unit, address=target.address, registers=registers))

    async def _send(self, target: ModbusTag, request: ModbusPDU) -> float:
        _, time = await self._exchange(request, target.place, urgent=True)
        return time

    async def _exchange(self, request: ModbusPDU, subject: object, urgent: bool) -> tuple[ModbusPDU, float]:
        reply, time = await self._line.exchange(self._settings, request, urgent=urgent)
        if reply.isError():
            action = "write" if is_write(request) else "read"
            preamble = f"Unit {self._settings.unit} at {self._settings.endpoint} would not {action} {subject}"
            raise refusal(reply.exception_code, request, preamble)
        return reply, time
