"""Small PLCs for the simulator's tests."""

from sim import Plc, Scenario

LOOP = {"plant": {"num": [2], "den": [10, 1], "delay": 2}, "scan": 0.5, "start": {"kp": 0.8, "ti": 10}}
PASS_THROUGH = {"plant": {"num": [1]}, "scan": 1, "mode": "manual"}


def scenario(faults=(), **keys):
    return Scenario.model_validate({"loops": {"A": LOOP | keys}, "faults": faults})


def plc_with(faults=(), **keys):
    return Plc(scenario(faults, **keys))


def plc_of(**loops):
    return Plc(Scenario.model_validate({"loops": {name: LOOP | keys for name, keys in loops.items()}}))


def put(plc, loop="A", **values):
    for role, value in values.items():
        plc.write(plc.tags[loop][role], value)
