"""Is the daemon's memory flat over a week?

    python -m benchmarks.daemon_week [DAYS]

The whole daemon runs in simulated time on four loops with a 10 s scan, whose trends are full after 20 hours. A console
asks for its pages' data every 5 minutes. Every 8 hours a loop is tested with the real method, its gains are applied and
rolled back, another test is aborted, a PLC is lost for a while, and the configuration is reloaded. Fits and
reports are made in real worker processes, which are measured too.
"""

import asyncio
import gc
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

import psutil

import sim.plc
from autotuner.runs.workers import Workers
from autotuner.service.desk import Desk
from sim import run_simulated
from tests.service.control_room import ControlRoom

SHIFT, DAY, SCAN = 8 * 3600, 86_400, 10
LOOP = {
    "plant": {"num": [1], "den": [200, 1], "delay": 40},
    "scan": SCAN,
    "start": {"kp": 0.4, "ti": 300},
    "noise": {"sigma": 0.02},
}


async def watch(room: ControlRoom) -> None:
    while True:
        for path in ("/status", "/loops", "/loops/L0", f"/trends/L0?after={asyncio.get_running_loop().time() - 300}"):
            await room.get(path)
        await room.client().get("/metrics")
        await asyncio.sleep(300)


async def shift(room: ControlRoom, number: int, outcomes: Counter[str]) -> None:
    async def ended(run: str) -> str:
        while run in room.daemon.dispatcher.jobs:  # noqa: ASYNC110
            await asyncio.sleep(SCAN)
        outcomes[(await room.get(f"/runs/{run}"))["status"]] += 1
        await room.client("operator").get(f"/console/runs/{run}/decision")
        return run

    run = await ended(await room.start(f"L{number % 3}"))
    if (await room.get(f"/runs/{run}"))["status"] == "proposed":
        run = await ended((await room.post(f"/runs/{run}/apply"))["run"])
    if (await room.get(f"/runs/{run}"))["status"] == "applied":
        await ended((await room.post(f"/runs/{run}/rollback"))["run"])
    run = await room.start("FAR")
    await asyncio.sleep(20 * SCAN)
    await room.post(f"/runs/{run}/abort")
    await ended(run)
    room.plcs[1].inject("link_lost", duration=300)
    await room.post("/reload", role="engineer")


class Awaited(Workers):
    """Simulated time would race on while a job is pending, so each is waited for."""

    def submit(self, fn: Any, /, *args: Any, **keys: Any) -> Future[Any]:
        job = super().submit(fn, *args, **keys)
        wait([job])
        return job


def census(day: float) -> str:
    gc.collect()
    process = psutil.Process()
    workers = sum(child.memory_info().rss for child in process.children())
    return (
        f"{day:3.0f}  {process.memory_info().rss / 1e6:9.1f}  {len(gc.get_objects()):7,}  "
        f"{len(asyncio.all_tasks()):5}  {len(process.open_files()):5}  {workers / 1e6:10.1f}"
    )


async def week(folder: Path, days: int) -> None:
    clock, outcomes = asyncio.get_running_loop(), Counter[str]()
    sim.plc.HISTORY_SCANS = sim.plc.LOGGED_WRITES = 0  # the simulator's own records are not the daemon's memory
    async with ControlRoom(folder, {f"L{number}": LOOP for number in range(3)}, {"FAR": LOOP}) as room:
        room.daemon.station.executor, room.daemon.desk = Awaited(), Desk(Workers)
        console = asyncio.create_task(watch(room))
        print("Day  Daemon MB  Objects  Tasks  Files  Workers MB")
        for number in range(days * DAY // SHIFT):
            await shift(room, number, outcomes)
            await asyncio.sleep((number + 1) * SHIFT - clock.time())
            if (number + 1) * SHIFT % DAY == 0:
                print(census(clock.time() / DAY))
        assert not console.done()
        console.cancel()
    print(f"Runs: {dict(outcomes)}. The daemon's CPU time: {time.process_time():.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        tempfile.tempdir = scratch  # for the locks on loops, which are shared across the machine
        run_simulated(week(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 7))
