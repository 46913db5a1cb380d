"""What runs share: the store, the workers and the loops' locks. A command or a daemon owns one."""

import asyncio
from concurrent.futures import BrokenExecutor, Executor
from pathlib import Path
from typing import Self

from autotuner.loop.handle import Handle
from autotuner.loop.restore import PATIENCE
from autotuner.runs.ownership import Ownership
from autotuner.runs.store import Store
from autotuner.runs.workers import Inline, Workers, warm_up


class Station:
    def __init__(self, state_dir: Path | None, workers: int = 0) -> None:
        self.store = Store(state_dir)
        self.ownership = Ownership(state_dir)
        self.executor: Executor = Workers(workers) if workers else Inline()
        self.patience = PATIENCE
        """Seconds for which restoring a loop is tried again."""
        self.workers = workers

    @classmethod
    def in_memory(cls) -> Self:
        return cls(None)

    @classmethod
    def on_disk(cls, state_dir: Path, workers: int = 1) -> Self:
        return cls(state_dir, workers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.executor.shutdown()
        self.store.close()

    async def warm_up(self, handle: Handle | None = None, *, coupled: bool = False) -> None:
        """Compile the kernels here and in the workers, before any loop is in hand. Replaces workers that have died."""
        warm_up(coupled)
        if not self.workers:
            return
        try:
            jobs = [self.executor.submit(warm_up, coupled) for _ in range(self.workers)]
        except BrokenExecutor:
            self.executor.shutdown()
            self.executor = Workers(self.workers)
            jobs = [self.executor.submit(warm_up, coupled) for _ in range(self.workers)]
        for job in jobs:
            while not job.done():
                if handle and handle.reason:
                    return
                await asyncio.sleep(0.02)
            job.result()
