"""A long spell of soft control in simulated time: what a scan costs, and that memory and the store level off."""

import sys
import time

from autotuner.design.laws.soft import design_soft
from autotuner.design.problem import Problem
from autotuner.loop.config.file import parse_config
from autotuner.loop.handle import Handle, Progress
from autotuner.loop.live import LiveLoop
from autotuner.model.block import Block
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.runs.soft_control import Orders, control
from autotuner.runs.station import Station
from sim import MemoryLink, Plc, Scenario, run_simulated, tuner_configuration

PLANT, SCANS = Plant.first_order(1, 20, 30), 60_000
LOOP = {"plant": PLANT.as_dict(), "scan": 1, "start": {"kp": 0.2, "ti": 20}, "watchdog": 10}
UPSETS = {"noise": {"sigma": 0.05, "resolution": 0.01}, "wander": {"sigma": 0.5, "lag": 300}}

if __name__ == "__main__":
    scenario = Scenario.model_validate({"loops": {"A": LOOP | UPSETS}})
    plc, station = Plc(scenario), Station.in_memory()
    loop = LiveLoop("A", parse_config(tuner_configuration(scenario)).loop("A"), MemoryLink(plc))

    def note(progress: Progress) -> None:
        plc.writes.clear()  # the simulator's own log
        if not (scan := round(progress.sample.time)) % 10_000:
            ((pages, size),) = station.store.database.query("SELECT * FROM pragma_page_count, pragma_page_size")
            print(f"{scan:6}  {pages * size / 1e6:9.2f}  {sys.getallocatedblocks():14}")

    design = design_soft("imc", Problem(PLANT, Block(1), Goal(ms=1.6)), 1)
    print(" scans  store, MB  Python objects")
    began = time.process_time()
    result = run_simulated(control(station, "A", [loop], design, Orders(SCANS), Handle(note)))
    print(f"{result.status}; {(time.process_time() - began) / SCANS * 1e3:.2f} ms of CPU a scan, simulator included")
