"""What polling costs the tuner, against libmodbus and node-opcua on loopback.

Run from the repository's root, with the test peers installed: python -m benchmarks.links
"""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

from drivers.link import Link
from drivers.pool import Pool
from drivers.settings import ConnectionSettings
from tests.drivers import servers

SECONDS = 5
SLOW_LOOPS, FAST_LOOPS, TESTS, FAST_SCAN = 1000, 50, 5, 0.05


def registers(loop: int) -> list[str]:
    start = 13 * (loop % 70)  # The server has 1,000 registers.
    return [*(f"hr:{start + 2 * n}:f32" for n in range(6)), f"hr:{start + 12}:u16"]


def nodes(loop: int) -> list[str]:
    return [f"nsu=urn:plant;s=Item{7 * (loop % 7) + n}" for n in range(7)]


async def measure(link: Link, tags: list[list[str]]) -> str:
    clock = asyncio.get_running_loop().time
    await link.read(tags[0])
    cpu = time.process_time()
    for _ in range(1000):
        await link.read(tags[0])
    one_read = time.process_time() - cpu
    turns: list[float] = []

    async def poll(loops: int, scan: float, together: int) -> int:
        groups = [[tag for own in tags[n : n + together] for tag in own] for n in range(0, loops, together)]
        start, rounds = clock(), 0
        while clock() < start + SECONDS:
            for group in groups:
                await link.read(group)
            rounds += 1
            await asyncio.sleep(start + rounds * scan - clock())
        return rounds

    async def test(own: list[str]) -> None:
        end = clock() + SECONDS
        while (start := clock()) < end:
            await link.read(own)
            await link.write(own[2], 1.0)
            turns.append(clock() - start)
            await asyncio.sleep(start + FAST_SCAN - clock())

    cpu, start = time.process_time(), clock()
    slow, fast, *_ = await asyncio.gather(
        poll(SLOW_LOOPS, 1.0, 50), poll(FAST_LOOPS, FAST_SCAN, 50), *(test(own) for own in tags[:TESTS])
    )
    load, cuts = (time.process_time() - cpu) / (clock() - start), statistics.quantiles(turns, n=100)
    return (
        f"one loop's read takes {one_read:.3f} ms of CPU. With {SLOW_LOOPS} loops at 1 s, {FAST_LOOPS} at 50 ms and "
        f"{TESTS} tests: {load:.0%} of a core; {slow} of {SECONDS} and {fast} of {SECONDS / FAST_SCAN:.0f} polls made; "
        f"a test's read and write take {1000 * cuts[49]:.1f} ms (p50), {1000 * cuts[98]:.1f} ms (p99)"
    )


async def main(modbus_url: str, opcua_url: str) -> None:
    for url, spelling in ((modbus_url, registers), (opcua_url, nodes)):
        async with Pool() as pool:
            link = pool.link(ConnectionSettings(url=url, timeout=10))
            print(f"{url.partition(':')[0]}: {await measure(link, [spelling(n) for n in range(SLOW_LOOPS)])}")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.libmodbus_tcp(servers.build_libmodbus_server(Path(folder))) as port,
        servers.node_opcua(Path(folder), nodes_a_read=1000) as opcua,
    ):
        asyncio.run(main(f"modbus://127.0.0.1:{port}", opcua.url))
