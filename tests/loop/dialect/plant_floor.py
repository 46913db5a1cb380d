"""One tune against the simulator's vendor blocks, which share no code with the presets."""

from autotuner.loop.config.file import parse_config
from autotuner.loop.live import LiveLoop
from autotuner.runs.station import Station
from autotuner.runs.tuning import tune
from sim import MemoryLink, Plc, run_simulated, scenario_from_row, tuner_configuration

LAGS = {"num": [1.5], "den": [40, 14, 1], "delay": 2}


def tuned(plant=LAGS, *, start=None, apply=True, dialects=None, faults=(), noise=None, **keys):
    """The result, and the PLC as the run left it."""
    sign = 1 if plant["num"][-1] > 0 else -1
    row = {"plant": plant, "scan": 0.25, "start": start or {"kp": 0.3 * sign, "ti": 30, "td": 0}}
    scenario = scenario_from_row(row | {"noise": noise or {"sigma": 0.01}}, name="TIC101", **keys)
    loop = parse_config(tuner_configuration(scenario) | {"dialects": dialects or {}}).loop("TIC101")
    plc = Plc(scenario)

    async def run():
        for fault in faults:
            plc.inject(**fault)
        return await tune(Station.in_memory(), LiveLoop("TIC101", loop, MemoryLink(plc)), "auto", apply=apply)

    return run_simulated(run()), plc
