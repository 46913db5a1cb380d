import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.programs import missing
from tests.sim.rigs import plc_with, put

FOLDER = Path(__file__).parents[2] / "deploy" / "plc"


def held(**keys):
    """The tuner's first beat and first move land within one scan."""
    plc = plc_with(watchdog=5, plant={"num": [0]}, **keys)
    put(plc, heartbeat=1, mode=0, op=60, sp=53)
    return plc


def state(plc):
    return plc["A"].mode, plc["A"].values["sp"], plc["A"].op, plc["A"].values["tripped"]


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_stopped_heartbeat_restores_the_loop_after_the_timeout(mode):
    plc = held(mode=mode)
    for beat in range(2, 10):
        plc.run_for(4)
        put(plc, heartbeat=beat)
    plc.run_for(5)
    assert state(plc) == ("manual", 53, 60, 0)
    plc.run_for(0.5)
    assert state(plc) == (mode, 50, 50, 1)
    plc.run_for(60)
    assert plc["A"].watchdog.trips == 1


def test_zero_disarms():
    plc = held()
    plc.run_for(2)
    put(plc, heartbeat=0)
    plc.run_for(60)
    assert state(plc) == ("manual", 53, 60, 0)


@pytest.mark.parametrize(("tag", "value", "expected"), [("op", 30, ("manual", 50, 30)), ("sp", 45, ("auto", 45, 49.8))])
def test_a_trip_keeps_what_an_operator_chose(tag, value, expected):
    plc = held()
    plc.inject("operator", tag=tag, value=value, at=2)
    plc.run_for(5.5)
    assert state(plc) == pytest.approx((*expected, 1))


def test_an_operators_sp_in_the_scan_of_the_first_beat_is_kept():
    plc = held()
    plc.inject("operator", tag="sp", value=45)
    plc.run_for(6)
    assert state(plc)[:2] == ("auto", 45)


def test_the_structured_text_and_its_wiring_parse(tmp_path):
    if not find_spec("blark"):
        missing("blark")
    wiring = re.search(r"```iecst\n(.*?)```", (FOLDER / "README.md").read_text(), re.DOTALL)[1]
    source = tmp_path / "all.st"
    source.write_text(f"{(FOLDER / 'TunerWatchdog.st').read_text()}\nPROGRAM Wiring\n{wiring}END_PROGRAM\n")
    done = subprocess.run([sys.executable, "-m", "blark", "parse", source], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_soft_controllers_sp_and_op_outlast_a_trip():
    plc = held()
    put(plc, heartbeat=30_001)
    plc.run_for(2)
    put(plc, heartbeat=30_002, op=70, sp=50)
    plc.run_for(5.5)
    assert state(plc) == ("auto", 50, 70, 1)
