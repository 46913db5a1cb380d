"""CPU time of the simulated PLC: python -m benchmarks.simulator"""

import asyncio
import time

from sim import MemoryLink, Plc, Scenario, run_simulated

LOOP = {
    "plant": {"num": [1], "den": [1, 8, 28, 56, 70, 56, 28, 8, 1], "delay": 1.23},
    "scan": 0.1,
    "start": {"kp": 0.3, "ti": 5, "td": 1},
    "noise": {"sigma": 0.1, "lag": 0.2, "resolution": 0.05, "spike_rate": 0.003, "spike_size": 1},
    "loads": [[5, 2]],
}


async def poll(plc: Plc, scans: int) -> None:
    link = MemoryLink(plc)
    requests = [[tag.modbus for tag in tags.values()] for tags in plc.tags.values()]
    for _ in range(scans):
        await asyncio.sleep(0.1)
        for tags in requests:
            await link.read(tags)


def main() -> None:
    for loops, scans in ((1, 100_000), (1000, 100)):
        start = time.process_time()
        plc = Plc(Scenario.model_validate({"loops": {f"L{number}": LOOP for number in range(loops)}}))
        built = time.process_time()
        plc.run_for(scans * 0.1)
        ran = time.process_time()
        run_simulated(poll(plc, scans))
        polled = time.process_time()
        each = 1e6 / (loops * scans)
        print(
            f"{loops:5} loops: built in {built - start:.3f} s; {(ran - built) * each:.1f} us a scan a loop, "
            f"{(polled - ran) * each:.1f} us with a sleep and a read of 7 tags"
        )


if __name__ == "__main__":
    main()
