import asyncio
from typing import get_args

import control
import numpy as np
import pytest

from autotuner.loop.config.file import parse_config
from sim import MemoryLink, Plc, run_simulated, tuner_configuration
from sim.scenario import Dialect
from tests.sim.rigs import plc_with, put, scenario

DIALECTS = get_args(Dialect)
WIDE = {"pv_range": [0, 400], "op_range": [0, 200]}
DEAF = {"num": [0]}


def load_response(controller, scan, times):
    plant = control.c2d(control.tf(2, [10, 1]), scan) * control.tf(1, [1, 0, 0, 0, 0], scan)
    return control.step_response(control.feedback(control.ss(plant), control.ss(controller)), times).outputs


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("sign", [1, -1])
def test_each_block_runs_its_own_equation(dialect, sign):
    kp, ti, td, h = 0.8, 9, 2, 0.5
    plant = {"num": [2 * sign], "den": [10, 1], "delay": 2}
    plc = plc_with(dialect=dialect, plant=plant, start={"kp": kp * sign, "ti": ti, "td": td}, loads=[[0, 1]], **WIDE)
    plc.run_for(60)
    z = control.tf([1, 0], 1, h)
    s = (z - 1) / (z * h)
    lag = {"ideal": td / 10, "parallel": td / 10, "eurotherm-3200": td / 10, "siemens-pid-compact": td / 5}
    lag |= {"siemens-cont-c": 2, "deltav-standard": td / 8}
    if "series" in dialect:
        share = 1 / 10 if dialect == "series" else 1 / 8
        controller = kp * 2 / 3 * (1 + 1 / (6 * s)) * (1 + 3 * s) / (1 + 3 * share * s)
    elif dialect == "openplc":
        controller = kp * (1 + 1 / (ti * s) + td * control.tf([3, 1, -1, -3], [10 * h, 0, 0, 0], h))
    else:
        controller = kp * (1 + 1 / (ti * s) + td * s / (1 + lag.get(dialect, 0) * s))
    trend = plc["A"].trend()
    assert sign * (trend.pv - 200) == pytest.approx(load_response(controller, h, trend.time), abs=1e-5)


@pytest.mark.parametrize(
    ("dialect", "registers"),
    [
        ("parallel", {"kp": -2, "ti": -2 / 30, "td": -12}),
        ("siemens-pid-compact", {"kp": 1, "ti": 30, "td": 6, "action": 1, "actual_mode": 3}),
        ("siemens-cont-c", {"kp": -2, "ti": 30_000, "td": 6000, "mode": 0}),
        ("rockwell-pid-independent", {"kp": 4, "ti": 4 / 30, "td": 24, "action": 1, "form": 0}),
        ("rockwell-pid-dependent", {"kp": 4, "ti": 0.5, "td": 0.1, "form": 1}),
        ("rockwell-pide-independent", {"kp": 4, "ti": 8, "td": 0.4}),
        ("deltav-standard", {"kp": 4, "ti": 30, "td": 6, "mode": 8}),
        ("openplc", {"kp": 2, "ti": 30, "td": 6}),
        ("eurotherm-3200", {"kp": 100, "ti": 30, "td": 6, "action": 1}),
    ],
)
def test_registers_are_in_the_makers_units(dialect, registers):
    values = plc_with(dialect=dialect, start={"kp": -2, "ti": 30, "td": 6}, **WIDE)["A"].values
    assert {role: values[role] for role in registers} == pytest.approx(registers)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_matching_configuration_reads_the_gains_and_changes_the_mode(dialect):
    ranges = {"pv_range": [0, 400], "op_range": [-100, 100], "op": 30}
    plan = scenario(dialect=dialect, plant={"num": [-1], "den": [9, 1]}, start={"kp": -2, "ti": 30, "td": 6}, **ranges)
    loop = parse_config(tuner_configuration(plan)).loop("A")
    tags = loop.tags.by_role()

    async def main():
        plc = Plc(plan)
        link = MemoryLink(plc)

        async def read():
            return {role: got.value for role, got in zip(tags, await link.read(list(tags.values())), strict=True)}

        gains = loop.to_gains(await read())
        assert [gains.kp, gains.ti, gains.td] == pytest.approx([-2, 30, 6], rel=1e-6)
        for mode, writes in (("manual", [loop.manual_write(30, await read())]), ("auto", [])):
            for write in [*writes, *loop.mode_writes(mode)]:
                await link.write(tags[write.role], write.value)
                await asyncio.sleep(write.wait)
            await asyncio.sleep(2)
            assert plc["A"].mode == loop.mode_of(await read()) == mode
        assert plc["A"].op_peak < 1e-4

    run_simulated(main())


@pytest.mark.parametrize(
    ("dialect", "after"),
    [
        ("ideal", 36),
        ("oscat-ctrl-pid", 36),
        ("rockwell-pide-dependent", 35),
        ("codesys", 35),
        ("oscat-ft-pid", 70),
        ("openplc", 70),
    ],
)
def test_doubling_the_gain_in_automatic(dialect, after):
    plc = plc_with(dialect=dialect, plant=DEAF, start={"kp": 1, "ti": 1e6}, op=34)
    put(plc, sp=51)
    plc.run_for(5)
    put(plc, kp=2 * plc["A"].values["kp"])
    plc.run_for(1)
    assert plc["A"].op == pytest.approx(after, abs=1e-3)


def test_codesys_takes_new_gains_through_manual():
    plc = plc_with(dialect="codesys", plant=DEAF, start={"kp": 1})
    put(plc, kp=3, manual_op=50, mode=1)
    plc.run_for(1)
    put(plc, mode=0, sp=51)
    plc.run_for(1)
    assert plc["A"].op == 53


@pytest.mark.parametrize(
    ("dialect", "manual", "back"),
    [("siemens-cont-c", 0, 0), ("rockwell-pid-dependent", 50, 50), ("oscat-ctrl-pid", 0, 50)],
)
def test_manual_without_loading_the_manual_value(dialect, manual, back):
    plc = plc_with(dialect=dialect, plant=DEAF)
    for mode, op in ((1, manual), (0, back)):
        put(plc, mode=mode)
        plc.run_for(1)
        assert plc["A"].op == op


def test_a_mode_pulse_must_be_seen_by_a_scan():
    plc = plc_with(dialect="siemens-pid-compact")
    put(plc, mode=4, mode_pulse=1)
    put(plc, mode_pulse=0)
    plc.run_for(2)
    assert plc["A"].values["actual_mode"] == 3
    put(plc, mode_pulse=1)
    plc.run_for(0.5)
    assert plc["A"].values["actual_mode"] == 4


def test_actual_mode_lags_the_target():
    plc = plc_with(dialect="deltav-standard")
    put(plc, mode=16)
    for actual in (8, 16):
        plc.run_for(0.5)
        assert plc["A"].values["actual_mode"] == actual


def test_the_reference_block_does_not_wind_up():
    plc = plc_with(plant=DEAF, op_range=[0, 27648], start={"kp": 200, "ti": 10})
    put(plc, sp=60)
    plc.run_for(1000)
    assert plc["A"].op == 27648
    put(plc, sp=50)
    plc.run_for(0.5)
    assert plc["A"].op == pytest.approx(27648 - 2000)


def test_the_iec_block_with_no_integral_time_gives_nan_and_the_valve_holds():
    plc = plc_with(dialect="openplc")
    put(plc, ti=0)
    plc.run_for(5)
    assert np.isnan(plc["A"].values["op"])
    assert plc["A"].true_pv == pytest.approx(50)


def test_wear_is_counted():
    plc = plc_with(dialect="eurotherm-3200")
    for sp in (51, 52, 53):
        put(plc, sp=sp, op=50)
    assert plc["A"].wear == {"sp": 3}
