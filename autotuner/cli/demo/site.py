"""`autotuner demo --serve`: a small simulated plant behind the real daemon and console."""

import asyncio
import logging
import socket
from pathlib import Path
from typing import Any

import typer

from autotuner.cli.demo.plant import HEADER, write_config
from autotuner.loop.config.file import load_config
from autotuner.service import serving
from autotuner.service.daemon import Daemon
from autotuner.service.logs import json_logs
from autotuner.service.signals import Signals
from sim import Scenario, tuner_configuration
from sim.configuration import to_toml
from sim.serve import serve

USUAL_PORT = 8080


def _loop(description: str, num: float, den: list[float], delay: float, kp: float, ti: float, **keys: Any) -> Any:
    low, high = keys.get("pv_range", (0, 100))
    return {
        "plant": {"num": [num], "den": den, "delay": delay},
        "scan": 0.1,
        "start": {"kp": kp, "ti": ti},
        "noise": {"sigma": 3e-4 * (high - low)},
        "watchdog": 10,
        "tuner": {"description": description, "goal": {"op_noise": 2}, "limits": {"duration": 600}},
    } | keys


# Faster than a real plant, so that a test takes under a minute.
SCENARIO = {
    "loops": {
        "PIC101": _loop("Steam header pressure", 0.12, [1.5, 3.5, 1], 0.5, 2.5, 6, pv_range=[0, 16], pv=9.5, op=42),
        "TIC102": _loop("Reactor jacket temperature", 2.2, [9, 7.5, 1], 0.9, 0.2, 14, pv_range=[0, 200], pv=135, op=56),
        "LIC103": _loop("Separator level", -0.2, [0.8, 1, 0], 0.5, -0.6, 40, pv=55, op=38),
        "FIC104": _loop(
            "Feed flow", 1.1, [1.0, 1], 0.2, 0.5, 1.0, pv=62, op=47, valve={"stiction": 3, "slip": 2}, loads=[[1, 2]]
        ),
        "AIC105": _loop(
            "Outlet concentration", 1.5, [2.5, 1], 1.2, 1.85, 3, pv=31, op=64, wander={"sigma": 0.1, "lag": 2}
        ),
    }
}


def serve_demo(folder: Path, port: int | None, signals: Signals, *, opcua: bool, verbose: bool) -> None:
    scenario, path = Scenario.model_validate(SCENARIO), (folder / "console.toml").absolute()

    def on_ready(daemon: Daemon, url: str) -> None:
        daemon.keyring.revoke("demo")
        typer.echo(f"Console: {url}\nToken:   {daemon.keyring.issue('demo', 'engineer', 86_400)}")
        typer.echo("Sign in with the token, open PIC101 and press Tune. Ctrl-C ends the demo.")

    async def run() -> None:
        async with serve(scenario, None if opcua else 0, 0 if opcua else None) as served:
            document = tuner_configuration(scenario, str(served.opcua_url or served.modbus_url))
            document |= {
                "state_dir": "console-state",
                "server": {"listen": f"127.0.0.1:{_usual_port() if port is None else port}"},
            }
            write_config(path, HEADER + to_toml(document))
            await serving.serve(path, load_config(path), signals, on_ready)

    with json_logs(logging.INFO if verbose else logging.WARNING):
        asyncio.run(run())


def _usual_port() -> int:
    """The usual one, or else 0 for any that is free."""
    try:
        socket.create_server(("127.0.0.1", USUAL_PORT)).close()
    except OSError:
        return 0
    return USUAL_PORT
