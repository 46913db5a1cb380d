"""A simulated loop with a scripted test, for everything that is about safety and not about identification."""

import asyncio
import math
from concurrent.futures import Future
from functools import cache

from autotuner.experiments.method import Finding, Move
from autotuner.loop.config.file import parse_config
from autotuner.loop.live import LiveLoop
from autotuner.model.estimate import Estimate, Noise
from autotuner.model.plant import Plant
from autotuner.runs.coupled.proposal import CoupledDesigner
from autotuner.runs.proposal import Designer
from autotuner.runs.recovery import recover
from autotuner.runs.station import Station
from autotuner.runs.tuning import tune
from autotuner.runs.workers import Inline
from sim import MemoryLink, Plc, Scenario, run_simulated, tuner_configuration

NAME = "TIC101"
SCAN = 0.25
PLANT = {"num": [1], "den": [10, 1], "delay": 2}
START = {"kp": 0.5, "ti": 12, "td": 0}
LISTEN = 10
OFFSETS = (4.0,) * 14 + (-4.0,) * 20 + tuple(2 * math.sin(0.6 * k) for k in range(1, 11))
MID_TEST = (LISTEN + 8) * SCAN


def scripted(offsets=OFFSETS, plant=PLANT, gains=None, listen=LISTEN, **finding):
    """A method that makes these moves and then claims that the plant is `plant`."""

    def script(brief, workers):
        scale = 0.5 if brief.inject == "setpoint" else 1.0
        for _ in range(listen):
            yield Move("listening")
        for offset in offsets:
            yield Move("moving", scale * offset)
        yield Move("fitting")
        return Finding(Estimate(Plant(**plant), noise=Noise(0.02)), gains, **finding)

    return script


@cache
def _remembered(name, designer, *args):
    return getattr(designer, name)(*args)


class Slow(Inline):
    """Every job takes so many seconds of simulated time."""

    def __init__(self, seconds):
        self.seconds = seconds

    def submit(self, fn, /, *args):
        later, done = Future(), super().submit(fn, *args)
        deliver = (later.set_exception, done.exception()) if done.exception() else (later.set_result, done.result())
        asyncio.get_running_loop().call_later(self.seconds, *deliver)
        return later


class Remembering(Inline):
    """The same design comes up in hundreds of runs."""

    def submit(self, fn, /, *args):
        if isinstance(getattr(fn, "__self__", None), Designer | CoupledDesigner):
            return super().submit(_remembered, fn.__name__, fn.__self__, *args)
        return super().submit(fn, *args)


def new_station(state_dir=None):
    station = Station(state_dir)
    station.executor = Remembering()
    return station


class Rig:
    def __init__(self, seed=0, latency=0.0, state_dir=None, **keys):
        spec = {"plant": PLANT, "scan": SCAN, "start": START} | keys
        scenario = Scenario.model_validate({"loops": {NAME: spec}, "seed": seed, "latency": latency})
        self.plc = Plc(scenario)
        self.link = MemoryLink(self.plc)
        self.config = parse_config(tuner_configuration(scenario, "modbus://127.0.0.1:5020")).loop(NAME)
        self.station = new_station(state_dir)
        self.first = dict(self.loop.values)
        self.first_gains = self.gains

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.station.close()

    @property
    def loop(self):
        return self.plc[NAME]

    @property
    def live(self):
        return LiveLoop(NAME, self.config, self.link)

    @property
    def gains(self):
        return {role: self.loop.values[role] for role in self.config.gain_roles}

    def written(self, *roles):
        """The writes over the link, to these roles or to any but the heartbeat."""
        writes = [write for write in self.plc.writes if write.by == "link" and write.landed]
        return [write for write in writes if (write.role in roles if roles else write.role != "heartbeat")]

    def run(self, coroutine):
        """Then let the PLC scan a little, so that its mode is the one that the last writes lead to."""

        async def main():
            self.plc.now()
            try:
                return await coroutine
            finally:
                await asyncio.sleep(2 * self.config.scan)
                self.plc.catch_up()

        return run_simulated(main())

    def tune(self, method=None, **keys):
        return self.run(tune(self.station, self.live, method or scripted(), **keys))

    def recover(self):
        return self.run(recover(self.station, lambda name, config: LiveLoop(name, config, self.link)))

    def is_as_found(self):
        return (self.loop.mode, self.loop.values["sp"], self.gains) == ("auto", self.first["sp"], self.first_gains)


class Killed(BaseException):
    """Nothing that the process does after this reaches the PLC or the disk."""


class Tripwire:
    """A link that calls `strike` just before or just after its nth write, heartbeats apart, and can be killed."""

    def __init__(self, rig, strike=None, write=None, when="after"):
        self.rig, self.inner, self.strike, self.write_number, self.when = rig, rig.link, strike, write, when
        self.count = 0
        self.survivor = None
        rig.link = self

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def kill(self):
        self.survivor = new_station()
        self.rig.station.store.database.connection.backup(self.survivor.store.database.connection)

    def restart_process(self):
        self.rig.station.close()
        self.rig.station, self.rig.link = self.survivor, self.inner

    async def read(self, tags):
        self._die_if_killed()
        return await self.inner.read(tags)

    async def write(self, tag, value):
        self.count += tag != self.rig.config.tags.heartbeat
        due = self.count == self.write_number and tag != self.rig.config.tags.heartbeat
        if due and self.when == "before":
            self.strike()
        self._die_if_killed()
        sent = await self.inner.write(tag, value)
        if due and self.when == "after":
            self.strike()
        return sent

    def _die_if_killed(self):
        if self.survivor:
            raise Killed


def fill_the_disk(station):
    """Every later change to the store fails, with SQLite's own error."""
    station.store.database.connection.execute("PRAGMA query_only = ON")


def free_the_disk(station):
    station.store.database.connection.execute("PRAGMA query_only = OFF")
