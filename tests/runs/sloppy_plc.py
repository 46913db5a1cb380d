"""A PLC with the races of a real one, written apart from the simulator: one OP tag, late scans and stale reads."""

import asyncio
import math
from collections import deque
from random import Random

from drivers.link import Reading
from tests.runs.rig import NAME, PLANT, SCAN, START


class SloppyPlc:
    """Its scan reads the registers, stalls, and then writes OP. It is its own link.

    `stale` is the age of what a read returns. `echo` writes OP back in manual too, which can undo a write.
    `tracks` makes SP follow PV in manual. `deaf` runs the PID whatever the mode register says.
    """

    def __init__(self, config, seed=0, stale=0.0, echo=False, tracks=False, deaf=False, noise=0.05, limits=None):
        self.name, self.roles = NAME, {tag: role for role, tag in config.tags.by_role().items()}
        self.random, self.stale, self.echo, self.tracks, self.deaf = Random(seed), stale, echo, tracks, deaf
        self.noise, self.limits = noise, limits or {}
        self.values = {"pv": 50.0, "sp": 50.0, "op": 50.0, "mode": 1.0, **START}
        self.past = deque([(-math.inf, dict(self.values))], maxlen=200)

    async def run(self):
        values, clock, integral, level = self.values, asyncio.get_running_loop(), 50.0, 50.0
        line = deque([50.0] * round(PLANT["delay"] / SCAN))
        start = clock.time() + self.random.uniform(0, SCAN)
        for scan in range(10**9):
            await asyncio.sleep(start + scan * SCAN - clock.time())
            seen = dict(values)
            level += (line.popleft() - level) * (1 - math.exp(-SCAN / PLANT["den"][0]))
            pv = level + self.random.gauss(0, self.noise)
            stalls = (0.02,) * 6 + (0.5, 1.8) if self.echo else (0.1, 0.5, 0.95, 0.95, 1.8)
            await asyncio.sleep(self.random.choice(stalls) * SCAN)
            error, automatic = seen["sp"] - pv, seen["mode"] == 1 or self.deaf
            integral = (
                integral + seen["kp"] * SCAN / seen["ti"] * error if automatic else seen["op"] - seen["kp"] * error
            )
            op = seen["kp"] * error + integral
            line.append(op)
            values.update({"pv": pv}, **({"op": op} if automatic or self.echo else {}))
            values.update({"sp": pv} if self.tracks and not automatic and values["mode"] == 0 else {})
            values.update({role: min(values[role], most) for role, most in self.limits.items()})
            self.past.append((clock.time(), dict(values)))

    async def connect(self):
        pass

    async def representable(self, tag, value):
        return value

    async def read(self, tags):
        await asyncio.sleep(self.random.uniform(0.01, 0.1) * SCAN)
        now = asyncio.get_running_loop().time()
        values = next(values for time, values in reversed(self.past) if time <= now - self.stale)
        return [Reading(values[self.roles[tag]], now) for tag in tags]

    async def write(self, tag, value):
        await asyncio.sleep(self.random.uniform(0.01, 0.1) * SCAN)
        now = asyncio.get_running_loop().time()
        self.values[self.roles[tag]] = value
        self.past.append((now, dict(self.values)))
        return now
