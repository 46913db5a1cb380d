"""The soft controller as a process of its own, over Modbus TCP in real time."""

import asyncio
import json
import signal
import sys

import numpy as np
import pytest

from tests.cli.plant_floor import plant_floor

NAME, PLANT = "TIC101", {"num": [1.5], "den": [0.5, 1], "delay": 0.2}
LOOPS = {NAME: {"plant": PLANT, "scan": 0.1, "start": {"kp": 0.3, "ti": 0.6}, "watchdog": 1.5}}


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


@pytest.mark.wire
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("blow", ["SIGKILL", "SIGTERM"])
async def test_a_signal_leaves_the_loop_on_the_plcs_pid_at_the_new_setpoint(tmp_path, blow):
    case = tmp_path / "case.json"
    case.write_text(json.dumps({"plant": PLANT, "goal": {"ms": 2}}))
    async with plant_floor(tmp_path, loops=LOOPS) as floor:
        plc, process = floor.plc, await floor.start("control", NAME, "--case", case, "--scan", 0.2, "--json")
        await until(lambda: plc[NAME].mode == "manual" or process.returncode is not None)
        await asyncio.sleep(0.5)
        plc.inject("operator", tag="sp", value=56)
        await until(lambda: abs(plc[NAME].true_pv - 56) < 0.2 or process.returncode is not None)
        assert (plc[NAME].mode, process.returncode) == ("manual", None)
        struck = plc.now()
        process.send_signal(getattr(signal, blow))
        code, result, _ = await floor.finish(process)
        await until(lambda: plc[NAME].mode == "auto")
        await asyncio.sleep(0.5)
        trend = plc[NAME].trend()
        assert (plc[NAME].mode, plc[NAME].values["sp"]) == ("auto", 56)
        assert abs(np.array(trend.op)[trend.time >= struck] - 54).max() < 0.5
        if blow == "SIGTERM":
            assert (code, result["status"], plc[NAME].watchdog.trips) == (3, "aborted", 0)
        else:
            assert (code, plc[NAME].watchdog.trips) == (-signal.SIGKILL, 1)
            assert (await floor.run("recover"))[0] == 0
            assert (plc[NAME].mode, plc[NAME].values["heartbeat"]) == ("auto", 0)
