import asyncio
import json
import math
import random
import struct

import pytest

from autotuner.loop.commissioning.check import check
from autotuner.loop.config.file import parse_config
from autotuner.loop.dialect.presets import PRESETS
from drivers.link import LinkDown, Reading, TagError
from drivers.modbus.codec import decode, encode
from drivers.modbus.tags import parse_tag
from sim import MemoryLink, Plc, Scenario, run_simulated, tuner_configuration
from tests.loop.configs import loop_table

FLOATS = ("pv", "sp", "op", "kp", "ti", "td")
USUAL = {"pv": 50.0, "sp": 50.0, "op": 35.0, "kp": 0.4, "ti": 30.0, "td": 0.0}


def layout(start=10):
    return {role: f"hr:{start + 2 * n}:f32" for n, role in enumerate(FLOATS)} | {"mode": f"hr:{start + 12}:u16"}


class Device:
    """Holding registers 0 to 99, with a loop's floats from 10 and its mode at 22. It has no `write`."""

    def __init__(self, order="ABCD", noise=0.1, mode=1, words=None, latency=0.001, **values):
        self.order, self.noise, self.latency = order, noise, latency
        self.values, self.words = USUAL | values, {22: mode} | (words or {})
        self.chance = random.Random(1)

    def link(self, settings):
        self.byte_order = settings.byte_order
        return self

    async def connect(self):
        pass

    async def read(self, tags):
        await asyncio.sleep(self.latency)
        memory = [0] * 100
        for n, role in enumerate(FLOATS):
            big = struct.pack(">f", self.values[role] + self.chance.gauss(0, self.noise) * (role in ("pv", "op")))
            memory[10 + 2 * n : 12 + 2 * n] = struct.unpack(">HH", bytes(big["ABCD".index(x)] for x in self.order))
        for address, word in self.words.items():
            memory[address] = word
        parsed = [parse_tag(tag, self.byte_order) for tag in tags]
        if any(tag.table != "hr" or tag.address + tag.count > 100 for tag in parsed):
            raise TagError("There is no such address.")
        return [Reading.of(decode(tag, memory[tag.address : tag.address + tag.count]), 0.0) for tag in parsed]

    async def representable(self, tag, value):
        return decode(parse_tag(tag), encode(parse_tag(tag), value))


def checked(device, byte_order="ABCD", tags=None, **changes):
    connection = {"url": "modbus://127.0.0.1", "byte_order": byte_order}
    loop = loop_table(tags=layout() | (tags or {}), **changes)
    config = parse_config({"connections": {"plc": connection}, "loops": {"TIC101": loop}})
    return run_simulated(check(config, None, device.link)).loops["TIC101"]


def complaints(entry):
    return [finding for finding in entry.findings if finding.kind != "no_heartbeat"]


def any_loop(seed):
    chance = random.Random(seed)
    sp = round(chance.uniform(5, 95), chance.choice([0, 1]))
    kp, ti = (float(f"{10 ** chance.uniform(*powers):.{chance.choice([1, 2, 7])}g}") for powers in ((-2, 2), (0, 3)))
    return {
        "noise": chance.choice([0, 0.1]),
        "mode": chance.choice([0, 1, 1]),
        "pv": sp + chance.choice([0, chance.gauss(0, 1)]),
        "sp": sp,
        "op": chance.choice([0, 100, chance.uniform(0, 100), chance.uniform(0, 100)]),
        "kp": kp * chance.choice([1, -1]),
        "ti": ti,
        "td": chance.choice([0, ti / 5]),
    }


@pytest.mark.parametrize("dialect", PRESETS)
def test_every_preset_passes_and_shows_the_plcs_gains(dialect):
    start = {"kp": 0.5, "ti": 30, "td": 0}
    loop = {"plant": {"num": [1], "den": [10, 1], "delay": 2}, "scan": 0.5, "start": start, "dialect": dialect}
    scenario = Scenario.model_validate({"loops": {"L": loop | {"noise": {"sigma": 0.1}, "watchdog": 5}}})
    plc = Plc(scenario)
    result = run_simulated(check(parse_config(tuner_configuration(scenario)), "L", lambda _: MemoryLink(plc)))
    entry = result.loops["L"]
    assert (result.exit_code, entry.findings, entry.mode, list(plc.writes)) == (0, [], "auto", [])
    assert entry.gains.as_dict() == pytest.approx(start, rel=1e-3)


def test_no_false_alarm_on_correct_configurations():
    for seed in range(200):
        order = ("ABCD", "CDAB", "BADC", "DCBA")[seed % 4]
        assert complaints(checked(Device(order, **any_loop(seed)), order)) == [], seed


@pytest.mark.parametrize("values", [{"pv": -2.0}, {"pv": 104.0}, {"ti": 0.0}, {"pv": 1e-40}])
def test_odd_but_healthy_values_are_no_error(values):
    assert checked(Device(noise=0, **values)).exit_code == 0


@pytest.mark.parametrize("order", ["CDAB", "BADC", "DCBA"])
def test_the_true_byte_order_is_named(order):
    for seed in range(30):
        (finding,) = complaints(checked(Device(order, **any_loop(seed))))
        assert (finding.level, finding.kind) == ("error", "byte_order"), seed
        assert f'byte_order = "{order}"' in finding.message, seed


@pytest.mark.parametrize("order", ["ABCD", "CDAB"])
@pytest.mark.parametrize(("start", "advice"), [(11, "subtract 1"), (9, "add 1"), (40011, "40001 is hr:0")])
def test_shifted_addresses_are_named(order, start, advice):
    for seed in range(30):
        (finding,) = complaints(checked(Device(order, **any_loop(seed)), order, layout(start)))
        assert finding.level == "error", seed
        assert advice in finding.message, seed


@pytest.mark.parametrize(
    ("words", "tags", "kind", "mend"),
    [
        ({}, {"pv": "hr:10:u16"}, "type", '"hr:10:f32"'),
        ({}, {"kp": "hr:16:i32"}, "type", '"hr:16:f32" reads 0.4'),
        ({}, {"kp": "hr:16:u16"}, "type", '"hr:16:f32" reads 0.4'),
        ({}, {"ti": "hr:18:u16"}, "type", '"hr:18:f32" reads 30'),
        ({}, {"mode": "hr:22:f32"}, "type", '"hr:22:i16" reads 1'),
        ({}, {"pv": "ir:10:f32"}, "address", '"hr:10:f32"'),
        ({22: 256}, {}, "byte_order", '"hr:22:u16:BA" reads 1'),
        ({50: 0, 51: 0x4248}, {"sp": "hr:50:f32"}, "byte_order", '"hr:50:f32:CDAB" reads 50'),
        ({50: 0x3ECC, 51: 0xCCCD}, {"kp": "hr:51:f32"}, "address", '"hr:50:f32" reads 0.4'),
        ({50: 0xFFF6}, {"pv": "hr:50:u16*0.1"}, "type", '"hr:50:i16*0.1" reads -1'),
        ({50: 500}, {"pv": "hr:50:i16"}, "value", "scale it"),
        ({}, {"td": "hr:500:f32"}, "unreadable", "no such address"),
        ({}, {"heartbeat": "hr:50:bit0"}, "type", "holds 0 or 1"),
    ],
)
def test_one_wrong_tag_is_named_with_its_mend(words, tags, kind, mend):
    entry = checked(Device(words=words), tags=tags)
    (finding,) = complaints(entry)
    assert (entry.exit_code, finding.kind, finding.role) == (2, kind, next(iter(tags), "mode"))
    assert mend in finding.message


def test_unused_memory_does_not_pass():
    (finding,) = complaints(checked(Device(), tags=layout(60)))
    assert (finding.level, finding.kind) == ("error", "address")


def test_a_nan_is_an_error_and_stays_out_of_the_json():
    entry = checked(Device(pv=math.nan))
    assert entry.exit_code == 2
    assert json.loads(json.dumps(entry.summary(), allow_nan=False))["tags"]["pv"]["value"] is None


@pytest.mark.parametrize(
    ("device", "changes", "kind"),
    [
        (Device(latency=0.3), {}, "slow_link"),
        (Device(mode=2), {}, "mode"),
        (Device(), {"tags": {"permissive": "hr:50:bit0"}}, "permissive"),
        (Device(words={50: 2}), {"tags": {"kp": "hr:50:u16"}}, "resolution"),
    ],
)
def test_warnings_leave_the_exit_code_alone(device, changes, kind):
    entry = checked(device, **changes)
    assert ([finding.kind for finding in complaints(entry)], entry.exit_code) == ([kind], 0)


def test_a_link_just_fast_enough_passes_and_its_round_trip_is_shown():
    entry = checked(Device(latency=0.24))
    assert (complaints(entry), entry.round_trip) == ([], pytest.approx(0.24))


@pytest.mark.parametrize(("inject", "left"), [("output", "manual with OP up to 10"), ("setpoint", "SP up to 3")])
def test_without_a_heartbeat_the_warning_says_what_would_be_left(inject, left):
    (finding,) = checked(Device(), inject=inject).findings
    assert left in finding.message


def test_a_form_bit_that_contradicts_the_dialect_is_an_error():
    tags = {"form": "hr:50:bit0", "action": "hr:50:bit1", "manual_op": "hr:52:f32"}
    (finding,) = complaints(checked(Device(), tags=tags, dialect="rockwell-pid-dependent"))
    assert (finding.level, finding.kind) == ("error", "dialect")


def test_a_dead_device_is_tried_once_for_all_its_loops():
    class Dead(Device):
        attempts = 0

        async def read(self, tags):
            self.attempts += 1
            raise LinkDown("No answer.")

    loops = {f"L{n}": loop_table(tags=layout(20 * n)) for n in range(5)}
    config, device = parse_config({"connections": {"plc": {"url": "modbus://127.0.0.1"}}, "loops": loops}), Dead()
    result = run_simulated(check(config, None, device.link))
    assert (result.exit_code, device.attempts, result.connections) == (4, 1, {"plc": "No answer."})
