"""`compare`, `array` and `control` as a user runs them."""

import json
import shutil
import sys
from collections import deque
from pathlib import Path

import numpy as np
import pytest

from autotuner.analysis.laws.simulation import simulate
from autotuner.cli.app import main
from autotuner.control.law import RunningLaw
from autotuner.control.pid import PID
from autotuner.design.laws import families
from autotuner.design.laws.coefficients import coefficients
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant
from autotuner.service.presence import announce, sole_daemon
from sim import Scenario, tuner_configuration
from sim.configuration import to_toml
from tests.report.pages import Reading
from tests.runs.rig import NAME, Rig

EXAMPLES = Path(__file__).parents[2] / "examples"
DRYER = EXAMPLES / "cases" / "dead-time.toml"
ROW = {"zones": 12, "plant": {"num": [1], "den": [10, 1], "delay": 4}, "profile": [1, 0.3], "scan": 1}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(command, case, *options):
        if isinstance(case, dict):
            (tmp_path / "case.json").write_text(json.dumps(case))
            case = tmp_path / "case.json"
        monkeypatch.setattr(sys, "argv", ["autotuner", command, *map(str, (case, *options))])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return stopped.value.code, json.loads(out) if "--json" in options and out else " ".join(out.split()), err

    return run


def test_a_predictor_pays_on_a_long_well_known_dead_time(run, tmp_path):
    code, answer, _ = run(
        "compare", DRYER, "--json", "--report", tmp_path / "r.html", "--export", tmp_path / "law.json"
    )
    found = {law["law"]: law for law in answer["laws"]}
    assert (code, answer["recommended"], list(found)) == (0, "smith", ["pid", *families.LAWS])
    assert [name for name, law in found.items() if law["rings"]] == ["dahlin"]
    peaks = [law["certificate"]["worst_peak"] for law in found.values() if not law["rings"]]
    assert peaks == pytest.approx([2] * 7, abs=0.02)
    # With no overshoot, the error after a load is the gain times the sum of the dead time, lambda and a scan.
    assert found["imc"]["load_iae"] == pytest.approx(0.8 * (240 + 2 * found["imc"]["setting"]["lambda"] + 2), rel=0.01)
    assert found["imc"]["by_scan"][0]["iae"] < found["imc"]["load_iae"] < found["imc"]["by_scan"][1]["iae"]
    recovery = {(each["law"], each["variant"]): each["recovery"] for each in answer["saturation"]}
    assert recovery["pid", "none"] > 3 * recovery["pid", "velocity"]
    assert recovery["smith", "none"] > 3 * recovery["smith", "one-step"]
    page = Reading((tmp_path / "r.html").read_text())
    assert "Smith predictor would pay" in page.headings
    assert page.trace("A step of SP", "Smith predictor")[1][-1] == pytest.approx(1, abs=0.02)
    assert json.loads((tmp_path / "law.json").read_text())["lambda"] == found["smith"]["setting"]["lambda"]


def test_on_a_plant_that_settles_within_a_scan_the_scan_is_named_as_the_limit(run):
    case = {"plant": {"num": [1], "den": [0.3, 1], "delay": 0.1}, "scan": 1, "goal": {"structure": "pi"}}
    assert run("compare", case)[1].startswith("A faster scan would pay")
    assert "Ti is held at half a scan" in run("design", case)[1]


def test_on_the_stored_run_of_a_lag_pid_stays(run, tmp_path):
    with Rig(state_dir=tmp_path / "state") as rig:
        rig.tune()
        (tmp_path / "plant.toml").write_text(to_toml(tuner_configuration(rig.plc.scenario)))
    code, text, _ = run("compare", tmp_path / "plant.toml", NAME)
    assert code == 0
    assert text.startswith("Stay with PID")
    assert "10% off" in text
    assert "heartbeat" in run("control", tmp_path / "plant.toml", NAME)[2]


def test_on_a_level_only_the_anti_windup_is_compared(run):
    code, answer, _ = run("compare", {"plant": {"num": [0.1], "den": [1, 0], "delay": 3}}, "--json")
    assert (code, [law["law"] for law in answer["laws"]], answer["best_law"]) == (0, ["pid"], None)
    assert "settles by itself" in answer["notes"][-1]
    assert max(answer["saturation"], key=lambda each: each["recovery"])["variant"] == "none"


class FromTheManual:
    """A law built from its exported numbers, by the equations in the docs alone."""

    def __init__(self, numbers, limit):
        self.numbers, self.limit, self.inputs = numbers, limit, {key: [] for key in ("model", "inverse", "correction")}

    def through(self, key, latest):
        source = self.numbers[key]
        x = [source["gain"] * value for value in (*self.inputs[key], latest)]
        for s in source["sections"]:
            n, y = s["stride"], [0.0] * 2 * s["stride"]
            x = y + x
            for k in range(2 * n, len(x)):
                y.append(
                    x[k] + s["b1"] * x[k - n] + s["b2"] * x[k - 2 * n] - s["a1"] * y[k - n] - s["a2"] * y[k - 2 * n]
                )
            x = y[2 * n :]
        return ([0.0] * source["delay"] + x)[len(x) - 1]

    def step(self, sp, pv):
        aim = sp - pv + self.through("model", 0)
        wanted = self.through("inverse", aim) - self.through("correction", 0)
        op = min(wanted, self.limit)
        for key, value in (("inverse", aim), ("model", op), ("correction", wanted - op)):
            self.inputs[key].append(value)
        return op


@pytest.mark.parametrize("name", ["lq", "horizon", "imc"])
def test_the_exported_numbers_are_the_law(name):
    model = Plant([2], [12, 7, 1], 2.3)
    law, plant = families.LAWS[name].build(model, 1, 2), model.scaled(1.2, 0.9, 1.1)
    built = FromTheManual(json.loads(json.dumps(coefficients(law))), 0.6)
    ours, theirs = (
        simulate(plant, each, 1, np.ones(40)).op for each in (RunningLaw(law, op_limits=(-np.inf, 0.6)), built)
    )
    assert ours.max() == 0.6
    assert theirs == pytest.approx(ours)


def test_the_exported_pi_in_a_vendors_smith_predictor_is_the_law():
    plant = Plant([2], [12, 1], 5)
    law, pole = families.smith(plant, 1, 4), np.exp(-1 / 12)
    pi, line = PID(Gains(**coefficients(law)["pi"]), Block(1)), deque([0.0] * 6, 6)

    class Vendors:
        def step(self, sp, pv):
            op = pi.step(sp, pv + line[-1] - line[0])
            line.append(pole * line[-1] + 2 * (1 - pole) * op)
            return op

    ours, theirs = (simulate(plant.scaled(1.3), each, 1, np.ones(60)).op for each in (RunningLaw(law), Vendors()))
    assert theirs == pytest.approx(ours)


def test_the_heater_example_is_found_by_a_bump_test_and_tuned(run, tmp_path):
    options = "--simulate", "--json", "--report", tmp_path / "r.html", "--export", tmp_path / "row.json"
    code, answer, _ = run("array", EXAMPLES / "cases" / "heater.toml", *options)
    assert (code, answer["status"], answer["manual"]) == (0, "applied", [17])
    assert all(low <= true <= high for (low, high), true in zip(answer["profile"], (1, 0.35, 0.06, 0), strict=False))
    assert answer["eigenvalues"]["min"] <= 0.42 < 1.82 <= answer["eigenvalues"]["max"]
    assert answer["runs"][1]["gains"] == [pytest.approx(answer["designs"]["diagonal"]["gains"])] * 20
    assert np.shape(json.loads((tmp_path / "row.json").read_text())["inverse"]["matrix"]) == (19, 19)
    assert "The 20 zones can be tuned as one" in Reading((tmp_path / "r.html").read_text()).headings


def test_an_indefinite_profile_exits_with_the_reason(run):
    code, text, _ = run("array", ROW | {"profile": [1, 0.5, -0.5]})
    assert code == 3
    assert text.startswith("Diagonal control is refused The profile is not positive definite")


def test_the_dryer_example_beats_its_pi(run):
    options = "MIC101", "--simulate", "--case", DRYER, "--law", "smith", "--json"
    code, answer, _ = run("control", EXAMPLES / "dryer" / "scenario.toml", *options)
    assert (code, answer["status"]) == (0, "finished")
    assert answer["iae"]["MIC101"]["law"] < 0.85 * answer["iae"]["MIC101"]["plc"]


@pytest.mark.parametrize("line", [("control", "Z1", "--case", DRYER), ("array", "ROW")])
def test_nothing_is_driven_beside_a_read_only_daemon(run, tmp_path, monkeypatch, line):
    zone = {"plant": ROW["plant"], "scan": 1, "start": {"kp": 0.2, "ti": 10}, "watchdog": 10}
    scenario = {"loops": {"Z1": zone, "Z2": zone}, "tuner": {"groups": {"ROW": {"loops": ["Z1", "Z2"]}}}}
    config, state = tmp_path / "plant.toml", tmp_path / "state"
    config.write_text(to_toml(tuner_configuration(Scenario.model_validate(scenario))))
    monkeypatch.setattr("drivers.pool.Pool.link", lambda *_: pytest.fail("a link was opened"))
    with sole_daemon(state):
        announce(state, "http://127.0.0.1:1", None, read_only=True)
        code, answer, _ = run(line[0], config, *line[1:], "--json")
    assert (code, answer["status"], "is read-only" in answer["reason"]) == (3, "refused", True)


def test_a_dry_run_on_a_group_exports_its_law_and_needs_no_plc(run, tmp_path):
    shutil.copy(EXAMPLES / "column" / "autotuner.toml", tmp_path)
    options = "--case", EXAMPLES / "cases" / "wood-berry.toml", "--scan", 1, "--export", tmp_path / "law.json"
    code, answer, _ = run("control", tmp_path / "autotuner.toml", "COLUMN", *options, "--dry-run", "--json")
    assert (code, answer["law"], answer["certificate"]["passed"]) == (0, "predictive", True)
    settled = json.loads((tmp_path / "law.json").read_text())["steps"][-1]
    assert np.array(settled) == pytest.approx(np.array([[12.8, -18.9], [6.6, -19.4]]), rel=1e-3)


@pytest.mark.parametrize(
    ("command", "case", "options", "words"),
    [
        ("compare", DRYER, ["--law", "smyth"], 'Did you mean "smith"'),
        ("compare", DRYER, ["--ms", "0.5"], "ms"),
        ("compare", DRYER, ["--uncertainty", "nan"], "uncertainty"),
        ("compare", DRYER, ["--export", DRYER], "not an export"),
        ("compare", EXAMPLES / "cases" / "wood-berry.toml", [], "several loops"),
        ("array", ROW | {"profile": [2, 0.3]}, [], "starts with 1"),
        ("array", ROW | {"profile": [1, [0.4, 0.3]]}, [], "lower number first"),
        ("array", ROW | {"manual": [0]}, [], "from 1 to 12"),
        ("array", ROW | {"zones": 10**6}, [], "1000"),
        ("array", ROW | {"scan": None}, ["--law", "smith"], "scan"),
        ("array", ROW, ["--apply"], "configuration"),
        ("array", DRYER, [], "zones"),
        ("control", DRYER, ["X", "--duration", "-1"], "--duration"),
    ],
)
def test_bad_input_is_named(run, command, case, options, words):
    code, _, err = run(command, case, *options)
    assert code == 2
    assert words in err.replace(",", "")
