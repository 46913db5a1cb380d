"""Reads the loops that share a connection and a period. Each poller is a task, so a dead PLC holds up only its own."""

import asyncio
import math
from collections.abc import Callable, Sequence
from typing import NoReturn

from autotuner.loop.log import LOGGER
from autotuner.service.metrics import Metrics
from autotuner.service.monitor import Monitor
from drivers.link import LinkDown, TagError

LINK_RETRIES, TAG_RETRY = (1.0, 5.0), 30.0
BATCH_SIZES, LOOPS_A_SECOND = (1, 9), 20
"""A batch is one `read`. Nine loops side by side fill a Modbus request. Scattered, each takes a round trip of its own,
and the last of a long batch would be late."""


class Poller:
    def __init__(
        self,
        monitors: Sequence[Monitor],
        metrics: Metrics,
        on_sample: Callable[[Monitor], None],
        on_outage: Callable[[], None],
    ) -> None:
        self.monitors, self.period, self._link = monitors, monitors[0].period, monitors[0].loop.link
        self.connection = monitors[0].loop.config.connection
        self.outage: str | None = None
        self._metrics, self._on_sample, self._on_outage = metrics, on_sample, on_outage
        size = round(min(max(LOOPS_A_SECOND * self.period, BATCH_SIZES[0]), BATCH_SIZES[1]))
        self._batches = [monitors[start : start + size] for start in range(0, len(monitors), size)]

    async def run(self, phase: float) -> None:
        """Poll until cancelled. `phase`, from 0 to 1, keeps pollers from all waking at once."""
        pause = LINK_RETRIES[0]
        while True:
            try:
                await self._link.connect()
                await self._keep_schedule(phase)
            except (LinkDown, TagError) as error:
                why = str(error)
            except Exception as error:
                if not self.outage:
                    LOGGER.exception("polling failed", extra={"connection": self.connection})
                why = f"Polling failed ({type(error).__name__}: {error}). This is a bug: please report it."
            pause = min(2 * pause, LINK_RETRIES[1]) if self.outage else LINK_RETRIES[0]
            self._lose(why)
            await asyncio.sleep(pause)

    async def _keep_schedule(self, phase: float) -> NoReturn:
        clock = asyncio.get_running_loop()
        # Batches are spread over the period, so that the PLC sees an even load and a test's reads never wait long.
        step = min(self.period, 5.0) / len(self._batches)
        origin, rounds = clock.time() + phase * min(step, 1.0), 0
        while True:
            for number, batch in enumerate(self._batches):
                due = origin + rounds * self.period + number * step
                await asyncio.sleep(due - clock.time())
                await self._read([monitor for monitor in batch if monitor.retry_at <= due], due)
            if missed := max(math.floor((clock.time() - due) / self.period) - 1, 0):
                self._metrics.missed("poll", missed * len(self.monitors))
            rounds += 1 + missed

    async def _read(self, monitors: Sequence[Monitor], due: float) -> None:
        if not monitors:
            return
        try:
            readings = await self._link.read([tag for monitor in monitors for tag in monitor.tags])
        except TagError as error:
            await self._find_fault(monitors, due, error)
            return
        self._answered()
        start = 0
        for monitor in monitors:
            monitor.take(readings[start : start + len(monitor.tags)])
            self._metrics.late("poll", (readings[start].time - due) / self.period)
            start += len(monitor.tags)
            if monitor.faceplate:
                self._on_sample(monitor)

    async def _find_fault(self, monitors: Sequence[Monitor], due: float, error: TagError) -> None:
        """One absent tag fails a whole read. Halving finds its loop, which then sits out for a while."""
        if len(monitors) > 1:
            await self._read(monitors[: len(monitors) // 2], due)
            await self._read(monitors[len(monitors) // 2 :], due)
            return
        monitor = monitors[0]
        self._answered()
        if monitor.fault != str(error):
            LOGGER.warning("tags cannot be read", extra={"loop": monitor.name, "cause": str(error)})
        monitor.lose(str(error), asyncio.get_running_loop().time())
        monitor.retry_at = due + TAG_RETRY

    def _answered(self) -> None:
        if self.outage:
            self.outage = None
            LOGGER.info("connection restored", extra={"connection": self.connection})
            self._on_outage()

    def _lose(self, why: str) -> None:
        news, self.outage, now = not self.outage, why, asyncio.get_running_loop().time()
        for monitor in self.monitors:
            monitor.lose(why, now)
        if news:
            LOGGER.warning("connection lost", extra={"connection": self.connection, "cause": why})
            self._on_outage()
