"""The demonstration's plant, and the run on it."""

import asyncio
from pathlib import Path

import typer

from autotuner.cli.live.interrupts import Interrupts
from autotuner.cli.live.session import Outputs, finish, following, live_loop
from autotuner.errors import InputError
from autotuner.loop.config.file import load_config, parse_config
from autotuner.loop.handle import Handle
from autotuner.runs.result import Result
from autotuner.runs.station import Station
from autotuner.runs.tuning import tune
from drivers.pool import Pool
from sim import Scenario, tuner_configuration
from sim.configuration import to_toml
from sim.serve import serve

LOOP = "PIC101"
HEADER = "# Written by `autotuner demo`, for a simulated PLC that runs only while the demo does.\n"
# A pressure loop with lags of 2 s and 0.3 s: fast enough that the whole job takes seconds.
SCENARIO = {
    "loops": {
        LOOP: {
            "plant": {"num": [1.2], "den": [0.6, 2.3, 1], "delay": 0.3},
            "scan": 0.04,
            "start": {"kp": 0.3, "ti": 4},
            "noise": {"sigma": 0.02, "resolution": 0.01},
            "watchdog": 5,
            "tuner": {"goal": {"op_noise": 2}},
        }
    }
}


def demonstrate(
    folder: Path, report: Path | None, caught: Interrupts, *, opcua: bool, as_json: bool, verbose: bool
) -> None:
    scenario, config = Scenario.model_validate(SCENARIO), folder / "demo.toml"
    outputs = Outputs(config, as_json, report or folder / "report.html", hints=False)

    async def run(station: Station, handle: Handle) -> Result:
        await station.warm_up(handle)
        ports = {"modbus_port": None, "opcua_port": 0} if opcua else {"modbus_port": 0, "opcua_port": None}
        async with serve(scenario, **ports) as served, Pool() as pool:
            url = str(served.opcua_url if opcua else served.modbus_url)
            write_config(config, HEADER + to_toml(tuner_configuration(scenario, url)))
            typer.echo(f"A simulated PLC at {url} runs the pressure loop {LOOP} on sluggish gains.", err=True)
            configuration = load_config(config)
            loop = live_loop(configuration, pool, LOOP, configuration.loop(LOOP))
            return await tune(station, loop, apply=True, handle=handle)

    planned = parse_config(tuner_configuration(scenario), folder)
    with Station.on_disk(planned.state_dir) as station:
        outputs.check()
        with following(planned.loop(LOOP), station, caught, verbose=verbose) as handle:
            result = asyncio.run(run(station, handle))
        finish(station, result, outputs)


def write_config(path: Path, text: str) -> None:
    try:
        if path.exists() and not path.read_bytes().startswith(HEADER.encode().rstrip()):
            raise InputError(f"{path} was not written by the demo. Choose another --folder.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another --folder.") from error
