"""A real PLC's scan races with our writes. That must neither abort a run nor hide a PLC that does not obey."""

import asyncio

import pytest

from autotuner.loop.live import LiveLoop
from autotuner.model.gains import Gains
from autotuner.runs.tuning import tune
from sim import run_simulated
from tests.runs.rig import NAME, SCAN, START, Rig, scripted
from tests.runs.sloppy_plc import SloppyPlc


def tune_sloppy(seed, inject="output", **quirks):
    with Rig(tuner={"inject": inject}) as rig:
        plc = SloppyPlc(rig.config, seed, **quirks)

        async def main():
            scanning = asyncio.ensure_future(plc.run())
            await asyncio.sleep(10 * SCAN)
            method = scripted(gains=Gains(1.5, 8.0))
            result = await tune(rig.station, LiveLoop(NAME, rig.config, plc), method, apply=True)
            await asyncio.sleep(5 * SCAN)
            scanning.cancel()
            return result

        return run_simulated(main()), plc.values


@pytest.mark.parametrize(
    "quirks",
    [
        {},
        {"noise": 0.0},
        {"stale": 1.5 * SCAN},
        {"stale": 4 * SCAN},
        {"echo": True},
        {"tracks": True},
        {"tracks": True, "stale": SCAN},
        {"inject": "setpoint", "stale": 2 * SCAN},
    ],
    ids=str,
)
def test_late_scans_and_stale_reads_abort_nothing(quirks):
    for seed in range(15):
        result, plc = tune_sloppy(seed, **quirks)
        assert (result.status, result.reason) == ("applied", None), seed
        assert (plc["mode"], plc["sp"], plc["kp"], plc["ti"]) == (1, 50, 1.5, 8), seed


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_a_block_that_shows_manual_and_runs_its_pid_is_named_and_set_back(noise):
    for seed in range(15):
        result, plc = tune_sloppy(seed, deaf=True, noise=noise)
        assert (result.status, result.exit_code, plc["mode"]) == ("aborted", 3, 1), seed
        assert "overwrites OP" in result.reason
        assert result.experiment.seconds < 40 * SCAN


def test_a_gain_that_the_plc_clamps_brings_the_old_set_back_whole():
    for seed in range(5):
        result, plc = tune_sloppy(seed, limits={"kp": 1.0})
        assert "turned kp = 1.5 into 1" in result.reason
        assert (plc["kp"], plc["ti"], plc["mode"]) == (START["kp"], START["ti"], 1)
