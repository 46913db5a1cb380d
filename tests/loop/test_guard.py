"""Limits, bad PVs and the ways out, on the simulated PLC."""

import asyncio
import math

import numpy as np
import pytest

from autotuner.errors import NeedsAttention, Refusal
from autotuner.experiments.method import Move
from autotuner.loop.handle import Handle
from autotuner.runs.tuning import tune
from tests.runs.rig import LISTEN, MID_TEST, OFFSETS, SCAN, Rig, Tripwire, fill_the_disk, scripted

NOISE = {"sigma": 0.05, "resolution": 0.01}
SETPOINT = {"inject": "setpoint"}


def test_without_apply_the_loop_ends_as_it_was_found():
    with Rig() as rig:
        result = rig.tune()
        assert (result.status, result.exit_code) == ("proposed", 0)
        assert rig.is_as_found()
        assert [(w.role, w.value) for w in rig.written()][:3] == [("mode", 0), ("op", 54), ("op", 46)]
        assert [(w.role, w.value) for w in rig.written()][-2:] == [("op", 50), ("mode", 1)]
        assert result.experiment.seconds == pytest.approx((LISTEN + len(OFFSETS) + 2) * SCAN, abs=SCAN)
        assert result.experiment.op_peak == 4
        assert result.experiment.pv_peak == pytest.approx(4 * (1 - math.exp(-13 * SCAN / 10)), rel=0.01)


@pytest.mark.parametrize(("start", "lowest", "highest"), [(50, 40, 60), (96, 86, 100), (3, 0, 13)])
def test_moves_are_clipped_to_op_step_and_op_range(start, lowest, highest):
    with Rig(op=start) as rig:
        rig.tune(scripted([500, 500, -500, -500]))
        values = [write.value for write in rig.written("op")]
        assert lowest <= min(values) <= lowest + 0.05
        assert highest - 0.05 <= max(values) <= highest


def test_the_pv_limit_stops_the_test():
    with Rig() as rig:
        result = rig.tune(scripted([10] * 200))
        assert (result.status, result.exit_code, result.gains) == ("aborted", 3, None)
        assert "beyond the limit of 3" in result.reason
        assert rig.is_as_found()
        crossing = LISTEN * SCAN + 2 - 10 * math.log(1 - 3 / 10)
        assert rig.written("op")[-1].time <= crossing + 4 * SCAN


def test_the_time_limit_includes_the_hand_back():
    with Rig(tuner={"limits": {"duration": 20}}) as rig:
        result = rig.tune(scripted([1] * 1000))
        assert "time limit of 20 s" in result.reason
        assert 18 < result.experiment.seconds <= 20
        assert rig.is_as_found()


@pytest.mark.parametrize("inject", ["output", "setpoint"])
def test_spikes_do_not_stop_a_run(inject):
    for seed in range(10):
        with Rig(seed, noise=NOISE | {"spike_rate": 0.03, "spike_size": 15}, tuner={"inject": inject}) as rig:
            result = rig.tune(scripted(OFFSETS * 8))
            assert result.status == "proposed", result.reason
            assert result.experiment.pv_peak == pytest.approx(rig.loop.pv_peak, abs=0.3)


def test_setpoint_injection_stays_in_automatic_and_keeps_the_kick_within_op_step():
    with Rig(start={"kp": 5, "ti": 50}, tuner=SETPOINT) as rig:
        rig.tune(scripted([6, 6, -6, -6]))
        assert {write.role for write in rig.written()} == {"sp"}
        assert 9 < rig.loop.op_peak <= 10.1
        assert rig.is_as_found()


def test_setpoint_injection_stops_when_op_winds_past_op_step():
    slow = {"num": [0.01], "den": [10, 1], "delay": 2}
    with Rig(plant=slow, start={"kp": 1, "ti": 2}, tuner=SETPOINT) as rig:
        result = rig.tune(scripted([4] * 400))
        assert "OP moved" in result.reason
        assert rig.loop.op_peak < 11
        assert rig.is_as_found()


@pytest.mark.parametrize(
    ("fault", "words", "scans"),
    [
        ("pv_nan", "PV has bad quality", 8),
        ("pv_bad_quality", "BadSensorFailure", 8),
        ("pv_out_of_range", "out of pv_range", 8),
        ("pv_frozen", "PV is frozen", 15),
        ("permissive_lost", "permission", 2),
    ],
)
def test_a_fault_in_mid_test_is_named_and_bounded(fault, words, scans):
    with Rig(noise=NOISE, permissive=True) as rig:
        rig.plc.inject(fault, at=10)
        result = rig.tune(scripted(OFFSETS * 3, listen=16))
        assert (result.status, result.exit_code) == ("aborted", 3)
        assert words in result.reason
        assert rig.written("op")[-1].time <= 10 + scans * SCAN
        assert rig.is_as_found()


def test_a_noise_free_pv_that_stops_dead_is_frozen():
    with Rig() as rig:
        rig.plc.inject("pv_frozen", at=25)
        assert "PV is frozen" in rig.tune(scripted([2] * 60 + [-2] * 200)).reason


@pytest.mark.parametrize(
    "noise", [{}, {"resolution": 0.1}, {"sigma": 0.02, "resolution": 0.1}, {"sigma": 0.02, "report_on_change": 0.1}]
)
def test_a_steady_pv_and_a_long_dead_time_are_not_frozen(noise):
    plant = {"num": [1], "den": [2, 1], "delay": 30}
    with Rig(plant=plant, noise=noise, start={"kp": 0.1, "ti": 30}) as rig:
        result = rig.tune(scripted(([2.05] * 300 + [-2] * 300) * 2, plant=plant, listen=200))
        assert result.status in ("proposed", "kept"), result.reason


@pytest.mark.parametrize(
    "noise", [{"sigma": 0.1, "report_on_change": 0.1}, {"sigma": 0.06, "resolution": 0.1}], ids=str
)
def test_noise_that_often_repeats_a_value_is_not_frozen(noise):
    for seed in range(10):
        with Rig(seed, noise=noise) as rig:
            assert rig.tune(scripted([1] * 1000, listen=16)).status == "proposed", seed


def test_manual_op_may_be_the_op_tag():
    with Rig(tuner={"tags": {"manual_op": "hr:4:f32"}}) as rig:
        assert rig.tune(apply=True).status == "applied"


def test_one_bad_reading_is_a_missed_sample():
    with Rig() as rig:
        rig.plc.inject("pv_nan", at=MID_TEST, duration=2 * SCAN)
        result = rig.tune()
        assert result.status == "proposed"
        assert np.isfinite(result.record.pv).all()


@pytest.mark.parametrize("dialect", ["ideal", "deltav-standard", "siemens-pid-compact", "rockwell-pide-dependent"])
def test_an_ignored_request_for_manual_is_withdrawn(dialect):
    with Rig(dialect=dialect) as rig:
        rig.plc.inject("manual_ignored")
        assert "ignored the request for manual" in rig.tune().reason
        rig.plc.clear_faults()
        rig.plc.run_for(5)
        assert rig.is_as_found()


@pytest.mark.parametrize("manual_op", [False, True])
def test_a_program_that_forces_op_is_named(manual_op):
    with Rig(manual_op=manual_op) as rig:
        rig.plc.inject("op_overwritten")
        assert "overwrites OP" in rig.tune(scripted([4] * 100)).reason
        assert rig.is_as_found()


def test_a_short_silence_is_ridden_out_and_a_long_one_restored_afterwards(caplog):
    with Rig() as rig:
        rig.plc.inject("link_lost", at=MID_TEST, duration=0.6)
        assert rig.tune().status == "proposed"
    with Rig() as rig:
        rig.plc.inject("link_lost", at=MID_TEST, duration=20)
        result = rig.tune()
        assert (result.status, result.exit_code) == ("aborted", 3)
        assert rig.is_as_found()
        assert any(record.levelname == "CRITICAL" and record.run == result.run for record in caplog.records)


def test_a_link_that_stays_lost_calls_a_person_and_says_what_to_set():
    with Rig() as rig:
        rig.plc.inject("link_lost", at=MID_TEST)
        result = rig.tune()
        assert result.exit_code == 4
        assert "set OP to 50, the mode to automatic" in result.reason
        assert rig.plc.now() < MID_TEST + 40


def test_an_unreachable_plc_starts_no_run():
    with Rig() as rig:
        rig.plc.inject("link_lost")
        with pytest.raises(NeedsAttention, match="unreachable"):
            rig.tune()
        assert not rig.station.store.runs()


def test_a_restart_that_comes_up_in_manual_needs_a_person():
    with Rig() as rig:
        rig.plc.inject("link_lost", at=MID_TEST, duration=8)
        rig.plc.inject("operator", tag="op", value=0, at=MID_TEST + 4)
        result = rig.tune()
        assert (result.exit_code, rig.loop.mode, rig.loop.op) == (4, "manual", 0)


def test_the_heartbeat_arms_the_watchdog_for_the_test_only():
    with Rig(watchdog=1) as rig:
        result = rig.tune(apply=True)
        assert (result.status, result.warnings) == ("applied", ())
        rig.plc.run_for(10)
        assert (rig.loop.watchdog.trips, rig.loop.values["heartbeat"]) == (0, 0)
        assert rig.plc.writes[0].role == "heartbeat"
    with Rig() as rig:
        assert "no heartbeat" in rig.tune().warnings[0]


def test_a_full_disk_stops_the_test_and_never_the_restoring():
    with Rig() as rig:
        Tripwire(rig, lambda: fill_the_disk(rig.station), write=2)
        result = rig.tune()
        assert "journal cannot be written" in result.reason
        assert [(w.role, w.value) for w in rig.written()] == [("mode", 0), ("op", 54), ("op", 50), ("mode", 1)]


def test_a_method_that_fails_or_refuses_leaves_the_loop_as_found():
    def failing(error):
        def method(brief, workers):
            yield from (Move("moving", 3.0) for _ in range(5))
            raise error

        return method

    for error, status, words in ((Refusal("No."), "refused", "No."), (ZeroDivisionError(), "aborted", "a bug")):
        with Rig() as rig:
            result = rig.tune(failing(error))
            assert result.status == status
            assert words in result.reason
            assert rig.is_as_found()
    with Rig() as rig:
        assert rig.tune(scripted([3.0, math.nan])).status == "aborted"
        assert rig.is_as_found()


def test_an_abort_does_not_wait_for_a_slow_scan():
    with Rig(scan=60, plant={"num": [1], "den": [3000, 1], "delay": 600}, start={"kp": 0.5, "ti": 4000}) as rig:
        handle = Handle()

        async def main():
            asyncio.get_running_loop().call_later(1000, handle.abort, "Stopped.")
            return await tune(rig.station, rig.live, scripted(), handle=handle)

        assert rig.run(main()).reason == "Stopped."
        assert rig.written("op")[-1][::3] == (1000, 50)


def test_cancelling_again_and_again_cannot_cut_the_restoring_short():
    with Rig(latency=0.05) as rig:

        async def main():
            task = asyncio.ensure_future(tune(rig.station, rig.live, scripted()))
            await asyncio.sleep(MID_TEST)
            while not task.done():
                task.cancel()
                await asyncio.sleep(0.01)
            return task.cancelled()

        assert rig.run(main())
        assert rig.is_as_found()
        assert rig.station.store.runs()[0].status == "aborted"


def test_progress_shows_every_sample_and_its_failure_stops_nothing():
    seen = []
    with Rig() as rig:
        result = rig.tune(handle=Handle(seen.append))
        assert [p.sample.pv for p in seen][: len(result.record.pv)] == list(result.record.pv)
        assert {"listening", "moving"} <= {progress.phase for progress in seen}
    with Rig() as rig:
        assert rig.tune(handle=Handle(lambda progress: 1 / 0)).status == "proposed"


def test_samples_keep_to_the_schedule_on_a_slow_link():
    with Rig(latency=0.06) as rig:
        time = rig.tune().record.time
        assert np.diff(time[1:]) == pytest.approx(SCAN, abs=1e-9)


def test_op_goes_back_to_rest_while_a_noisy_pv_stands_still():
    with Rig(noise={"sigma": 0.05}, scan=0.04) as rig:
        rig.plc.inject("pv_frozen", at=1.0)
        result = rig.tune(scripted([1] * 10 + [8] * 200, listen=20))
        assert "frozen" in result.reason
        trend = rig.loop.trend()
        assert 0 < (trend.op > 55).sum() <= 8  # of the 37 scans that it takes to be sure
