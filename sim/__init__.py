"""A simulated PLC with its plants, in memory or on real Modbus and OPC UA servers (`sim.serve`)."""

from sim.batch import BATCH_LOOP, scenario_from_row
from sim.clock import SimulatedTimeLoop, run_simulated
from sim.configuration import tuner_configuration
from sim.memory import MemoryLink
from sim.plc import Plc
from sim.scenario import Scenario, ScenarioError

__all__ = [
    "BATCH_LOOP",
    "MemoryLink",
    "Plc",
    "Scenario",
    "ScenarioError",
    "SimulatedTimeLoop",
    "run_simulated",
    "scenario_from_row",
    "tuner_configuration",
]
