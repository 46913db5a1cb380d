"""Compiles the numerical kernels before any loop is in hand, without stopping the sampling meanwhile."""

import asyncio
import gc
from concurrent.futures import BrokenExecutor

from autotuner.errors import NeedsAttention
from autotuner.loop.handle import Handle
from autotuner.loop.log import LOGGER
from autotuner.runs.station import Station
from autotuner.runs.workers import Workers, warm_up


class Kernels:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._loading: dict[bool, asyncio.Task[None]] = {}
        """For single loops, and for cascades and groups."""
        self.ready = False

    def load(self, *, coupled: bool) -> asyncio.Task[None]:
        """Once, and again after a worker has died."""
        try:
            self._station.executor.submit(int)
        except BrokenExecutor:
            LOGGER.error("a worker process died, and is replaced")
            self._station.executor.shutdown(wait=False)
            self._station.executor, self._loading = Workers(self._station.workers), {}
        if coupled not in self._loading:
            self._loading[coupled] = asyncio.create_task(self._load(coupled))
        return self._loading[coupled]

    async def wait(self, handle: Handle, *, coupled: bool) -> None:
        """Until they are loaded, or the run is aborted."""
        if handle.reason:
            return
        loading = self.load(coupled=coupled)
        while not (loading.done() or handle.reason):
            await asyncio.wait([loading], timeout=0.1)
        if not handle.reason and (loading.cancelled() or loading.exception()):
            self._loading.pop(coupled, None)
            raise NeedsAttention("The daemon's worker could not start. See its log and the free memory, and try again.")

    async def close(self) -> None:
        for loading in self._loading.values():
            loading.cancel()
        await asyncio.gather(*self._loading.values(), return_exceptions=True)

    async def _load(self, coupled: bool) -> None:
        """The workers compile. This process then finds the kernels in their cache, and loads them on a thread."""
        station = self._station
        for job in [station.executor.submit(warm_up, coupled) for _ in range(station.workers)]:
            while not job.done():  # noqa: ASYNC110  # polled, so that stopping now leaves no future behind
                await asyncio.sleep(0.05)
            job.result()
        await asyncio.to_thread(warm_up, coupled)
        if station.workers and not self.ready:
            # From now on a full collection skips the libraries' objects. Walking them would cost fast loops a scan.
            gc.collect()
            gc.freeze()
        self.ready = True
