import json
import tomllib

import pytest

from tests.cli import test_design
from tests.report.pages import Reading

EXAMPLES, run = test_design.EXAMPLES, test_design.run
CROWE = {
    "inner": {"num": [2], "den": [1, 6, 8], "delay": 0.7},
    "outer": {"num": [0.1], "den": [1, 0.7, 0.11, 0.005], "delay": 0.1},
}
RUNNING = {"inner": {"kp": 2.818, "ti": 2.011}, "outer": {"kp": 0.1323, "ti": 24.5}}
COLUMN = tomllib.loads((EXAMPLES / "wood-berry.toml").read_text())["plant"]
LAG = {"num": [1], "den": [5, 1], "delay": 1}
STEPS = {"file": str(EXAMPLES / "wood-berry-steps.csv"), "op": ["reflux", 3], "pv": ["top", "bottom"]}


def test_a_cascade_is_designed_with_an_order_of_writes(run, tmp_path):
    code, answer, _ = run("design", EXAMPLES / "cascade.toml", "--json", "--report", str(tmp_path / "r.html"))
    assert (code, answer["certificate"]["passed"], list(answer["gains"])) == (0, True, ["inner", "outer"])
    assert [each["ms"] for each in answer["margins"].values()] == pytest.approx([1.4, 1.4], abs=0.005)
    assert {write["loop"]: write["gains"] for write in answer["writes"]} == answer["gains"]
    page = Reading((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert abs(page.trace("Load upset and setpoint step", "New", "y6")[1]).max() == pytest.approx(5.5)  # valve_room


def test_the_false_pass_is_called_unstable(run):
    case = {"plant": CROWE, "previous": RUNNING, "gains": RUNNING | {"inner": {"kp": 8, "ti": 2.727}}}
    code, answer, _ = run("analyze", case, "--json")
    assert (code, answer["stable"], answer["unstable_poles"], answer["writes"]) == (0, False, 2, None)
    assert "UNSTABLE" in run("analyze", case)[1]


def test_exact_margins_for_each_loop(run):
    goal = [{"structure": "pi", "gm": gm, "pm": 60, "exact": True} for gm in (5, 3)]
    code, answer, _ = run("design", {"plant": COLUMN, "goal": goal}, "--json")
    assert (code, [each["kp"] for each in answer["gains"]]) == (0, pytest.approx([0.400255, -0.0507455], rel=2e-3))


def test_kp_alone_is_moved_on_request(run):
    case = {"plant": COLUMN, "goal": {"gm": 4, "exact": True}, "keep_times": True}
    answer = run("design", case | {"gains": [{"kp": 0.2, "ti": 16.7}, {"kp": -0.04, "ti": 14.4}]}, "--json")[1]
    assert [each["pm"] for each in answer["margins"]] == pytest.approx([60.176, 100.93], rel=2e-3)


def test_a_group_is_reported_in_words_and_plots_with_names_as_text(run, tmp_path):
    case = {"plant": COLUMN, "names": ["<b>top", "[red]x"], "uncertainty": {"gain": 0.1}}
    case["gains"] = [{"kp": 0.2295, "ti": 18.66}, {"kp": -0.0779, "ti": 15.58}]
    code, out, _ = run("analyze", case, "--report", str(tmp_path / "r.html"))
    assert code == 0
    assert all(words in " ".join(out.split()) for words in ("[red]x", "peak of 1.78", "Niederlinski index is 0.498"))
    page = Reading((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert {"Direct Nyquist array", "Inverse Nyquist array", "Characteristic loci", "Transmittances"} < set(page.plots)
    assert page.trace("Multivariable sensitivity", "S")[1].max() == pytest.approx(1.7828, rel=2e-3)
    assert page.trace("Dynamic relative gain", "Loop 1")[1][0] == pytest.approx(2.0094, rel=0.02)
    assert "<b>top" in page.text
    assert "top" not in json.dumps(
        [plot["layout"]["annotations"] for plot in page.plots.values() if "annotations" in plot["layout"]]
    )
    assert run("analyze", case, "--json")[1]["worst_ms"] > 1.8


def test_a_loop_in_manual_and_a_missing_path_can_be_reported(run, tmp_path):
    case = {"plant": [[LAG, 0], [LAG, LAG]], "gains": [{"kp": 0}, {"kp": 1, "ti": 5}], "scan": [0.5, 1]}
    code, answer, _ = run("analyze", case, "--json", "--report", str(tmp_path / "r.html"))
    assert (code, answer["stable"], answer["iae"][0]) == (0, True, None)


def test_the_boiler_is_offered_a_decoupler(run):
    code, answer, _ = run("design", EXAMPLES / "boiler-furnace.toml", "--json")
    assert (code, answer["integrity"], len(answer["decoupler"]["matrix"])) == (0, True, 4)
    assert answer["worst_ms"] <= 1.4


def test_a_bad_pairing_exits_with_3_and_names_the_good_one(run):
    code, answer, err = run("design", {"plant": [row[::-1] for row in COLUMN]}, "--json")
    assert (code, answer["gains"], answer["interaction"]["best_pairing"]) == (3, None, [1, 0])
    assert "Niederlinski" in err


def test_gains_from_step_data_are_stable_on_the_real_column(run, tmp_path):
    code, answer, _ = run("design", EXAMPLES / "wood-berry-steps.toml", "--json", "--report", str(tmp_path / "r.html"))
    assert (code, answer["index"] < 1) == (0, True)
    assert "Step responses" in Reading((tmp_path / "r.html").read_text(encoding="utf-8")).plots
    assert run("analyze", {"plant": COLUMN, "scan": 1, "gains": answer["gains"]}, "--json")[1]["integrity"]
    assert run("analyze", {"steps": STEPS, "scan": 1, "gains": answer["gains"]}, "--json")[1]["stable"] is True
    assert run("analyze", {"steps": STEPS, "gains": [{"kp": 1}, {"kp": -1}]}, "--json")[1]["stable"] is None


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"plant": [[LAG, LAG], [LAG]]}, "as many plants in each row"),
        ({"plant": [[LAG]]}, "2 to 8 rows"),
        ({"plant": [[LAG] * 9] * 9}, "at most 8"),
        ({"plant": [[0, 0], [LAG, LAG]]}, "only zeros"),
        ({"plant": [[LAG, {"num": [1, 0], "den": [1]}], [LAG, LAG]]}, "plant[0][1]: The plant has more zeros"),
        ({"plant": {"inner": LAG}}, "plant.outer: missing"),
        ({"plant": CROWE, "scan": [1, 2]}, '{"inner": ..., "outer": ...}'),
        ({"plant": CROWE, "scale": 0}, "cannot be 0"),
        ({"plant": CROWE, "goal": {"inner": {"mss": 2}, "outer": {}}}, "goal.inner.mss: unknown key"),
        ({"plant": COLUMN, "gains": [{"kp": 1}]}, "a list of 2"),
        ({"plant": COLUMN, "decoupler": [[1, 0]]}, "2 rows of 2"),
        ({"plant": COLUMN, "scans": 1}, 'Did you mean "scan"'),
        ({"plant": COLUMN, "keep_times": True}, "keep_times needs"),
        ({"steps": STEPS | {"file": "none.csv"}}, "cannot be read"),
        ({"steps": STEPS | {"pv": ["top"]}}, "as many OP columns"),
    ],
)
def test_mistakes_are_named(run, case, words):
    code, _, err = run("design", case)
    assert code == 2
    assert words in " ".join(err.split())
