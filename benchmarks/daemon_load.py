"""Does the daemon keep its scans under load, and in how much memory?

    python -m benchmarks.daemon_load CASE      # 100, 1000, 10000 or fast; about a minute each

The daemon is the real `autotuner serve`, with a console's requests once a second. Up to 1,000 loops are simulated,
on Modbus TCP in a second process, where each loop takes a request of its own. Further loops are constant registers in a
third process, side by side, because simulating them would take both cores. Lateness is the daemon's own histogram: from
when a loop's read was due until the PLC served it.
"""

import asyncio
import gc
import multiprocessing
import os
import struct
import subprocess
import sys
import tempfile
import time
from collections import Counter
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from autotuner.service.monitor import ROW
from autotuner.service.site import trend_depth
from sim import Scenario, tuner_configuration
from sim.configuration import to_toml
from sim.serve import serve

CASES = {"100": (100, 1.0, 20), "1000": (1000, 1.0, 20), "10000": (10_000, 1.0, 20), "fast": (50, 0.05, 0)}
"""Loops, their scan, and tunes. A second argument sets the tunes."""
SIMULATED, A_BANK = 1000, 1000
SECONDS = 25
RESTING_LOOP = struct.pack(">6fH", 50, 50, 50, 0.5, 12, 0, 1)


def scenario(loops: int, scan: float) -> Scenario:
    plant = {"num": [1], "den": [20 * scan * scan, 12 * scan, 1], "delay": 2 * scan}
    loop = {"plant": plant, "scan": scan, "start": {"kp": 0.3, "ti": 20 * scan}, "noise": {"sigma": 0.02}}
    return Scenario.model_validate({"loops": {f"L{number}": loop for number in range(min(loops, SIMULATED))}})


def simulate(loops: int, scan: float, parent: Connection) -> None:
    async def run() -> None:
        async with serve(scenario(loops, scan)) as served:
            gc.freeze()  # a PLC does not pause to collect garbage
            parent.send(served.modbus_url)
            await asyncio.Future()

    asyncio.run(run())


class Bank(asyncio.Protocol):
    """Answers reads of holding registers, and nothing else."""

    memory = RESTING_LOOP * A_BANK

    def connection_made(self, transport: Any) -> None:
        self.transport = transport

    def data_received(self, request: bytes) -> None:
        transaction, _, _, unit, function, address, count = struct.unpack(">3H2B2H", request)
        head = struct.pack(">3H3B", transaction, 0, 3 + 2 * count, unit, function, 2 * count)
        self.transport.write(head + self.memory[2 * address : 2 * (address + count)])


def hold_registers(banks: int, parent: Connection) -> None:
    async def run() -> None:
        servers = [await asyncio.get_running_loop().create_server(Bank, "127.0.0.1", 0) for _ in range(banks)]
        parent.send([server.sockets[0].getsockname()[1] for server in servers])
        await asyncio.Future()

    asyncio.run(run())


def started(target: Any, *args: Any) -> Any:
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=target, args=(*args, theirs), daemon=True).start()
    return ours.recv()


def configuration(loops: int, scan: float) -> dict[str, Any]:
    document = tuner_configuration(scenario(loops, scan), started(simulate, loops, scan))
    for bank, port in enumerate(started(hold_registers, max(loops - SIMULATED, 0) // A_BANK)):
        document["connections"][f"bank{bank}"] = {"url": f"modbus://127.0.0.1:{port}"}
        for number in range(A_BANK):
            roles = enumerate(("pv", "sp", "op", "kp", "ti", "td", "mode"))
            tags = {role: f"hr:{13 * number + 2 * n}:{'u16' if role == 'mode' else 'f32'}" for n, role in roles}
            document["loops"][f"B{bank}-{number}"] = document["loops"]["L0"] | {
                "connection": f"bank{bank}",
                "tags": tags,
            }
    return document | {"server": {"listen": "127.0.0.1:0"}}


def counts(http: httpx.Client) -> Counter[tuple[str, float]]:
    """Reads by source and bound on their lateness. The bound -1 counts those that were missed."""
    families = text_string_to_metric_families(http.get("/metrics").text)
    wanted = ("autotuner_scan_lateness_ratio_bucket", "autotuner_scans_missed_total")
    samples = (sample for family in families for sample in family.samples if sample.name in wanted)
    return Counter({(s.labels["source"], float(s.labels.get("le", -1))): int(s.value) for s in samples})


def lateness(made: Counter[tuple[str, float]], source: str) -> str:
    missed = made[source, -1]
    total, bounds = made[source, float("inf")] + missed, sorted(bound for own, bound in made if own == source)
    if not total:
        return "none"
    p50, p99 = (next((b for b in bounds if b > 0 and made[source, b] >= q * total), float("inf")) for q in (0.5, 0.99))
    return f"{total:,} due, {missed} missed; p50 under {p50:.1%} of the scan, p99 under {p99:.1%}"


def measure(http: httpx.Client, daemon: psutil.Process, scan: float, tunes: int) -> None:
    while not http.get("/healthz").json()["ready"]:
        time.sleep(0.2)
    for number in range(tunes):
        http.post(f"/api/v1/loops/L{number}/runs").raise_for_status()
    time.sleep(15 * scan if tunes else 2)  # until the tests have listened, and begin to write
    before, cpu, start = counts(http), sum(daemon.cpu_times()[:2]), time.monotonic()
    memory, running, cursor = 0, [], {}
    while time.monotonic() < start + SECONDS:
        running.append(len(http.get("/api/v1/status").json()["runs"]))
        http.get("/api/v1/loops").raise_for_status()
        cursor = {"after": http.get("/api/v1/trends/L0", params=cursor).json()["cursor"]}
        memory = max(memory, daemon.memory_info().rss)
        time.sleep(1)
    load, made = (sum(daemon.cpu_times()[:2]) - cpu) / (time.monotonic() - start), counts(http) - before
    workers = sum(child.memory_info().rss for child in daemon.children())
    print(f"Polls: {lateness(made, 'poll')}\nReads of tests: {lateness(made, 'run')}")
    print(f"Tunes under way: {min(running)} to {max(running)}. Loops: {http.get('/api/v1/status').json()['states']}")
    print(f"Main process: {memory / 1e6:.0f} MB, {load:.0%} of a core. Workers: {workers / 1e6:.0f} MB")
    print(f"Load average {psutil.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


def main(loops: int, scan: float, tunes: int) -> None:
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        config, command = Path(folder, "plant.toml"), (sys.executable, "-m", "autotuner")
        config.write_text(to_toml(configuration(loops, scan)))
        with subprocess.Popen([*command, "serve", config], stdout=subprocess.PIPE, stderr=log, text=True) as daemon:
            try:
                token = subprocess.check_output([*command, "token", config, "load", "--role", "operator"], stderr=log)
                assert daemon.stdout
                url, headers = (
                    daemon.stdout.readline().split()[-1],
                    {"Authorization": f"Bearer {token.decode().strip()}"},
                )
                print(f"{loops:,} loops at {scan:g} s with {tunes} tunes, for {SECONDS} s")
                with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=120) as http:
                    measure(http, psutil.Process(daemon.pid), scan, tunes)
            finally:
                daemon.terminate()
        print(f"Trends add up to {loops * trend_depth(loops) * ROW.itemsize / 1e6:.0f} MB to that as they fill")
        print(f"Exit code on SIGTERM: {daemon.returncode}")


if __name__ == "__main__":
    if sys.argv[1:2] not in [[case] for case in CASES]:
        sys.exit(__doc__)
    loops, scan, tunes = CASES[sys.argv[1]]
    main(loops, scan, int(sys.argv[2]) if sys.argv[2:] else tunes)
