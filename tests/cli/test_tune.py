"""The whole job, on the wire and in real time."""

import asyncio
import json
import os
import signal
import subprocess
import sys

import pytest

from autotuner.runs.stopping import call_off
from tests.cli.plant_floor import BEST, LOOPS, judge, plant_floor

pytestmark = pytest.mark.wire
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
# So slow that a test is still under way when it is cut.
SLOW = {"TIC101": {"plant": {"num": [1], "den": [60, 1], "delay": 20}, "start": {"kp": 0.25, "ti": 60}}}
AS_FOUND = {"mode": 1, "sp": 50, "kp": 0.25, "ti": 60, "td": 0}


async def is_as_found(floor):
    registers = await floor.registers("TIC101")
    return AS_FOUND.items() <= registers.items() and abs(registers["op"] - 50) < 0.5


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
async def test_the_plc_ends_in_automatic_with_good_gains(tmp_path, protocol):
    async with plant_floor(tmp_path, protocol) as floor:
        outcomes = await asyncio.gather(*(floor.run("tune", name, "--apply") for name in LOOPS))
        for name, (code, result, log) in zip(LOOPS, outcomes, strict=True):
            assert (code, result["status"]) == (0, "applied"), log
            assert f"loop={name} run={result['run']}" in log
            registers = await floor.registers(name)
            gains = {role: registers[role] for role in ("kp", "ti", "td")}
            assert gains == pytest.approx(result["gains"], rel=1e-14)  # ti has been through its reciprocal
            assert (registers["mode"], registers["sp"]) == (1, 50)
            stable, peak, iae = judge(name, **gains)
            assert stable
            assert peak <= 1.5
            assert iae <= 1.25 * judge(name, *BEST[name])[2]
            assert floor.plc[name].pv_peak <= 3

        code, result, _ = await floor.run("rollback", "TIC101")
        registers = await floor.registers("TIC101")
        assert (code, result["status"]) == (0, "rolled_back")
        assert (registers["kp"], registers["ti"], registers["td"], registers["mode"]) == (pytest.approx(0.3), 4, 0, 1)


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_a_signal_restores_the_loop_and_exits_with_3(tmp_path, number):
    async with plant_floor(tmp_path, loops=SLOW) as floor:
        process = await floor.start("tune", "TIC101", "--apply", "--json", start_new_session=True)
        await floor.until_testing("TIC101")
        for _ in range(3):  # to the whole group, and impatiently, as a terminal would
            os.killpg(process.pid, number)
            await asyncio.sleep(0.02)
        code, result, _ = await floor.finish(process)
        assert (code, result["status"]) == (3, "aborted")
        assert "interrupted" in result["reason"]
        assert await is_as_found(floor)


async def test_after_a_kill_recover_restores_the_loop_and_the_run_is_on_record(tmp_path):
    async with plant_floor(tmp_path, loops=SLOW) as floor:
        process = await floor.start("tune", "TIC101", "--json")
        await floor.until_testing("TIC101")
        process.kill()
        await floor.finish(process)
        assert (await floor.registers("TIC101"))["mode"] == 0

        code, done, _ = await floor.run("recover")
        assert (code, done[0]["loop"]) == (0, "TIC101")
        assert await is_as_found(floor)
        assert [run["status"] for run in (await floor.run("runs"))[1]] == ["aborted"]


async def test_a_live_run_keeps_its_loop_until_it_is_aborted_from_another_terminal(tmp_path):
    async with plant_floor(tmp_path, loops=SLOW) as floor:
        process = await floor.start("tune", "TIC101", "--json")
        await floor.until_testing("TIC101")
        (code, second, _), (_, recovered, _) = await asyncio.gather(floor.run("tune", "TIC101"), floor.run("recover"))
        assert (code, second["status"], recovered) == (3, "refused", [])
        assert "Another run" in second["reason"]
        assert floor.plc["TIC101"].mode == "manual"

        code, stopped, _ = await floor.run("abort", "TIC101")
        assert (code, stopped[0]["status"]) == (0, "aborted")
        assert await is_as_found(floor)
        assert (await floor.finish(process))[0] == 3


async def test_abort_stops_a_tune_that_is_still_starting_and_no_later_one(tmp_path):
    async with plant_floor(tmp_path, loops=SLOW) as floor:
        process = await floor.start("tune", "TIC101", "--json")
        # The store is made before the slow imports and the kernels.
        while not (tmp_path / "state").exists():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        call_off(tmp_path / "state", "TIC101")
        code, result, _ = await floor.finish(process)
        assert (code, list(floor.plc.writes)) == (3, [])
        assert "autotuner abort" in result["reason"]

        assert await floor.run("abort", "TIC101") == (0, [], "")
        process = await floor.start("tune", "TIC101", "--json")
        await floor.until_testing("TIC101")
        process.terminate()
        assert "autotuner abort" not in (await floor.finish(process))[1]["reason"]


def test_the_demo_writes_gains_and_leaves_a_report(tmp_path):
    line = [sys.executable, "-m", "autotuner", "demo", "--json"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["status"] == "applied"
    assert result["run"] in (tmp_path / "autotuner-demo" / "report.html").read_text(encoding="utf-8")
