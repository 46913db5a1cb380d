import json
import subprocess
import sys
from pathlib import Path

import pytest

from autotuner.cli.bench.cases import BUNDLED, Choices, read_cases
from autotuner.cli.bench.scoring import run_case
from autotuner.errors import InputError

ROWS = {row["id"]: row for row in json.loads(BUNDLED["standard"].read_text())}
SAMPLE = ["P1-T0.02", "P2-T200", "P4-n8", "P6-L0.3", "P8-a1.1"]
EXAMPLES = Path(__file__).parents[2] / "examples"


def bench(*arguments):
    command = [sys.executable, "-m", "autotuner", "bench", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr
    return done


def test_a_batch_gives_a_line_a_plant_and_a_report(tmp_path):
    batch, report = tmp_path / "batch.json", tmp_path / "bench.html"
    rows = [ROWS["P1-T1"] | {"id": "<b>[x]</b>"}, {key: ROWS["P4-n4"][key] for key in ("plant", "scan", "start")}]
    batch.write_text(json.dumps(rows))
    done = bench(batch, "--json", "--jobs", 2, "--report", report)
    first, second = map(json.loads, done.stdout.splitlines())
    assert (done.returncode, first["id"], second["id"]) == (0, "<b>[x]</b>", 2)
    assert first["ultimate"]["ku"] == pytest.approx(ROWS["P1-T1"]["answers"]["ku"], rel=0.05)
    assert second["gains"]["kp"] == pytest.approx(ROWS["P4-n4"]["answers"]["best_pid"]["kp"], rel=0.15)
    assert "<b>[x]</b>" in done.stderr
    assert "2 of 2 tunes are good" in report.read_text()
    assert "<b>[x]</b>" not in report.read_text()


def test_a_scenario_is_a_rehearsal_with_the_usual_report(tmp_path):
    done = bench(EXAMPLES / "temperature" / "scenario.toml", "--report", tmp_path / "rehearsal.html")
    assert "The test took" in done.stdout
    assert "On the true plant the tune is good" in done.stdout
    assert "Nyquist" in (tmp_path / "rehearsal.html").read_text()


@pytest.mark.parametrize(
    ("batch", "choices"),
    [("standard", Choices()), ("rough", Choices()), ("standard", Choices(inject="setpoint"))],
    ids=["standard", "rough", "setpoint"],
)
def test_a_sample_of_each_batch_is_good(batch, choices):
    scores = [run_case(case)[1] for case in read_cases(batch, choices, SAMPLE)]
    assert [score.id for score in scores if not score.good] == []


def test_the_answers_do_not_reach_the_tuner(tmp_path):
    row = ROWS["P1-T1"]
    wrong = row | {"answers": {"tu": 1.0, "best_pid": {"iae": row["answers"]["best_pid"]["iae"] / 2}}}
    (tmp_path / "b.json").write_text(json.dumps([row, wrong]))
    (line, score, _), (other, misled, _) = map(run_case, read_cases(str(tmp_path / "b.json"), Choices(), []))
    assert line["gains"] == other["gains"]
    assert (score.good, misled.good) == (True, False)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ([], "not a batch"),
        ([{"id": "a", "plant": {"num": [1]}, "scan": -1, "start": {"kp": 1}}], "row 1"),
        ([ROWS["P1-T1"] | {"id": [1]}], "id must be"),
        ({"connections": {}}, "a tuner's configuration"),
    ],
)
def test_a_bad_batch_is_named(tmp_path, content, words):
    (tmp_path / "b.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=words):
        read_cases(str(tmp_path / "b.json"), Choices(), [])


@pytest.mark.parametrize(("plant", "seed"), [("P2-T50", 1), ("P7-T5-L0.05", 3)])
def test_a_load_is_not_taken_for_an_unstable_pole_that_the_present_gains_could_not_have_held(plant, seed):
    _, score, result = run_case(read_cases("rough", Choices(seed=seed), [plant])[0], whole=True)
    assert score.good
    assert result.estimate.plant.poles.real.max() <= 0
