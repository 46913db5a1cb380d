import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from autotuner.cli.app import build
from autotuner.errors import InputError
from autotuner.model.plant import Plant

EXAMPLES = Path(__file__).parents[2] / "examples" / "recorded"
OVEN, UNIT = EXAMPLES / "oven.csv", EXAMPLES / "unit.csv"


def run(*arguments):
    return CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False)


def test_fit_prints_json_and_writes_a_report(tmp_path):
    done = run("fit", OVEN, "--time", 1, "--structure", "pi", "--scan", 1, "--json", "--report", tmp_path / "a.html")
    answer = json.loads(done.stdout)
    assert (done.exit_code, answer["status"], answer["reason"], answer["gains"]["td"]) == (0, "proposed", None, 0)
    assert Plant(**answer["model"]).gain == pytest.approx(2.4, rel=0.05)
    assert answer["uncertainty"]["gain"][0] < 2.4 < answer["uncertainty"]["gain"][1] * 1.02
    assert answer["margins"]["ms"] <= 1.405
    assert answer["columns"]["op"] == ["TIC204.OP"]
    assert "Certificate: passed" in (tmp_path / "a.html").read_text("utf-8")


def test_a_refusal_exits_with_3_and_keeps_names_as_text(tmp_path):
    (tmp_path / "a.csv").write_text("time,[red]op\x1b[2J,<b>pv\n" + "".join(f"{k},5,{k % 3}\n" for k in range(99)))
    done = run("fit", tmp_path / "a.csv", "--op", 2, "--pv", 3, "--report", tmp_path / "a.html")
    assert done.exit_code == 3
    assert "no excitation" in done.stdout and r"OP = [red]op\x1b[2J" in done.stdout
    assert "PV = &lt;b&gt;pv" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((OVEN, "--scan", -1), "--scan"),
        ((OVEN, "--scan", "nan"), "--scan"),
        ((OVEN, "--time-unit", "weeks"), "--time-unit"),
        ((OVEN, "--encoding", "hex"), "--encoding"),
        ((OVEN, "--op-range", 5, 1), "low end first"),
        ((OVEN, "--op", 2, "--pv", 2), "two roles"),
        ((OVEN, "--start", 1e9), "--start"),
        ((OVEN, "--dialect", "simens"), "no dialect"),
        ((UNIT,), "Choose one with --pv"),
        ((EXAMPLES,), "cannot be read"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        run("fit", *arguments)


def test_assess_ranks_the_loops_of_a_file():
    loops = [json.loads(line) for line in run("assess", UNIT, "--json").stdout.splitlines()]
    verdicts = [(loop["loop"], loop["verdict"]) for loop in loops]
    assert verdicts == [("FIC101", "repair the valve"), ("PIC102", "retune"), ("LIC103", "healthy")]
    assert "The valve sticks" in run("assess", UNIT, "--pv", "FIC101.PV").stdout
