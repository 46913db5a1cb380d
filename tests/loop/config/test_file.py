import copy
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autotuner.errors import InputError, Refusal
from autotuner.loop.config.file import load_config, parse_config
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.dialect.presets import PRESETS
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from tests.loop.configs import ROLES, document, loop_table, preset_loop, tags

COMPLETE = """
state_dir = "state"

[connections.plc]
url = "modbus://127.0.0.1:5020"
unit = 1
byte_order = "ABCD"

[loops.TIC101]
connection = "plc"
scan = 0.5
dialect = "ideal"
pv_range = [0, 100]
op_range = [0, 100]
modes = { manual = 0, auto = 1 }
limits = { pv_deviation = 3, op_step = 10, duration = 3600 }
goal = { structure = "pid", ms = 1.4, op_noise = 5 }
inject = "output"

[loops.TIC101.tags]
pv = "hr:0:f32"
sp = "hr:2:f32"
op = "hr:4:f32"
kp = "hr:6:f32"
ti = "hr:8:f32"
td = "hr:10:f32"
mode = "hr:12:u16"

[server]
listen = "127.0.0.1:8080"
"""
TAGS = tags(*ROLES)
NO_TD = {role: tag for role, tag in TAGS.items() if role != "td"}


def test_reads_a_complete_file(tmp_path):
    (tmp_path / "plant.toml").write_text(COMPLETE)
    config = load_config(tmp_path / "plant.toml")
    loop = config.loop("TIC101")
    assert config.state_dir == tmp_path / "state"
    assert (config.server.host, config.server.port) == ("127.0.0.1", 8080)
    assert (loop.name, loop.block, loop.goal.op_noise, loop.method) == ("TIC101", Block(scan=0.5), 5, "auto")
    with pytest.raises(InputError, match='Did you mean "TIC101"'):
        config.loop("tic-101")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scan": None, "scann": 1}, 'loops.TIC101.scann: unknown key. Did you mean "scan"?'),
        ({"scan": 0}, "loops.TIC101.scan: should be greater than 0, not 0."),
        ({"scan": True}, "loops.TIC101.scan: should be a number, not true."),
        ({"scan": math.nan}, "loops.TIC101.scan: should be a finite number"),
        ({"pv_range": [100, 0]}, "loops.TIC101.pv_range: should be [low, high]"),
        ({"pv_range": [100]}, "loops.TIC101.pv_range: should be [low, high]"),
        ({"limits": None}, "loops.TIC101.limits: missing. Add it: a table with pv_deviation"),
        ({"connection": "plc1"}, 'loops.TIC101.connection: there is no connection "plc1". Did you mean "plc"?'),
        ({"dialect": "deltav"}, "Choose from deltav-standard, deltav-series."),
        ({"inject": "setpont"}, 'Did you mean "setpoint"?'),
        ({"goal": {"lamda": 3}}, 'loops.TIC101.goal.lamda: unknown key. Did you mean "lambda"?'),
        ({"modes": None}, "modes is missing"),
        ({"modes": {"manual": 1, "auto": 1}}, "loops.TIC101.modes: manual and auto are both 1"),
        ({"tags": TAGS | {"pv": "40001"}}, "loops.TIC101.tags.pv: '40001' is not a Modbus tag"),
        ({"tags": TAGS | {"op": "ir:4:f32"}}, "loops.TIC101.tags.op: ir:4 is an input"),
        ({"tags": TAGS | {"sp": "hr:1:f32"}}, "overlaps loops.TIC101.tags.pv"),
        ({"tags": TAGS | {"mode": "hr:1:bit0"}}, "overlaps loops.TIC101.tags.pv"),
        ({"tags": TAGS | {"ti": "hr:6:f32"}}, "is also this loop's kp"),
        ({"tags": TAGS | {"request_auto": "coil:1"}}, "request bits need three tags"),
        ({"tags": TAGS | {"action": "coil:1"}}, "keeps its action in the sign of the gain"),
        ({"tags": NO_TD, "goal": {"structure": "pid"}}, "loops.TIC101.goal: a PID needs the tag td"),
        ({"dialect": "deltav-series"}, "Add tags.action, or process_gain"),
        ({"dialect": "siemens-pid-compact", "process_gain": "positive"}, "Add tags.mode_pulse"),
        ({"dialect": "openplc"}, "Add tags.manual_op"),
        ({"dialect": "siemens-cont-c"}, "needs tags.manual_op"),
        (
            {"dialect": "eurotherm-3200", "tags": tags(*ROLES, "manual_op", "action"), "inject": "setpoint"},
            "would wear out",
        ),
    ],
)
def test_a_mistake_names_the_key_and_the_fix(changes, message):
    with pytest.raises(InputError) as caught:
        parse_config(document(**changes))
    assert message in str(caught.value)
    assert "several" not in str(caught.value)


def two_loops(second_tags, url="modbus://127.0.0.1:5020", unit=1):
    data = document()
    data["connections"]["other"] = {"url": url, "unit": unit}
    data["loops"]["FIC"] = loop_table(connection="other", tags=tags(*ROLES, start=100) | second_tags)
    return parse_config(data)


def test_two_loops_cannot_share_an_output_however_it_is_spelt():
    with pytest.raises(InputError, match=r"loops\.FIC\.tags\.op: .* is also loops\.TIC101\.tags\.op"):
        two_loops({"op": "HR:0x4:f32"})


def test_loops_may_share_what_a_cascade_or_another_device_shares():
    assert two_loops({"sp": TAGS["op"], "pv": TAGS["pv"]}).loop("FIC").tags.sp == TAGS["op"]
    assert two_loops(TAGS, unit=2).loop("FIC").tags.op == TAGS["op"]
    assert two_loops({"mode": "hr:200:bit0", "permissive": "hr:200:bit1"}).loop("FIC").tags.permissive


def test_a_block_without_derivative_is_tuned_as_pi():
    loop = parse_config(document(tags=NO_TD)).loop("TIC101")
    assert loop.goal.structure == "pi"
    assert loop.to_raw(Gains(2, 10), {}) == {"kp": 2, "ti": 10}
    with pytest.raises(Refusal, match="no td tag"):
        loop.to_raw(Gains(2, 10, 1), {})


def test_a_watchdog_lets_the_setpoint_move_further():
    limits = {"pv_deviation": 3, "op_step": 10, "duration": 60}
    assert preset_loop("ideal").sp_step == 3
    assert preset_loop("ideal", tags=tags(*ROLES, "heartbeat")).sp_step == 30
    assert preset_loop("ideal", limits=limits | {"sp_step": 5}).sp_step == 5


@pytest.mark.parametrize("name", PRESETS)
def test_a_loop_survives_being_stored(name):
    loop = preset_loop(name)
    assert LoopConfig.model_validate_json(loop.model_dump_json()) == loop


def test_a_dialect_of_ones_own_extends_a_preset():
    own = {"a": {"extends": "siemens-cont-c", "filter_time": 0.5}, "b": {"extends": "a", "integral_off": math.inf}}
    loop = parse_config(document(dialect="b", tags=TAGS | {"manual_op": TAGS["op"]}) | {"dialects": own}).loop("TIC101")
    assert (loop.block.filter_time, loop.dialect.checked) == (0.5, "Changed from a in the configuration.")
    assert loop.to_raw(Gains(2, 0, 1), {}) == {"kp": 2, "ti": math.inf, "td": 1000}
    assert LoopConfig.model_validate_json(loop.model_dump_json()) == loop


def test_a_change_of_form_brings_its_own_kind_of_integral():
    own = {"a": {"extends": "ideal", "form": "parallel"}, "b": {"extends": "rockwell-pid-independent", "form": "ideal"}}
    dialects = parse_config(document() | {"dialects": own}).dialects
    assert (dialects["a"].integral, dialects["b"].integral, dialects["b"].form_value) == ("rate", "time", None)


@pytest.mark.parametrize(
    ("dialects", "message"),
    [
        ({"mine": {"extends": "codesis"}}, 'dialects.mine.extends: .* Did you mean "codesys"'),
        ({"mine": {"extends": "mine"}}, "no preset or earlier dialect"),
        ({"mine": {"time_units": "min"}}, 'dialects.mine.time_units: unknown key. Did you mean "time_unit"'),
        ({"ideal": {"time_unit": "min"}}, "a preset has this name"),
        ({"mine": 3}, "dialects.mine: should be a table"),
    ],
)
def test_mistakes_in_a_dialect(dialects, message):
    with pytest.raises(InputError, match=message):
        parse_config(document() | {"dialects": dialects})


@given(st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=30).filter(str.strip))
def test_a_name_is_any_text(name):
    for text in (name, '<b>"x"</b>'):
        assert parse_config(document() | {"loops": {text: loop_table()}}).loop(text).name == text


def places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*path, key))


RICH = document(goal={"ms": 1.4}, dialect="mine") | {
    "state_dir": "state",
    "server": {"listen": "[::1]:80"},
    "dialects": {"mine": {"extends": "series", "ranges": {"ti": [1, 99]}, "integral_off": 0}},
}
JUNK = st.recursive(
    st.booleans() | st.integers() | st.just(10**400) | st.floats() | st.text(max_size=8) | st.dates() | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=4,
)


@settings(max_examples=250)
@given(st.sampled_from(list(places(RICH))[1:]), JUNK)
def test_any_value_anywhere_loads_or_is_named(path, junk):
    data = node = copy.deepcopy(RICH)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = junk
    try:
        config = parse_config(data)
    except InputError as error:
        assert any(str(key) in str(error) for key in (*path, "dialect", "connection"))
    else:
        assert all(0 < loop.scan < math.inf and loop.pv_range[0] < loop.pv_range[1] for loop in config.loops.values())


def test_a_thousand_loops_share_one_permissive():
    loops = {
        f"L{number}": loop_table(tags=tags(*ROLES, start=14 * number) | {"permissive": "coil:0"})
        for number in range(1000)
    }
    assert parse_config(document() | {"loops": loops}).loop("L999").tags.pv == "hr:13986:f32"
