import re
import tomllib

import pytest

from autotuner.errors import InputError
from autotuner.loop.commissioning.check import check
from autotuner.loop.config.example import example
from autotuner.loop.config.file import parse_config
from autotuner.loop.dialect.presets import PRESETS
from autotuner.runs.named import check_named
from sim import MemoryLink, Plc, Scenario, run_simulated, tuner_configuration
from tests.runs.coupled.rig import CASCADE, GROUP, changed


def document(scenario, **tables):
    return tuner_configuration(Scenario.model_validate(scenario)) | tables


def test_a_name_stands_for_its_loops():
    config = parse_config(document(CASCADE))
    assert config.names == ("FLOW", "TEMP", "HEATER")
    assert (config.members("HEATER"), config.members("TEMP")) == (("FLOW", "TEMP"), ("TEMP",))
    with pytest.raises(InputError, match='Did you mean "HEATER"'):
        config.members("HEATR")


def test_the_goal_of_a_group_is_laid_over_that_of_each_loop():
    table = document(changed(GROUP, A={"tuner": {"goal": {"style": "fast", "op_noise": 2}}}))
    table["groups"] = {"TRIO": {"loops": ["A", "B"], "goal": {"structure": "pid", "ms": 1.5}}}
    del table["loops"]["B"]["tags"]["td"]
    config = parse_config(table)
    a, b = (config.groups["TRIO"].goal_of(config.loop(name)) for name in "AB")
    assert [(goal.structure, goal.ms, goal.op_noise) for goal in (a, b)] == [("pid", 1.5, 2), ("pi", 1.5, None)]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"groups": {"G": {"loops": ["A"]}}}, r"groups\.G\.loops"),
        ({"groups": {"G": {"loops": "AB"}}}, r"groups\.G\.loops"),
        ({"groups": {"G": {"loops": ["A", "A"]}}}, "names a loop twice"),
        ({"groups": {"G": {"loops": ["A", "Z"]}}}, 'there is no loop "Z"'),
        ({"groups": {"A": {"loops": ["A", "B"]}}}, "also the name of a loop"),
        ({"groups": {"\x1b[2J": {"loops": ["A", "B"]}}}, "is no name for a group"),
        ({"cascades": {"TRIO": {"inner": "A", "outer": "B"}}}, "also the name of a cascade"),
        ({"cascades": {"K": {"inner": "A", "outter": "B"}}}, 'Did you mean "outer"'),
        ({"cascades": {"K": {"inner": "A", "outer": "TRIO"}}}, 'there is no loop "TRIO"'),
    ],
)
def test_a_mistake_is_named(tables, words):
    with pytest.raises(InputError, match=words):
        parse_config(document(GROUP, **tables))


def test_an_inner_loop_must_have_a_way_back_to_cascade():
    table = document(changed(CASCADE, FLOW={"dialect": "rockwell-pide-dependent"}))
    del table["loops"]["FLOW"]["tags"]["request_cascade"]
    with pytest.raises(InputError, match=r"needs both tags\.request_cascade"):
        parse_config(table)


def test_a_group_too_large_to_tune_is_refused_only_by_tune():
    loops = {f"L{i}": GROUP["loops"]["A"] | {"couplings": {}} for i in range(9)}
    config = parse_config(document({"loops": loops}, groups={"ROW": {"loops": list(loops)}}))
    with pytest.raises(InputError, match="up to 8"):
        check_named(config, "ROW", None, {})


def test_the_tables_that_init_suggests_are_valid():
    suggested = tomllib.loads("\n".join(re.findall(r"(?m)^#   (.*)$", example(PRESETS["ideal"], opcua=False))))
    loops = dict.fromkeys(("TIC101", "TIC102", "FIC101"), GROUP["loops"]["A"] | {"couplings": {}})
    assert parse_config(document({"loops": loops}, **suggested)).names[3:] == ("REACTOR", "COLUMN")


def checked(scenario, name, edit=lambda _: None):
    table = document(scenario)
    edit(table["loops"])
    link = MemoryLink(Plc(Scenario.model_validate(scenario)))
    found = run_simulated(check(parse_config(table), name, lambda _: link))
    kinds = {key: {finding.kind for finding in loop.findings} - {"no_heartbeat"} for key, loop in found.loops.items()}
    return found, kinds


def test_check_knows_a_cascade():
    found, kinds = checked(CASCADE, "HEATER")
    assert (found.exit_code, found.loops["FLOW"].mode, kinds) == (0, "cascade", {"FLOW": set(), "TEMP": set()})
    assert checked(changed(CASCADE, FLOW={"mode": "auto"}), None)[1]["FLOW"] == {"coupled_mode"}
    assert checked(CASCADE, "HEATER", lambda loops: loops["FLOW"].update(scan=1.0))[1]["FLOW"] == {"cascade_scan"}
    apart = changed(CASCADE, FLOW={"pv": 30}, TEMP={"inner": None})
    assert checked(apart, "HEATER")[1]["FLOW"] == {"cascade_scale"}
