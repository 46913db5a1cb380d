"""A simulated loop under the production procedure, and a verdict on gains that owes nothing to the tuner."""

from dataclasses import dataclass

import control
import numpy as np

from autotuner.loop.config.file import parse_config
from autotuner.loop.live import LiveLoop
from autotuner.runs.result import Result
from autotuner.runs.station import Station
from autotuner.runs.tuning import tune
from sim import MemoryLink, Plc, Scenario, run_simulated, tuner_configuration

PLANT = {"num": [1], "den": [100, 1], "delay": 20}
LOOP = {"plant": PLANT, "scan": 1, "start": {"kp": 0.8, "ti": 200}, "noise": {"sigma": 0.05}}


@dataclass
class Tuned:
    result: Result
    spec: dict
    pv_peak: float
    op_peak: float
    plc: Plc

    @property
    def loop(self):
        """The true sampled plant and the reference block. Dead times in these tests are whole scans."""
        plant, scan, gains = self.spec["plant"], self.spec["scan"], self.result.gains
        z = control.tf([1, 0], [1], scan)
        held = control.ss(control.c2d(control.ss(control.tf(plant["num"], plant["den"])), scan))
        scans = plant.get("delay", 0) / scan
        assert abs(scans - round(scans)) < 1e-6
        block, lag = (
            control.ss([], [], [], gains.kp, scan) + control.ss(gains.kp * scan / gains.ti * z / (z - 1)),
            gains.td / 10,
        )
        if gains.td:
            block += control.ss(gains.kp * gains.td * (z - 1) / ((lag + scan) * z - lag))
        return held * control.ss(z ** -round(scans)) if scans else held, block

    @property
    def peak(self):
        plant, block = self.loop
        if abs(control.feedback(plant * block).poles()).max() >= 1:
            return np.inf
        loop = (plant * block)(np.exp(1j * np.geomspace(1e-4, 3.14, 500)))
        return float((np.maximum(1, abs(loop)) / abs(1 + loop)).max())

    @property
    def iae(self):
        plant, block = self.loop
        scan = self.spec["scan"]
        steps = np.arange(int(15 * max(self.result.gains.ti, 4 * self.spec["plant"].get("delay", 0)) / scan))
        return float(abs(control.step_response(control.feedback(plant, block), steps * scan).outputs).sum() * scan)

    def assert_good(self, best_iae):
        assert self.result.status == "proposed", self.result.reason
        assert self.peak <= 1.5
        assert self.iae <= 1.25 * best_iae
        assert self.pv_peak <= self.result.limits.pv_deviation


def tuned(method="auto", options=None, seed=0, latency=0.0, station=None, **keys):
    spec = LOOP | keys
    scenario = Scenario.model_validate({"loops": {"L": spec}, "seed": seed, "latency": latency})
    config = parse_config(tuner_configuration(scenario)).loop("L")

    async def main():
        plc = Plc(scenario)
        with station or Station.in_memory() as shared:
            result = await tune(shared, LiveLoop("L", config, MemoryLink(plc)), method, options=options)
        return Tuned(result, spec, plc["L"].pv_peak, plc["L"].op_peak, plc)

    return run_simulated(main())
