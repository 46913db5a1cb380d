import asyncio
import random

import pytest

from tests.experiments import floor


class Unpunctual:
    """A link that starts at some phase of the PLC's scan, and is up to a sixth of a scan late with each request."""

    def __init__(self, link, phase):
        self.link, self.wait, self.random = link, phase, random.Random(1)

    def __getattr__(self, name):
        return getattr(self.link, name)

    async def _dawdle(self):
        wait, self.wait = self.wait, self.random.uniform(0.01, 0.16)
        await asyncio.sleep(wait * 0.04)

    async def read(self, tags):
        await self._dawdle()
        return await self.link.read(tags)

    async def write(self, tag, value):
        await self._dawdle()
        return await self.link.write(tag, value)


@pytest.mark.parametrize("phase", [0.1, 0.5, 0.7, 0.8, 0.95])
def test_the_dead_time_does_not_depend_on_when_in_the_scan_a_run_began(phase, monkeypatch):
    memory_link = floor.MemoryLink
    monkeypatch.setattr(floor, "MemoryLink", lambda plc: Unpunctual(memory_link(plc), phase))
    plant = {"num": [1.5], "den": [2, 1], "delay": 0.4}
    run = floor.tuned(plant=plant, scan=0.04, start={"kp": 0.3, "ti": 4}, noise={"sigma": 0.02})
    assert run.result.summary()["ultimate"]["tu"] == pytest.approx(1.557, rel=0.025)  # a scan more would add 8%
    assert run.peak <= 1.5
