"""A link to the simulated PLC with no wire. It answers to the same tags as the served PLC does."""

import asyncio
import math
from collections.abc import Sequence

from drivers.link import LinkDown, Reading, TagError, WriteUncertain
from drivers.modbus.codec import decode, encode
from drivers.modbus.tags import ModbusTag, parse_tag
from sim.plc import Plc
from sim.registers import read_words, write_words
from sim.tags import NAMESPACE, Tag


class MemoryLink:
    """A request takes `latency` there and back, and fails after `timeout` while the link is lost."""

    def __init__(self, plc: Plc, latency: float | None = None, timeout: float = 0.5) -> None:
        self.plc = plc
        self._leg = (plc.scenario.latency if latency is None else latency) / 2
        self._timeout = timeout
        self._known: dict[str, Tag] = {}
        for tags in plc.tags.values():
            for tag in tags.values():
                spellings = (tag.modbus, tag.node, tag.node.replace("ns=2", f"nsu={NAMESPACE}", 1))
                self._known.update(dict.fromkeys(spellings, tag))

    async def connect(self) -> None:
        await self._reach()

    async def close(self) -> None:
        """There is nothing to close."""

    async def read(self, tags: Sequence[str]) -> list[Reading]:
        time = await self._reach()
        readings = []
        loop = None
        for text in tags:
            problem = None
            if tag := self._known.get(text):
                if loop is None or loop.name != tag.loop:
                    loop = self.plc[tag.loop]
                value = tag.shown(loop.values[tag.role])
                if loop.faults and tag.role == "pv" and "pv_bad_quality" in loop.faults:
                    problem = "BadSensorFailure"
            else:
                register = self._register(text)
                value = decode(register, read_words(self.plc, register.table, register.address, register.count))
            readings.append(Reading(value, time, problem if math.isfinite(value) else "not a number"))
        if self._leg:
            await asyncio.sleep(self._leg)
        return readings

    async def write(self, tag: str, value: float) -> float:
        time = await self._reach()
        try:
            if known := self._known.get(tag):
                self.plc.write(known, value)
            else:
                register = self._register(tag)
                present = read_words(self.plc, register.table, register.address, 1)[0]
                write_words(self.plc, register.table, register.address, encode(register, value, present))
        except WriteUncertain:
            await asyncio.sleep(self._timeout)
            raise
        if self._leg:
            await asyncio.sleep(self._leg)
        return time

    async def representable(self, tag: str, value: float) -> float:
        register = self._known[tag].register if tag in self._known else self._register(tag)
        return decode(register, encode(register, value))

    def _register(self, text: str) -> ModbusTag:
        if "=" in text:
            raise TagError(f"the PLC has no node {text[:80]}: check the node id")
        return parse_tag(text, self.plc.scenario.byte_order)

    async def _reach(self) -> float:
        if self._leg:
            await asyncio.sleep(self._leg)
        if not self.plc.online:
            await asyncio.sleep(self._timeout)
            raise LinkDown("the simulated PLC does not answer: check the network")
        return asyncio.get_running_loop().time()
