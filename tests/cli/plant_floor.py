"""A simulated PLC on real sockets, and the `autotuner` command as a process of its own."""

import asyncio
import contextlib
import json
import sys

import control
import numpy as np

from autotuner.loop.config.file import load_config
from drivers.pool import Pool
from sim import Scenario, tuner_configuration
from sim.configuration import to_toml
from sim.serve import serve

SCAN = 0.04
NOISE = {"sigma": 0.02, "resolution": 0.01}
# Both have an ultimate period of about 2 s. BEST is the least load IAE within a peak of 1.4, by a separate search.
LOOPS = {
    "TIC101": {"plant": {"num": [1.5], "den": [0.6, 2.3, 1], "delay": 0.28}, "start": {"kp": 0.3, "ti": 4}},
    "LIC102": {"plant": {"num": [0.5], "den": [0.2, 1, 0], "delay": 0.28}, "start": {"kp": 0.5, "ti": 15}},
}
BEST = {"TIC101": (1.5601, 1.0039, 0.3016), "LIC102": (2.1631, 2.2247, 0.2330)}


def judge(name, kp, ti, td):
    """Whether the reference block is stable on the true plant, its larger peak, and its load IAE, by python-control."""
    plant, z = LOOPS[name]["plant"], control.tf("z")
    z.dt = SCAN
    held = control.c2d(control.ss(control.tf(plant["num"], plant["den"])), SCAN)
    process = held * control.ss(z ** -round(plant["delay"] / SCAN))
    lag = td / 10
    block = control.ss(kp + kp * SCAN / ti * z / (z - 1) + kp * td * (z - 1) / ((lag + SCAN) * z - lag))
    loop = (process * block)(np.exp(1j * np.geomspace(1e-3, 3.1, 2000)))
    load = control.feedback(process, block)
    iae = SCAN * abs(control.step_response(load, np.arange(2000) * SCAN).outputs).sum()
    return max(abs(load.poles())) < 1, max(abs(1 / (1 + loop)).max(), abs(loop / (1 + loop)).max()), iae


class Floor:
    def __init__(self, plc, config):
        self.plc, self.config, self.processes = plc, config, []

    async def start(self, command, *arguments, **keys):
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
        line = (sys.executable, "-m", "autotuner", command, self.config, *arguments)
        self.processes.append(await asyncio.create_subprocess_exec(*map(str, line), **pipes, **keys))
        return self.processes[-1]

    async def finish(self, process):
        """Exit code, JSON and standard error. The pipes close only once the worker has ended too."""
        out, err = await asyncio.wait_for(process.communicate(), 300)
        assert b"Traceback" not in err, err.decode()
        return process.returncode, json.loads(out) if out else None, err.decode()

    async def run(self, command, *arguments):
        return await self.finish(await self.start(command, *arguments, "--json"))

    async def until_testing(self, name):
        async with asyncio.timeout(200):
            while not (self.plc[name].mode == "manual" and abs(self.plc[name].op - 50) > 0.5):
                running = any(process.returncode is None for process in self.processes)
                assert running, await self.processes[-1].communicate()
                await asyncio.sleep(0.02)

    async def registers(self, name):
        """Read over the wire, as anybody else would."""
        await asyncio.sleep(3 * SCAN)
        config = load_config(self.config)
        tags = config.loop(name).tags.by_role()
        async with Pool() as pool:
            readings = await pool.link(config.connections[config.loop(name).connection]).read(list(tags.values()))
        return {role: reading.value for role, reading in zip(tags, readings, strict=True)}


@contextlib.asynccontextmanager
async def plant_floor(folder, protocol="modbus", loops=LOOPS):
    scenario = Scenario.model_validate(
        {"loops": {name: {"scan": SCAN, "noise": NOISE} | loop for name, loop in loops.items()}}
    )
    async with serve(scenario, *((0, None) if protocol == "modbus" else (None, 0))) as served:
        config = folder / "plant.toml"
        config.write_text(to_toml(tuner_configuration(scenario, served.modbus_url or served.opcua_url)))
        floor = Floor(served.plc, config)
        try:
            yield floor
        finally:
            for process in floor.processes:
                if process.returncode is None:
                    process.kill()
                    await process.wait()
