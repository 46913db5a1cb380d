import json
import sys
from pathlib import Path

import numpy as np
import pytest

from autotuner.cli.app import main
from autotuner.errors import InputError
from autotuner.identify.files.response import read_response

EXAMPLES = Path(__file__).parents[2] / "examples" / "cases"
LAG = {"num": [1], "den": [100, 1], "delay": 20}
SIXTH = {"num": [1], "den": [1, 6, 15, 20, 15, 6, 1], "delay": 0}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(command, case, *options):
        if isinstance(case, dict):
            (tmp_path / "case.json").write_text(json.dumps(case))
            case = tmp_path / "case.json"
        monkeypatch.setattr(sys, "argv", ["autotuner", command, str(case), *options])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return stopped.value.code, json.loads(out) if "--json" in options and out else out, err

    return run


def test_design_prints_every_exact_solution(run):
    code, answer, _ = run("design", EXAMPLES / "margins.toml", "--json")
    assert code == 0
    assert [each["kp"] for each in (answer["gains"], *answer["alternatives"])] == pytest.approx(
        [0.79137, 0.075485], rel=1e-3
    )
    assert list(answer["margins"]) == ["ms", "mt", "gm", "pm", "delay"]
    assert answer["certificate"]["passed"]


def test_an_unreachable_goal_exits_with_3_and_shows_the_map(run):
    case = {"plant": SIXTH, "goal": {"structure": "pi", "gm": 3, "pm": 45, "exact": True}}
    code, out, err = run("design", case)
    assert code == 3
    assert "gm 3 - - - - - yes yes" in " ".join(out.split())
    assert "gm 3 with pm 55" in err
    code, answer, _ = run("design", case, "--json")
    assert (code, answer["gains"], answer["reachable"]["met"][2]) == (3, None, [0, 0, 0, 0, 0, 1, 1])


def test_design_shows_the_trade_off_and_the_scan_and_writes_a_report(run, tmp_path):
    report = tmp_path / "report.html"
    code, out, _ = run("design", EXAMPLES / "uncertain.toml", "--trade-off", "--scan-advice", "--report", str(report))
    assert code == 0
    assert all(words in out for words in ("Worst peaks     Ms 1.60", "Robustness against IAE", "fast enough"))
    assert "stays stable" in report.read_text(encoding="utf-8")


def test_analyze_gives_the_worst_peak(run):
    case = {
        "plant": {"num": [12.5], "den": [10, 1], "delay": 10},
        "gains": {"kp": 15 / 12.5 / 17, "ti": 15, "td": 10 / 3},
        "uncertainty": {"gain": 0.12, "lag": 0.3, "delay": 0.1},
    } | {"form": "series", "filter_ratio": 0, "filter_time": 35 / 17}
    code, answer, _ = run("analyze", case, "--json")
    assert (code, answer["stable"]) == (0, True)
    assert (answer["margins"]["ms"], answer["worst_ms"]) == pytest.approx((1.6886, 2.3746), rel=1e-3)
    assert "more dead time" in run("analyze", case)[1]


@pytest.mark.parametrize("kp", [20, -1])
def test_analyze_exits_with_0_on_an_unstable_loop(run, kp):
    case = {"plant": LAG, "scan": 1, "gains": {"kp": kp, "ti": 50}, "uncertainty": {"gain": 0.1}}
    code, answer, _ = run("analyze", case, "--json")
    assert (code, answer["stable"], answer["worst_ms"]) == (0, False, None)
    assert "UNSTABLE" in run("analyze", case)[1]


def test_one_design_for_several_plants(run):
    answer = run("design", {"plant": LAG, "others": [LAG | {"num": [2]}], "scan": 1}, "--json")[1]
    assert answer["margins"]["ms"] < 1.39 < answer["worst_ms"] <= 1.4


@pytest.mark.parametrize(
    ("command", "case", "words"),
    [
        ("design", {"goal": {}}, "give a plant"),
        ("design", {"plant": LAG, "sacn": 1}, "scan"),
        ("design", {"plant": LAG, "scan": 0}, "scan"),
        ("design", {"plant": {"num": [1, 2, 3], "den": [1, 1]}}, "more zeros than poles"),
        ("design", {"plant": LAG, "goal": {"op_noise": 1}}, "sigma"),
        ("design", {"plant": LAG, "uncertainty": {"gain": 10}}, "uncertainty.gain"),
        ("design", {"response": "missing.csv"}, "cannot be read"),
        ("analyze", {"plant": LAG}, "no gains"),
        ("analyze", {"plant": LAG, "form": "series", "gains": {"kp": 1, "ti": 2, "td": 1}}, "series"),
    ],
)
def test_a_bad_case_exits_with_2_and_names_the_cause(run, command, case, words):
    code, out, err = run(command, case, "--json")
    assert (code, out) == (2, "")
    assert words in err


def test_design_and_analysis_from_a_measured_response(run, tmp_path):
    rows = (f"{w},{(1 + w * w) ** -3},{-6 * np.degrees(np.arctan(w))}\n" for w in np.geomspace(0.08, 0.7, 12))
    (tmp_path / "sweep.csv").write_text("omega,gain,phase_deg\n" + "".join(rows))
    answer = run(
        "design", {"response": "sweep.csv", "goal": {"structure": "pi", "gm": 3, "pm": 60, "exact": True}}, "--json"
    )[1]
    assert answer["gains"]["kp"] == pytest.approx(0.425, rel=5e-3)
    answer = run("analyze", {"response": "sweep.csv", "gains": {"kp": 0.9372, "ti": 8.702}}, "--json")[1]
    assert [answer["margins"][key] for key in ("gm", "pm", "ms")] == pytest.approx([2.1966, 85.464, 1.9698], rel=2e-3)


@pytest.mark.parametrize(
    "content",
    [
        b"omega,gain,phase_deg,error,harmonics\n0.5,2.5,-90,,0\n",
        b"\xef\xbb\xbfSweep of TIC101\r\n\r\nGain;Omega;Phase_deg\r\n2,5;0,5;-90\r\n;;\r\n",
        "omega\tgain\tphase_deg\n0.5\t2.5\t−90\n".encode("utf-16"),
    ],
)
def test_a_response_as_spreadsheets_save_it(tmp_path, content):
    (tmp_path / "sweep.csv").write_bytes(content)
    (point,) = read_response(tmp_path / "sweep.csv").points
    assert (point.omega, point.gain, point.phase, point.error) == (0.5, 2.5, -np.pi / 2, 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        ("omega,gain,phase_deg\n1,-3,-90", "line 2: gain .* not in dB"),
        ("omega,gain,phase_deg\n# a comment\n#DIV/0!,1,-90", "line 3: omega"),
        ("omega,gain,phase_deg\n1,nan,-90", "not a number"),
        ("omega,gain,phase_deg\n0,5,2,5,-90", "more cells"),
    ],
)
def test_a_bad_response_names_the_line(tmp_path, text, words):
    (tmp_path / "sweep.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_response(tmp_path / "sweep.csv")


def test_a_goal_is_not_met_on_the_fit_alone(run, tmp_path):
    omega = np.geomspace(0.005, 0.2, 40)
    gain = np.where(abs(omega - 0.054) < 0.003, 1.6, 1) / np.hypot(1, 100 * omega)
    rows = np.column_stack((omega, gain, -np.degrees(np.arctan(100 * omega) + 20 * omega)))
    np.savetxt(tmp_path / "sweep.csv", rows, delimiter=",", header="omega,gain,phase_deg")
    answer = run("analyze", {"response": "sweep.csv", "gains": {"kp": 3, "ti": 100}, "goal": {"ms": 1.8}}, "--json")[1]
    assert answer["certificate"]["margins"]["ms"] < 1.8 < 2 < answer["margins"]["ms"]
    assert not answer["certificate"]["passed"]
