"""The three examples over the wire, and the commands around them."""

import contextlib
import json

import pytest

from autotuner.cli.bench.cases import Choices, read_cases
from autotuner.cli.bench.scoring import run_case
from autotuner.cli.views.result import show, show_list
from autotuner.errors import InputError
from autotuner.loop.config.file import load_config, parse_config
from autotuner.report.page import render
from autotuner.report.run_page import run_page
from sim import Scenario, tuner_configuration
from sim.configuration import to_toml
from sim.serve import serve
from tests.cli.plant_floor import Floor
from tests.runs.coupled.judge import true_margins, unstable_states
from tests.runs.coupled.plants import EXAMPLES, example
from tests.runs.coupled.rig import CASCADE, GROUP, Scripted


@pytest.mark.parametrize("folder", ["cascade", "column", "furnace"])
def test_an_examples_configuration_matches_its_scenario(folder):
    matching = parse_config(tuner_configuration(Scenario.model_validate(example(folder))), EXAMPLES / folder)
    assert load_config(EXAMPLES / folder / "autotuner.toml") == matching


def quickened(folder, factor, scan):
    """The example with its plants `factor` times as fast, and its quickest loop at this scan."""
    document = example(folder)
    quickest = min(loop["scan"] for loop in document["loops"].values())
    for loop in document["loops"].values():
        for plant in (loop["plant"], *loop.get("couplings", {}).values()):
            order = len(plant["den"]) - 1
            plant["den"] = [value / factor ** (order - i) for i, value in enumerate(plant["den"])]
            plant["delay"] = plant.get("delay", 0) / factor
        loop["start"]["ti"] /= factor
        loop["scan"] = scan * min(round(loop["scan"] / quickest), 2)
        loop["noise"]["sigma"] /= 4
        loop["tuner"] = {"limits": {"duration": 24}}
    return Scenario.model_validate(document)


@contextlib.asynccontextmanager
async def plant_floor(folder, scenario, *, two_connections=False):
    async with serve(scenario, 0, 0 if two_connections else None) as served:
        table = tuner_configuration(scenario, served.modbus_url)
        if two_connections:
            other, name = tuner_configuration(scenario, served.opcua_url), list(scenario.loops)[-1]
            table["connections"]["dcs"] = other["connections"]["plc"]
            table["loops"][name] = other["loops"][name] | {"connection": "dcs"}
        (folder / "plant.toml").write_text(to_toml(table))
        floor = Floor(served.plc, folder / "plant.toml")
        try:
            yield floor
        finally:
            for process in floor.processes:
                if process.returncode is None:
                    process.kill()
                    await process.wait()


@pytest.mark.wire
@pytest.mark.parametrize(
    ("folder", "name", "factor"), [("cascade", "HEATER", 10), ("column", "COLUMN", 10), ("furnace", "FURNACE", 5)]
)
async def test_an_example_is_tuned_over_the_wire(tmp_path, folder, name, factor):
    scenario = quickened(folder, factor, 0.04 if folder == "cascade" else 0.05)
    async with plant_floor(tmp_path, scenario, two_connections=folder == "cascade") as floor:
        code, result, errors = await floor.run("tune", name, "--apply")
        assert (code, result["status"]) == (0, "applied"), errors
        each = [
            list(result[key].values()) if folder == "cascade" else result[key] for key in ("loops", "gains", "margins")
        ]
        held = {loop: {role: floor.plc[loop].values[role] for role in ("kp", "ti", "td")} for loop in each[0]}
        assert list(held.values()) == [pytest.approx(gains) for gains in each[1]]
        # The link adds up to a scan of doubt to each dead time, and at this speed that is much.
        for true, said in zip(true_margins(scenario, held).values(), each[2], strict=True):
            assert true["ms"] < 1.15 * said["ms"]
        if folder == "column":
            assert (await floor.run("rollback", name))[1]["gains"] == result["previous"]
        assert not unstable_states(scenario, floor.plc.writes)


@pytest.mark.parametrize(("scenario", "words"), [(CASCADE, "FLOW (inner)"), (GROUP, "Peak of all together")])
def test_a_result_is_shown_on_the_terminal_and_in_the_report(capsys, tmp_path, scenario, words):
    with Scripted(scenario) as unit:
        result = unit.station.store.load(unit.tune().run)
    show(result, tmp_path / "plant.toml")
    show_list([result])
    shown = capsys.readouterr().out
    assert words in shown
    assert f"autotuner apply {tmp_path / 'plant.toml'} {result.run}" in shown
    assert all(f"{member.gains.kp:.4g}" in shown for member in result.members)
    page = run_page(result)
    titles = [section.title for section in page.sections]
    assert {"Order of writes", *(f"{name}: trend" for name in result.names)} <= set(titles)
    assert ("Interaction" in titles) == (scenario is GROUP)
    assert result.loop in render(page)


def test_a_stopped_run_has_a_report_too():
    with Scripted(GROUP) as unit:
        unit.plc.inject("operator", loop="B", tag="mode", value="manual", at=12)
        page = run_page(unit.tune())
    assert page.verdict.text.startswith("B: An operator")


def lag(gain, time, delay):
    return {"num": [gain], "den": [time, 1], "delay": delay}


ROWS = [
    {
        "id": "cascade",
        "plant": {"inner": lag(1, 3, 1), "outer": lag(2, 15, 4)},
        "scan": {"inner": 0.25, "outer": 0.5},
        "start": {"inner": {"kp": 0.6, "ti": 4}, "outer": {"kp": 0.3, "ti": 25}},
        "noise": {"sigma": 0.02},
    },
    {
        "id": "group",
        "plant": [[lag(1, 8, 2), lag(0, 1, 0)], [lag(0.5, 9, 3), lag(-2, 6, 2)]],
        "scan": 0.5,
        "start": [{"kp": 0.5, "ti": 12}, {"kp": -0.2, "ti": 10}],
        "noise": {"sigma": 0.02},
        "loads": [[40, 0.3]],
    },
]


def test_bench_tunes_rows_whose_plant_is_a_cascade_or_a_matrix(tmp_path):
    (tmp_path / "batch.json").write_text(json.dumps(ROWS))
    cases = read_cases(str(tmp_path / "batch.json"), Choices(structure="pi"), [])
    (cascade, first, _), (group, second, _) = map(run_case, cases)
    assert (first.good, second.good) == (True, True)
    assert (list(cascade["gains"]), cascade["gains"]["outer"]["td"]) == (["inner", "outer"], 0)
    assert [gains["kp"] > 0 for gains in group["gains"]] == [True, False]
    assert [[plant["num"][-1] for plant in row] for row in group["model"]] == [
        pytest.approx(row, abs=0.05) for row in ([1, 0], [0.5, -2])
    ]
    assert [case.name for case in read_cases(str(EXAMPLES / "column/scenario.toml"), Choices(), [])] == ["COLUMN"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plant": [[lag(1, 1, 1)]]}, "2 to 8 rows"),
        ({"plant": {"inner": lag(1, 1, 1)}}, "the plant of a cascade"),
        ({"start": [{"kp": 1}] * 3}, "3 entries for 2 loops"),
        ({"plant": [[lag(1, 1, 1), "x"], [None, lag(1, 1, 1)]]}, "couplings"),
    ],
)
def test_a_bad_row_is_named(tmp_path, keys, words):
    (tmp_path / "batch.json").write_text(json.dumps([ROWS[1] | keys]))
    with pytest.raises(InputError, match=f"row 1.*{words}"):
        read_cases(str(tmp_path / "batch.json"), Choices(), [])
