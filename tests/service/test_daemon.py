import asyncio
import shutil
from concurrent.futures import BrokenExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from autotuner.runs.tuning import tune
from autotuner.runs.workers import Inline
from autotuner.service import kernels
from autotuner.service.poller import TAG_RETRY
from sim.tags import LAYOUT
from tests.runs.rig import SCAN, START, Remembering, new_station, scripted
from tests.service.control_room import ControlRoom, simulated


async def metrics(room):
    families = text_string_to_metric_families((await room.client().get("/metrics")).text)
    return {(s.name.removeprefix("autotuner_"), *s.labels.values()): s.value for f in families for s in f.samples}


@simulated
async def test_it_samples_every_scan_and_writes_nothing_unasked(tmp_path):
    async with ControlRoom(tmp_path, {f"L{n}": {"pv": 10 + n} for n in range(30)}) as room:
        before = (await room.get("/trends/L7"))["cursor"]
        await asyncio.sleep(10)
        trend = await room.get(f"/trends/L7?after={before}")
        assert trend["pv"] == [17] * round(10 / SCAN)
        assert trend["limits"] == {"in_force": False, "pv": [14, 20], "op": [40, 60]}
        assert [loop["pv"] for loop in (await room.get("/loops?q=l2&order=name"))["loops"]] == [12, *range(30, 40)]
    assert room.written() == []


@simulated
async def test_a_dead_plc_slows_no_other_and_is_picked_up_again(tmp_path):
    async with ControlRoom(tmp_path, {"DEAD": {}}, {"TIC101": {}}) as room:
        room.plcs[0].inject("link_lost", duration=60)
        await asyncio.sleep(2)
        assert await room.states() == {"DEAD": "offline", "TIC101": "idle"}
        assert (await room.get("/loops/DEAD"))["pv"] is None
        seen = await metrics(room)
        assert (seen["connection_up", "plc0"], seen["connection_up", "plc1"]) == (0, 1)
        assert (await room.client().get("/healthz")).json()["connections_down"] == 1
        doomed, run = await room.start("DEAD"), await room.start()
        assert "unreachable" in (await room.ended(doomed))["reason"]
        assert (await room.ended(run))["status"] == "proposed"
        await asyncio.sleep(60)
        times = room.daemon.site.monitor("TIC101").trend()["time"]
        assert times[1:] - times[:-1] == pytest.approx(SCAN)
        assert (await room.get("/trends/DEAD"))["pv"].count(None) == 1
        assert (await room.states())["DEAD"] == "idle"


@simulated
async def test_one_absent_tag_takes_only_its_own_loop_offline(tmp_path):
    room = ControlRoom(tmp_path, {f"L{n}": {} for n in range(9)})
    room.document["loops"]["L4"]["tags"]["td"] = "hr:9000:f32"
    async with room:
        await asyncio.sleep(TAG_RETRY + 5)
        assert [name for name, state in (await room.states()).items() if state != "idle"] == ["L4"]
        assert "9000" in (await room.get("/loops/L4"))["problem"]
        assert (await room.get("/status"))["connections"] == {"plc0": None}


@simulated
async def test_bad_quality_is_no_value(tmp_path):
    async with ControlRoom(tmp_path) as room:
        room.plc.inject("pv_nan")
        await asyncio.sleep(1)
        loop = await room.get("/loops/TIC101")
        assert (loop["state"], loop["pv"], loop["sp"]) == ("bad_quality", None, 50)
        assert (await room.get("/trends/TIC101"))["pv"][-1] is None


@simulated
async def test_stopping_restores_every_loop_and_starts_no_queued_run(tmp_path):
    loops = {"A": {}, "B": {}, "C": {"tuner": {"interacts": ["A"]}}}
    async with ControlRoom(tmp_path, loops) as room:
        runs = [await room.start(name) for name in loops]
        await room.until_testing("B")
    await asyncio.sleep(1)
    assert [(room.loop(name).mode, room.gains(name)) for name in loops] == [("auto", START)] * 3
    assert {write.loop for write in room.written()} == {"A", "B"}
    assert room.daemon.unrestored == []
    async with room:
        for run in runs:
            result = await room.ended(run)
            assert result["status"] == "aborted"
            assert "shut down" in result["reason"]


@simulated
async def test_stopping_names_a_loop_that_it_could_not_restore(tmp_path):
    async with ControlRoom(tmp_path) as room:
        await room.start()
        await room.until_testing()
        room.plc.inject("link_lost")
    assert room.daemon.unrestored == ["TIC101"]


@pytest.mark.parametrize("read_only", [False, True])
@simulated
async def test_it_recovers_from_the_journal_at_start_unless_read_only(tmp_path, read_only):
    (tmp_path / "crashed").mkdir()
    async with ControlRoom(tmp_path) as first:
        run = await first.start()
        await first.until_testing()
        await asyncio.sleep(2 * SCAN)
        shutil.copytree(tmp_path / "state", tmp_path / "crashed/state")
        op = first.loop().op
    room = ControlRoom(tmp_path / "crashed", server={"read_only": read_only})
    room.tokens = first.tokens
    room.plc.inject("operator", tag="mode", value="manual")
    room.plc.inject("operator", tag="op", value=op)
    async with room:
        await asyncio.sleep(10)
        if read_only:
            assert (room.written(), await room.states()) == ([], {"TIC101": "needs_person"})
        else:
            assert (room.loop().mode, await room.states()) == ("auto", {"TIC101": "idle"})
            assert "cut short" in (await room.ended(run))["reason"]
            assert ("daemon", "recover") in room.deeds()


@simulated
async def test_a_stranded_loop_raises_an_alarm_holds_its_neighbours_and_is_restored_later(tmp_path):
    async with ControlRoom(tmp_path, {"TIC101": {}}, {"NEXT": {"tuner": {"interacts": ["TIC101"]}}}) as room:
        run, following = await room.start(), await room.start("NEXT")
        await room.until_testing()
        room.plc.inject("link_lost", duration=120)
        assert (await room.ended(run))["stranded"]
        assert "in need of a person" in (await room.ended(following))["reason"]
        assert (await room.get("/status"))["needs_person"] == ["TIC101"]
        assert (await metrics(room))["loops", "needs_person"] == 1
        await asyncio.sleep(130)
        assert (room.loop().mode, await room.states()) == ("auto", {"NEXT": "idle", "TIC101": "idle"})
        assert room.deeds().count(("daemon", "not restored")) == 1


@simulated
async def test_another_process_that_drives_a_loop_is_shown_and_left_alone(tmp_path):
    async with ControlRoom(tmp_path) as room:
        with new_station(tmp_path / "state") as elsewhere:
            loop = room.daemon.site.live("TIC101", room.daemon.site.config.loop("TIC101"))
            command = asyncio.create_task(tune(elsewhere, loop, scripted()))
            await asyncio.sleep(9)
            assert await room.states() == {"TIC101": "in_use"}
            assert "Another run" in (await room.ended(await room.start()))["reason"]
            assert (await command).status == "proposed"


@simulated
async def test_a_dead_worker_is_replaced_before_the_next_run(tmp_path, monkeypatch):
    class Dead(Inline):
        def submit(self, *_):
            raise BrokenExecutor

    async with ControlRoom(tmp_path) as room:
        monkeypatch.setattr(kernels, "Workers", lambda _: Remembering())
        room.daemon.station.executor = Dead()
        assert (await room.ended(await room.start()))["status"] == "proposed"


@simulated
async def test_an_engineer_can_say_that_a_stranded_loop_was_put_right(tmp_path):
    async with ControlRoom(tmp_path) as room:
        run = await room.start()
        await room.until_testing()
        room.plc.inject("link_lost", duration=100)
        await room.ended(run)
        await asyncio.sleep(5.1)
        await room.post("/loops/TIC101/dismiss", expect=403)
        await room.post("/loops/TIC101/dismiss", role="engineer")
        writes = len(room.written())
        await asyncio.sleep(120)
        assert len(room.written()) == writes
        assert await room.states() == {"TIC101": "idle"}


@simulated
async def test_a_reload_does_not_disturb_a_run(tmp_path):
    room = ControlRoom(tmp_path, {"TIC101": {}, "GONE": {}, "NEW": {}})
    loops = room.document["loops"]
    new = loops.pop("NEW")
    async with room:
        runs = [await room.start(), await room.start("GONE")]
        await room.until_testing()
        samples = len((await room.get("/trends/TIC101"))["pv"])
        loops["NEW"], loops["TIC101"]["limits"]["op_step"] = new, 1
        del loops["GONE"]
        room.document["server"] = {"read_only": True}
        room.write_config()
        assert (await room.post("/reload", role="engineer"))["needs_restart"] == ["server.read_only"]
        trend = await room.get("/trends/TIC101")
        assert len(trend["pv"]) >= samples
        assert trend["limits"]["op"] == [40, 60]
        assert [(await room.ended(run))["experiment"]["op_peak"] for run in runs] == pytest.approx([4, 4])
        assert await room.states() == {"TIC101": "proposed", "NEW": "idle"}
        await asyncio.sleep(60)
        assert (await room.ended(await room.start()))["experiment"]["op_peak"] <= 1


@simulated
async def test_a_reload_with_a_mistake_keeps_the_configuration_in_force(tmp_path):
    async with ControlRoom(tmp_path) as room:
        room.document["loops"]["TIC101"]["scann"] = 1
        room.write_config()
        assert "scann" in (await room.post("/reload", role="engineer", expect=422))["detail"]
        assert (await metrics(room))[("config_valid",)] == 0
        assert (await room.ended(await room.start()))["status"] == "proposed"


@simulated
async def test_read_only_refuses_every_write_even_below_the_api(tmp_path):
    faceplate = {role: f"hr:{LAYOUT[role][0]}:u16" for role in ("start", "status")}
    room = ControlRoom(tmp_path, {"TIC101": {"faceplate": True, "tuner": {"faceplate": faceplate}}})
    async with room:
        proposal = await room.start()
        await room.ended(proposal)
    room.plc.writes.clear()
    room.document["server"] = {"read_only": True}
    async with room:
        for path in ("/loops/TIC101/runs", f"/runs/{proposal}/apply"):
            assert "read-only" in (await room.post(path, role="engineer", expect=403))["detail"]
        room.plc.inject("operator", tag="start", value=1)
        room.daemon.site.read_only = False  # as if a route had forgotten to ask
        assert (await room.ended(await room.start()))["status"] == "aborted"
    assert room.written() == []


@simulated
async def test_health_ranks_the_loops_and_says_what_to_do(tmp_path):
    noise = {"noise": {"sigma": 0.02}}
    loops = {
        "A_FINE": noise | {"start": {"kp": 2, "ti": 8}},
        "B_RINGS": noise | {"start": {"kp": 6.6, "ti": 8}, "wander": {"sigma": 0.2, "lag": 5}},
        "C_STICKS": noise | {"start": {"kp": 1.5, "ti": 4}, "valve": {"stiction": 4, "slip": 3}, "loads": [[1, 3]]},
    }
    async with ControlRoom(tmp_path, loops) as room:
        await asyncio.sleep(500)
        ranked = [(loop["name"], loop["advice"]) for loop in (await room.get("/loops"))["loops"]]
        assert ranked == [("C_STICKS", "repair the valve"), ("B_RINGS", "retune"), ("A_FINE", None)]
        room.plc.inject("operator", loop="A_FINE", tag="kp", value=1.5)
        await asyncio.sleep(20)
        assert (await room.get("/loops/A_FINE"))["advice"] == "check the gains"
