"""The whole daemon in simulated time: simulated PLCs in memory, a store on disk, and HTTP without a socket."""

import asyncio
import contextlib
import functools
import inspect

import httpx

from autotuner.loop.config.file import load_config
from autotuner.service.daemon import Daemon
from autotuner.service.web.app import build_app
from sim import MemoryLink, Plc, Scenario, run_simulated, tuner_configuration
from sim.configuration import to_toml
from tests.runs.rig import PLANT, SCAN, START, new_station

LOOP = {"plant": PLANT, "scan": SCAN, "start": START}
FIRST_PORT = 5020


def simulated(test):
    """Run an async test on the simulated clock."""

    @functools.wraps(test)
    def run(*args, **keys):
        return run_simulated(test(*args, **keys))

    run.__signature__ = inspect.signature(test)
    del run.__wrapped__
    return run


class MemoryLinks:
    """Stands in for the pool. The port of a connection's URL only says which PLC it means: nothing is opened."""

    def __init__(self, plcs):
        self.links = [MemoryLink(plc) for plc in plcs]

    def link(self, settings):
        return self.links[settings.endpoint.port - FIRST_PORT]

    async def retain(self, wanted):
        pass


class ControlRoom:
    """Each of `plcs` is {name: keys that differ from LOOP}."""

    def __init__(self, folder, *plcs, **tables):
        scenarios = [
            Scenario.model_validate({"loops": {name: LOOP | keys for name, keys in loops.items()}})
            for loops in plcs or [{"TIC101": {}}]
        ]
        self.plcs, self.path = [Plc(scenario) for scenario in scenarios], folder / "plant.toml"
        self.plc, self.links = self.plcs[0], MemoryLinks(self.plcs)
        self.document = {"connections": {}, "loops": {}, **tables}
        for number, scenario in enumerate(scenarios):
            own = tuner_configuration(scenario, f"modbus://127.0.0.1:{FIRST_PORT + number}")
            self.document["connections"][f"plc{number}"] = own["connections"]["plc"]
            self.document["loops"] |= {name: t | {"connection": f"plc{number}"} for name, t in own["loops"].items()}
        self.tokens = {}

    def write_config(self):
        self.path.write_text(to_toml(self.document), encoding="utf-8")

    async def __aenter__(self):
        self.write_config()
        config, self._stack = load_config(self.path), contextlib.AsyncExitStack()
        station = self._stack.enter_context(new_station(config.state_dir))
        station.store.database.connection.execute("PRAGMA synchronous = OFF")
        self.daemon = await self._stack.enter_async_context(Daemon(self.path, config, station, self.links))
        self.daemon.database.connection.execute("PRAGMA synchronous = OFF")
        for role in ("viewer", "operator", "engineer"):
            self.tokens[role] = self.tokens.get(role) or self.daemon.keyring.issue(f"the {role}", role)
        await asyncio.sleep(2)
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()
        vars(self).pop("app", None)

    @functools.cached_property
    def app(self):
        return build_app(self.daemon, 8080)

    def client(self, role=None, address="10.0.0.1"):
        headers = {"Authorization": f"Bearer {self.tokens[role]}"} if role else {}
        transport = httpx.ASGITransport(self.app, client=(address, 1))
        return httpx.AsyncClient(transport=transport, base_url="http://console", headers=headers)

    async def ask(self, method, path, json=None, role="operator", expect=None):
        answer = await self.client(role).request(method, f"/api/v1{path}", json=json)
        assert answer.status_code == expect if expect else answer.is_success, answer.text
        return (
            answer.json()
            if answer.headers.get("content-type") == "application/json" and answer.content
            else answer.text
        )

    async def get(self, path, **keys):
        return await self.ask("GET", path, **keys)

    async def post(self, path, json=None, **keys):
        return await self.ask("POST", path, json, **keys)

    async def start(self, name="TIC101", json=None, **keys):
        return (await self.post(f"/loops/{name}/runs", json, **keys))["run"]

    async def ended(self, run):
        await self.until(lambda: run not in self.daemon.dispatcher.jobs)
        return await self.get(f"/runs/{run}")

    async def until(self, condition, seconds=3000):
        async with asyncio.timeout(seconds):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(SCAN)

    async def until_testing(self, name="TIC101"):
        await self.until(lambda: self.loop(name).mode == "manual" and abs(self.loop(name).op - 50) > 1)

    def loop(self, name="TIC101"):
        return next(plc for plc in self.plcs if name in plc.tags)[name]

    def gains(self, name="TIC101"):
        return {role: self.loop(name).values[role] for role in ("kp", "ti", "td")}

    def written(self):
        return [write for plc in self.plcs for write in plc.writes if write.by == "link"]

    async def states(self):
        return {loop["name"]: loop["state"] for loop in (await self.get("/loops?limit=1000"))["loops"]}

    def deeds(self):
        return [(deed.who, deed.action) for deed in reversed(self.daemon.audit.deeds(1000))]
