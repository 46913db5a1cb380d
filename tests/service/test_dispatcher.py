import asyncio

import pytest

from autotuner.service import dispatcher
from tests.service.control_room import ControlRoom, simulated


def spans(room):
    """When each loop was first and last written to."""
    times = {}
    for write in room.written():
        times.setdefault(write.loop, []).append(write.time)
    return {name: (min(each), max(each)) for name, each in times.items()}


def overlap(one, other):
    return one[0] < other[1] and other[0] < one[1]


@simulated
async def test_runs_go_together_unless_their_loops_interact(tmp_path):
    loops = {"A": {}, "B": {"tuner": {"interacts": ["A"]}}, "C": {}, "D": {}, "E": {}, "F": {}}
    room = ControlRoom(tmp_path, loops, groups={"EF": {"loops": ["E", "F"]}})
    room.document["loops"]["D"]["tags"]["sp"] = room.document["loops"]["C"]["tags"]["sp"]
    async with room:
        runs = [await room.start(name) for name in loops]
        waiting = {run["loop"]: run["waits_for"] for run in (await room.get("/status"))["runs"]}
        assert waiting == {"A": [], "B": ["A"], "C": [], "D": ["C"], "E": [], "F": ["E"]}
        assert [(await room.ended(run))["status"] for run in runs] == ["proposed"] * 6
    when = spans(room)
    assert [overlap(when[a], when[b]) for a, b in ("AC", "AE", "AB", "CD", "EF")] == [True, True, False, False, False]


@simulated
async def test_two_runs_on_one_loop_take_turns(tmp_path):
    async with ControlRoom(tmp_path) as room:
        first, second = await room.start(), await room.start()
        assert (await room.get(f"/runs/{second}"))["status"] == "queued"
        assert [(await room.ended(run))["status"] for run in (first, second)] == ["proposed"] * 2


@simulated
async def test_abort_drops_the_next_run_on_that_loop_and_no_other(tmp_path):
    async with ControlRoom(tmp_path, {"TIC101": {}, "OTHER": {}}) as room:
        runs = [await room.start(), await room.start(), await room.start("OTHER")]
        await room.until_testing()
        assert [job["run"] for job in await room.post(f"/runs/{runs[0]}/abort")] == runs[:2]
        results = [await room.ended(run) for run in runs]
        assert [result["status"] for result in results] == ["aborted", "aborted", "proposed"]
        assert "the operator" in results[0]["reason"]
        assert results[1]["experiment"] is None
        await room.post(f"/runs/{runs[0]}/abort", expect=409)


@simulated
async def test_dropping_a_queued_run_leaves_the_running_one_alone(tmp_path):
    async with ControlRoom(tmp_path) as room:
        first, second = await room.start(), await room.start()
        await room.post(f"/runs/{second}/abort")
        assert [(await room.ended(run))["status"] for run in (second, first)] == ["aborted", "proposed"]


@simulated
async def test_the_queue_is_bounded_and_a_rollback_goes_ahead_of_it(tmp_path, monkeypatch):
    async with ControlRoom(tmp_path, {"A": {}, "B": {}, "C": {}}, server={"max_runs": 1}) as room:
        applied = await room.start("C", {"apply": True}, role="engineer")
        assert (await room.ended(applied))["status"] == "applied"
        monkeypatch.setattr(dispatcher, "MAX_QUEUED", 1)
        await room.start("A")
        assert (await room.post("/loops/B/runs"))["status"] == "queued"
        await room.post("/loops/B/runs", expect=429)
        assert (await room.post(f"/runs/{applied}/rollback"))["status"] == "running"
        assert len(await room.post("/abort")) == 3


@pytest.mark.parametrize("database", ["station", "daemon"])
@simulated
async def test_a_full_disk_stops_new_runs_and_never_an_abort(tmp_path, database):
    async with ControlRoom(tmp_path, {"TIC101": {}, "OTHER": {}}) as room:
        await room.start()
        await room.until_testing()
        full = {"station": room.daemon.station.store.database, "daemon": room.daemon.database}[database]
        full.connection.execute("PRAGMA query_only = ON")
        await room.client("operator").post("/api/v1/loops/OTHER/runs")
        await room.post("/loops/TIC101/abort")
        await asyncio.sleep(10)
        assert (room.loop().mode, room.daemon.dispatcher.jobs) == ("auto", {})
        assert {write.loop for write in room.written()} == {"TIC101"}
