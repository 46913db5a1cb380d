"""The soft controller on the simulated PLC, in simulated time."""

import asyncio
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from autotuner.design.laws.soft import design_soft, design_soft_group
from autotuner.design.problem import Problem
from autotuner.errors import Refusal
from autotuner.loop.config.file import parse_config
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.loop.soft.guard import SoftGuard
from autotuner.model.block import Block
from autotuner.model.coupled import Group
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.runs import soft_control
from autotuner.runs.soft_control import Orders, control
from autotuner.runs.station import Station
from sim import MemoryLink, Plc, Scenario, run_simulated, tuner_configuration
from tests.runs.rig import NAME, PLANT, SCAN, Killed, Rig, Tripwire, fill_the_disk

NOISE = {"sigma": 0.02}


@cache
def law(name="imc"):
    return design_soft(name, Problem(Plant(**PLANT), Block(SCAN), Goal(ms=1.6)), SCAN)


def rigged(**keys):
    return Rig(**{"watchdog": 3, "noise": NOISE} | keys)


def controlled(rig, seconds=40, design=None, handle=None, **orders):
    return rig.run(control(rig.station, NAME, [rig.live], design or law(), Orders(seconds, **orders), handle))


def largest_move(rig, since, until):
    trend = rig.loop.trend()
    return abs(np.diff(trend.op[(since <= trend.time) & (trend.time <= until)])).max()


@pytest.mark.parametrize("name", ["pid", "smith", "imc", "dahlin", "lq", "modified-lq", "deadbeat", "horizon"])
def test_each_law_follows_the_operators_sp_removes_a_load_and_hands_back_without_a_bump(name):
    with rigged(loads=[[35, -4]], noise={}) as rig:
        rig.plc.inject("operator", tag="sp", value=58, at=5)
        result = controlled(rig, 90, law(name))
        assert (result.status, result.exit_code, rig.loop.mode) == ("finished", 0, "auto")
        assert (rig.loop.values["sp"], rig.loop.values["heartbeat"], rig.gains) == (58, 0, rig.first_gains)
        assert (rig.loop.true_pv, rig.loop.op) == pytest.approx((58, 62), abs=0.1)
        assert largest_move(rig, 85, 200) < 0.1
        assert rig.loop.watchdog.trips == 0
        journalled = [
            (role, value) for _, _, role, value in rig.station.store.writes(result.run) if role != "heartbeat"
        ]
        assert journalled == [(write.role, write.value) for write in rig.written()]


@pytest.mark.parametrize("dialect", ["siemens-pid-compact", "rockwell-pide-dependent", "deltav-standard", "openplc"])
def test_it_takes_over_from_a_vendors_block_in_mid_upset_without_a_bump(dialect):
    with rigged(dialect=dialect, loads=[[-8, -3]], noise={}) as rig:
        assert controlled(rig, 60).status == "finished"
        error = 50 - np.interp(rig.written()[0].time, rig.loop.trend().time, rig.loop.trend().pv)
        assert error > 1
        assert largest_move(rig, 0, 200) < 0.15 * law().controller.kp * error
        assert (rig.loop.mode, rig.loop.true_pv) == ("auto", pytest.approx(50, abs=0.05))


def test_op_keeps_to_its_range_and_its_step_and_leaves_the_limit_at_once():
    with rigged(op=90, tuner={"limits": {"op_step": 4}}) as rig:
        rig.plc.inject("operator", tag="sp", value=70, at=5)
        rig.plc.inject("operator", tag="sp", value=50, at=60)
        assert controlled(rig, 100).status == "finished"
        trend = rig.loop.trend()
        assert trend.op.max() == 100
        assert largest_move(rig, 0, 200) <= 4.001
        assert trend.op[trend.time > 63][0] < 90
        assert trend.pv[trend.time > 60].min() > 49


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "pv_frozen"}, "frozen"),
        ({"kind": "pv_nan", "duration": 3}, "bad quality"),
        ({"kind": "pv_out_of_range", "duration": 3}, "bad quality"),
        ({"kind": "permissive_lost"}, "permission"),
        ({"kind": "write_fails", "tag": "op", "duration": 0.6}, "refused the write"),
        ({"kind": "link_lost", "duration": 2}, "link"),
        ({"kind": "link_lost", "duration": 10}, "link"),
        ({"kind": "operator", "tag": "kp", "value": 0.6}, "changed the gains"),
        ({"kind": "operator", "tag": "mode", "value": "auto"}, "switched the loop"),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_any_fault_hands_back_to_the_plcs_pid(fault, words):
    with rigged(permissive=True) as rig:
        rig.plc.inject("operator", tag="sp", value=55, at=3)
        rig.plc.inject(**fault, at=30)
        result = controlled(rig, 100)
        assert (result.status, result.exit_code) == ("aborted", 3)
        assert words in result.reason
        assert (rig.loop.mode, rig.loop.values["sp"], rig.loop.values["heartbeat"]) == ("auto", 55, 0)
        assert rig.loop.op == pytest.approx(55, abs=1)


@pytest.mark.parametrize("offset", [0, 0.3])
def test_an_sp_that_follows_pv_in_manual_is_not_taken_for_the_operators(offset):
    """If it follows exactly, the law holds the SP that it found. If only roughly, the run ends."""

    class Tracking(MemoryLink):
        async def read(self, tags):
            if rig.loop.mode == "manual":
                rig.loop.values["sp"] = rig.loop.values["pv"] + offset
            return await super().read(tags)

    with rigged(loads=[[5, 3]]) as rig:
        rig.link = Tracking(rig.plc)
        result = controlled(rig, 60)
        assert (result.status, rig.loop.mode) == ("aborted" if offset else "finished", "auto")
        assert offset or (rig.loop.values["sp"], rig.loop.true_pv) == pytest.approx((50, 50), abs=0.1)


def test_small_steps_of_sp_are_followed():
    with rigged() as rig:
        for step in range(1, 9):
            rig.plc.inject("operator", tag="sp", value=50 + 0.2 * step, at=4 * step)
        assert controlled(rig, 60).status == "finished"
        assert rig.loop.true_pv == pytest.approx(51.6, abs=0.05)


def test_an_operator_who_sets_op_keeps_the_loop():
    with rigged() as rig:
        rig.plc.inject("operator", tag="op", value=43, at=10.1)
        result = controlled(rig)
        rig.plc.run_for(20)
        assert (result.status, rig.loop.mode, rig.loop.op) == ("aborted", "manual", 43)
        assert not [write for write in rig.written() if write.time > 10.1]


@pytest.mark.parametrize(
    ("keys", "band", "words"),
    [
        ({"loads": [[10, 20]]}, None, "outside the band of 3"),
        ({"plant": PLANT | {"num": [5]}}, 40, "hunting"),
        ({"plant": PLANT | {"num": [0]}, "noise": {}}, None, "frozen"),
    ],
)
def test_a_loop_that_does_not_behave_as_modelled_is_handed_back(keys, band, words):
    with rigged(**keys) as rig:
        rig.plc.inject("operator", tag="sp", value=51, at=3)
        result = controlled(rig, 300, band=band)
        assert words in result.reason
        assert rig.loop.mode == "auto"


def test_a_link_too_slow_for_the_scan_is_given_up_and_a_longer_scan_works():
    slower = design_soft("imc", Problem(Plant(**PLANT), Block(SCAN), Goal(ms=1.6)), 4 * SCAN)
    with rigged(latency=0.12) as rig:
        assert "cannot keep up" in controlled(rig).reason
        assert controlled(rig, design=slower).status == "finished"
        assert rig.loop.mode == "auto"


@pytest.mark.parametrize("cause", ["signal", "disk"])
def test_a_stop_or_a_full_disk_hands_back(cause):
    def strike(progress):
        if progress.sample.time > 10:
            handle.abort() if cause == "signal" else fill_the_disk(rig.station)

    handle = Handle(strike)
    with rigged() as rig:
        assert controlled(rig, handle=handle).status == "aborted"
        assert rig.is_as_found()
        assert rig.plc.now() < 13


@pytest.mark.parametrize("rescuer", ["watchdog", "recover"])
def test_after_a_crash_the_pid_goes_on_from_the_latest_op_and_sp(rescuer):
    with rigged(watchdog=5 if rescuer == "watchdog" else 500) as rig:
        wire = Tripwire(rig, write=120)
        wire.strike = wire.kill
        rig.plc.inject("operator", tag="sp", value=60, at=3)
        with pytest.raises(Killed):
            controlled(rig, 300)
        wire.restart_process()
        assert rig.loop.mode == "manual"
        rig.plc.run_for(6) if rescuer == "watchdog" else rig.recover()
        assert (rig.loop.mode, rig.loop.values["sp"]) == ("auto", 60)
        assert largest_move(rig, 25, 300) < 0.5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mode": "manual"}, "in manual"),
        ({"start": {"kp": 12, "ti": 5}}, "do not give stable control"),
        ({"loads": [[-12, 15]]}, "from its SP"),
    ],
)
def test_a_loop_that_could_not_be_handed_back_safely_is_not_taken(keys, words):
    with rigged(**keys) as rig:
        result = controlled(rig)
        assert (result.status, words in result.reason, list(rig.plc.writes)) == ("refused", True, [])


def test_it_needs_the_watchdog_and_a_certificate():
    failed = replace(law(), certificate=law().certificate.model_copy(update={"passed": False}))
    for rig, design, words in ((Rig(), law(), "heartbeat"), (rigged(), failed, "not certified")):
        with rig, pytest.raises(Refusal, match=words):
            controlled(rig, design=design)
        assert not rig.plc.writes


@pytest.mark.parametrize(
    ("name", "plant", "closed_loop", "words"),
    [
        ("smith", Plant(**PLANT), 0.5, "not certified"),
        ("smith", Plant(**PLANT), 0.01, "would move OP"),
        ("dahlin", Plant([1], [10, 7, 1], 2), None, "ring"),
        ("pid", Plant([1], [10, -1], 0.5), None, "runs away"),
    ],
)
def test_laws_that_are_not_safe_to_run_are_refused(name, plant, closed_loop, words):
    with pytest.raises(Refusal, match=words):
        design_soft(name, Problem(plant, Block(SCAN), Goal(ms=1.6)), SCAN, closed_loop)


def test_memory_and_the_store_stop_growing(monkeypatch):
    for name, value in (("KEPT_WRITES", 100), ("KEPT_CHUNKS", 20), ("TRIM_EVERY", 50)):
        monkeypatch.setattr(soft_control, name, value)
    sizes, drive = [], SoftGuard.drive

    async def measured(guard, op):
        await drive(guard, op)
        pages = rig.station.store.database.query("PRAGMA page_count")[0][0]
        sizes.append((len(guard.samples), len(guard.door.ledger.dumps()), pages))

    monkeypatch.setattr(SoftGuard, "drive", measured)
    with rigged(sine={"amplitude": 2, "period": 40}) as rig:
        result = controlled(rig, 3000 * SCAN)
        early, late = np.max(sizes[:1000], axis=0), np.max(sizes[2000:], axis=0)
        assert result.status == "finished"
        assert (late <= 1.1 * early).all()
        assert len(rig.written("op")) > 1500
        assert len(rig.station.store.writes(result.run)) < 160
        assert rig.station.store.samples(result.run, NAME)[-1].time > 3000 * SCAN


TANKS = [[Plant([2], [10, 1], 1), Plant([1], [12, 1], 2)], [Plant([1], [12, 1], 2), Plant([2], [8, 1], 1)]]


@cache
def tank_law(priority):
    return design_soft_group(Group(TANKS), Goal(ms=1.6), 0.5, priority)


def two_loops(priority, *faults):
    shared = {"scan": 0.5, "start": {"kp": 0.3, "ti": 12}, "watchdog": 4, "noise": NOISE}
    loops = {
        "A": shared | {"plant": TANKS[0][0].as_dict(), "couplings": {"B": TANKS[0][1].as_dict()}},
        "B": shared | {"plant": TANKS[1][1].as_dict(), "couplings": {"A": TANKS[1][0].as_dict()}, "op": 97},
    }
    scenario = Scenario.model_validate({"loops": loops, "faults": faults})
    plc, config = Plc(scenario), parse_config(tuner_configuration(scenario))
    live = [LiveLoop(name, config.loop(name), MemoryLink(plc)) for name in loops]

    async def main(station):
        result = await control(station, "AB", live, tank_law(priority), Orders(80, 30))
        await asyncio.sleep(1)
        plc.catch_up()
        return result

    with Station.in_memory() as station:
        return run_simulated(main(station)), plc


@pytest.mark.parametrize(("priority", "levels"), [(0, (50, 54.5)), (1, (57, 58))])
def test_with_one_op_on_its_limit_the_priority_decides_which_pv_gives_way(priority, levels):
    result, plc = two_loops(priority, {"kind": "operator", "loop": "B", "tag": "sp", "value": 58, "at": 6})
    assert (result.status, plc["A"].mode, plc["B"].mode, plc["B"].trend().op.max()) == ("finished", "auto", "auto", 100)
    # With B's OP 3 up: either A's goes 1.5 down to hold A, or 2 up to bring B to its SP.
    assert [np.interp(80, plc[name].trend().time, plc[name].trend().pv) for name in "AB"] == pytest.approx(
        levels, abs=0.1
    )


def test_when_an_operator_takes_one_loop_the_other_goes_back_to_its_pid():
    result, plc = two_loops(0, {"kind": "operator", "loop": "B", "tag": "op", "value": 90, "at": 10.2})
    assert result.reason.startswith("B: An operator")
    assert (plc["A"].mode, plc["B"].mode, plc["B"].op) == ("auto", "manual", 90)
