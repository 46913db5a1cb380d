"""The commands that work from the store, with no PLC."""

import json
import math
import sys

import pytest

from autotuner.cli.app import main
from autotuner.cli.live.progress import ProgressLine
from autotuner.loop.handle import Progress
from autotuner.model.record import Sample
from autotuner.model.response import FrequencyResponse, Point
from sim import tuner_configuration
from sim.configuration import to_toml
from tests.drivers.servers import unused_port
from tests.runs.rig import Rig, scripted


@pytest.fixture
def stored(tmp_path):
    with Rig(state_dir=tmp_path / "state", dialect="rockwell-pide-dependent") as rig:
        url = f"modbus://127.0.0.1:{unused_port()}"
        (tmp_path / "plant.toml").write_text(to_toml(tuner_configuration(rig.plc.scenario, url)))
        response = FrequencyResponse((Point(0.5, 0.2, -math.pi / 2, 0.01, 0.02),))
        return rig.tune(scripted(response=response, warnings=("[red]plain[/red]\x1b[2J",)))


@pytest.fixture
def autotuner(monkeypatch, capsys, tmp_path, stored):
    monkeypatch.chdir(tmp_path)

    def run(command, *arguments):
        monkeypatch.setattr(sys, "argv", ["autotuner", command, "plant.toml", *arguments])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run


def test_runs_lists_and_shows_in_the_blocks_own_units(autotuner, stored):
    assert stored.run in autotuner("runs")[1]
    assert json.loads(autotuner("runs", "TIC101", "--json")[1]) == [json.loads(json.dumps(stored.summary()))]
    shown = autotuner("runs", stored.run[-6:])[1]
    assert f"{stored.gains.ti / 60:.4g}  min" in shown
    assert "[red]plain[/red]\\x1b[2J" in shown
    assert f"autotuner apply plant.toml {stored.run}" in shown
    assert "request_manual" in autotuner("runs", stored.run, "--writes")[1]


def test_a_run_gives_its_report_samples_and_response(autotuner, stored, tmp_path):
    assert autotuner("runs", "TIC101", "--export", "t.csv", "--report", "t.html")[0] == 0
    samples = (tmp_path / "t.csv").read_text().splitlines()
    assert samples[:2] == ["time,pv,sp,op,op_time,automatic", "0,50,50,50,0,1"]
    assert len(samples) > len(stored.record.time)
    assert (tmp_path / "t-response.csv").read_text() == "omega,gain,phase_deg,error,harmonics\n0.5,0.2,-90,0.01,0.02\n"
    assert stored.run in (tmp_path / "t.html").read_text(encoding="utf-8")


def test_redesign_takes_a_new_goal_and_stores_a_proposal(autotuner, stored):
    code, out, _ = autotuner("redesign", "--structure", "pi", "--gm", "4", "--goal", "uncertainty.gain=0.1", "--json")
    result = json.loads(out)
    assert (code, result["status"], result["sources"], result["gains"]["td"]) == (0, "proposed", [stored.run], 0)
    assert result["margins"]["gm"] >= 3.99
    assert result["run"] in autotuner("runs")[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (("tune", "TIC10"), 'Did you mean "TIC101"'),
        (("tune", "TIC101", "--method", "rellay"), "relay"),
        (("tune", "TIC101", "--set", "cycles"), "NAME=VALUE"),
        (("tune", "TIC101", "--report", "plant.toml"), "is the configuration"),
        (("tune", "TIC101", "--export", "plant.toml/samples.csv"), "samples.csv"),
        (("runs", "' OR 1=1 --"), "There is no run"),
        (("rollback",), "no run that wrote gains"),
        (("abort", "nonsense"), "There is no run"),
        (("recover", "--dismiss"), "needs the name"),
        (("redesign", "--ms", "0.5"), "ms"),
        (("redesign", "--goal", "overshot=5"), "overshoot"),
    ],
)
def test_bad_arguments_exit_with_2_and_a_remedy(autotuner, line, words):
    code, out, err = autotuner(*line, "--json")
    assert (code, out) == (2, "")
    assert words in err


def test_an_unreachable_plc_exits_with_4_and_still_prints_json(autotuner):
    code, out, err = autotuner("apply", "--json")
    assert (code, json.loads(out)["status"]) == (4, "aborted")
    assert "unreachable" in err


def test_with_nothing_under_way_abort_and_recover_say_so(autotuner):
    assert autotuner("abort")[:2] == (0, "No run is under way. One that was starting will not begin.\n")
    assert autotuner("recover")[:2] == (0, "There is nothing to recover.\n")


def test_the_progress_line_shows_phase_and_pv(stored):
    line = ProgressLine(stored.config)
    line.follow(Progress("TIC101", "relay", Sample(12.0, 53.25, 50.0, 54.0, 12.0)))
    assert line.text().plain.split() == ["TIC101", "12", "s", "relay", "PV", "53.25", "OP", "54", "manual", "█"]
