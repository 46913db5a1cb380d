import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from autotuner.cli.commands.sim import Protocol, command
from autotuner.documents import read_document
from autotuner.errors import InputError
from autotuner.loop.config.file import load_config, parse_config
from sim import Plc, Scenario, tuner_configuration
from tests.sim.rigs import LOOP

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("example", ["flow", "temperature", "level", "worn-valve"])
def test_an_example_is_steady_and_matches_its_configuration(example):
    scenario = Scenario.model_validate(read_document(EXAMPLES / example / "scenario.toml"))
    (name,) = scenario.loops
    shipped = load_config(EXAMPLES / example / "autotuner.toml").loop(name)
    matching = parse_config(tuner_configuration(scenario)).loop(name)
    for key in ("tags", "scan", "dialect", "pv_range", "op_range"):
        assert getattr(shipped, key) == getattr(matching, key)
    plc = Plc(scenario)
    plc.run_for(shipped.limits.duration)
    assert plc[name].pv_peak < shipped.limits.pv_deviation / 3


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_says_where_it_is_and_stops_cleanly(tmp_path, stop):
    source = tmp_path / "notepad.toml"
    source.write_text((EXAMPLES / "flow" / "scenario.toml").read_text(), encoding="utf-16")
    options = ["--protocol", "modbus", "--modbus-port", "0", "--json", "--write-config", tmp_path / "plant.toml"]
    arguments = [sys.executable, "-m", "autotuner", "sim", source, *options, "--duration", "60"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        where = json.loads(process.stdout.readline())
        process.send_signal(stop)
        assert process.communicate(timeout=30) == ("", "")
    assert process.returncode == 0
    assert load_config(tmp_path / "plant.toml").connections["plc"].url == where["modbus"]


def run(tmp_path, document, **options):
    (tmp_path / "s.json").write_text(json.dumps(document))
    command(tmp_path / "s.json", Protocol.modbus, modbus_port=0, duration=0, **options)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"loops": {"A": LOOP | {"nois": {}}}}, "noise"),
        ({"loops": {"A": LOOP | {"plant": {"num": [1, 0]}}}}, "loops.A.plant.*higher order"),
        ({"loops": {"A": LOOP | {"scan": 0}}}, "loops.A.scan"),
        ({"loops": {"A": LOOP | {"inner": "B"}}}, "loops.A.inner"),
        ({"loops": {"A": LOOP | {"tags": {"sp": "hr:0:f32"}}}}, "loops.A.tags.sp"),
        ({"connections": {}}, "tuner's configuration"),
    ],
)
def test_a_mistake_names_the_key(tmp_path, document, words):
    with pytest.raises(InputError, match=words):
        run(tmp_path, document)


def test_a_file_is_replaced_only_on_request(tmp_path):
    mine = tmp_path / "plant.toml"
    mine.write_text("# mine")
    with pytest.raises(InputError, match="--force"):
        run(tmp_path, {"loops": {"A": LOOP}}, write_config=mine)
    assert mine.read_text() == "# mine"
    run(tmp_path, {"loops": {"A": LOOP}}, write_config=mine, force=True)
    assert load_config(mine).loop("A").scan == 0.5
