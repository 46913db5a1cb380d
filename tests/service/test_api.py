import asyncio
import csv
import io
import json
from dataclasses import replace
from urllib.parse import quote

import pytest

from autotuner.runs.result import Result
from autotuner.service import events
from tests.report.pages import Reading
from tests.runs.rig import START
from tests.service.control_room import ControlRoom, simulated


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@simulated
async def test_tune_redesign_apply_and_roll_back(tmp_path):
    async with ControlRoom(tmp_path) as room:
        run = await room.start()
        await room.until_testing()
        assert (await room.get("/trends/TIC101"))["limits"] == {"in_force": True, "pv": [47, 53], "op": [40, 60]}
        assert (await room.get(f"/runs/{run}"))["phase"] == "moving"
        proposal = await room.ended(run)
        assert (proposal["status"], proposal["who"], room.gains()) == ("proposed", "the operator", START)

        preview = (await room.client("viewer").get(f"/console/runs/{run}/decision?ms=1.25&structure=pi")).json()
        assert len(await room.get("/runs")) == 1
        calmer = await room.post(f"/runs/{run}/redesign", {"goal": {"ms": 1.25, "structure": "pi"}})
        assert [change["after"] for change in preview["changes"]] == list(calmer["settings"].values())
        assert calmer["margins"]["ms"] == pytest.approx(1.25, abs=0.01)

        applied = await room.ended((await room.post(f"/runs/{calmer['run']}/apply"))["run"])
        assert applied["status"] == "applied"
        assert room.gains() == pytest.approx(calmer["gains"], rel=1e-6)
        await room.post(f"/runs/{run}/rollback", expect=409)
        undone = await room.ended((await room.post(f"/runs/{applied['run']}/rollback"))["run"])
        assert (undone["status"], room.gains()) == ("rolled_back", START)

        trail = [action for who, action in room.deeds() if who == "the operator"]
        assert trail == ["tune", "redesign", "apply", "rollback"]
        history = rows(await room.get("/runs?format=csv"))
        assert [row["status"] for row in history] == ["rolled_back", "applied", "proposed", "proposed"]
        assert float(history[1]["previous_ti"]) == START["ti"]
        assert [entry["run"] for entry in await room.get(f"/runs?limit=1&before={calmer['run']}")] == [run]
        assert max(float(row["op"]) for row in rows(await room.get(f"/runs/{run}/samples.csv"))) == 54
        assert {"kp", "ti"} <= {write["role"] for write in await room.get(f"/runs/{applied['run']}/writes")}
        assert "Nyquist plot" in Reading(await room.get(f"/runs/{run}/report")).headings
        await room.get(f"/runs/{run}/response.csv", expect=404)


@simulated
async def test_a_rejected_proposal_stays_rejected_across_a_restart(tmp_path):
    async with ControlRoom(tmp_path) as room:
        run = await room.start()
        await room.ended(run)
    async with room:
        assert await room.states() == {"TIC101": "proposed"}
        await room.post(f"/runs/{run}/reject")
    async with room:
        assert await room.states() == {"TIC101": "idle"}
        assert "rejected" in (await room.post(f"/runs/{run}/apply", expect=409))["detail"]


@simulated
async def test_a_cascade_is_listed_tuned_applied_and_rolled_back_like_a_loop(tmp_path):
    noise = {"noise": {"sigma": 0.01}}
    inner = noise | {"plant": {"num": [1], "den": [2, 1], "delay": 0.5}, "start": {"kp": 0.5, "ti": 3}}
    outer = noise | {"inner": "FLOW", "start": {"kp": 0.5, "ti": 20}}
    room = ControlRoom(tmp_path, {"FLOW": inner, "TEMP": outer}, cascades={"HEAT": {"inner": "FLOW", "outer": "TEMP"}})
    room.document["loops"]["FLOW"]["modes"]["cascade"] = 2
    async with room:
        before = [room.gains(name) for name in ("FLOW", "TEMP")]
        assert [member["mode"] for member in (await room.get("/loops/HEAT"))["members"]] == ["auto", "cascade"]
        run = await room.start("HEAT")
        waiting = await room.post("/loops/FLOW/runs")
        assert waiting["waits_for"] == ["HEAT"]
        assert await room.states() == dict.fromkeys(("FLOW", "HEAT", "TEMP"), "testing")
        await room.post(f"/runs/{waiting['run']}/abort")
        proposal = await room.ended(run)
        assert (proposal["status"], (await room.states())["HEAT"]) == ("proposed", "proposed")
        sheet = (await room.client("viewer").get(f"/console/runs/{run}/decision")).json()
        assert (sheet["certified"], len(sheet["changes"])) == (True, 6)
        applied = await room.ended((await room.post(f"/runs/{run}/apply"))["run"])
        assert room.gains("TEMP") == pytest.approx(proposal["gains"]["outer"])
        await room.ended((await room.post(f"/runs/{applied['run']}/rollback"))["run"])
        assert [room.gains(name) for name in ("FLOW", "TEMP")] == before
        assert [row["loop"] for row in rows(await room.get("/runs?format=csv&limit=1"))] == ["FLOW", "TEMP"]


@pytest.mark.parametrize("name", ['<b>"x"</b>', "=Kiln 2/zone A/runs?#%41"])
@simulated
async def test_any_name_stays_text_in_pages_paths_and_exports(tmp_path, name):
    room = ControlRoom(tmp_path)
    room.document["loops"] = {name: room.document["loops"]["TIC101"] | {"description": "<i>hot</i>"}}
    async with room:
        path = quote(name, safe="")
        run = await room.start(path)
        assert (await room.ended(run))["loop"] == (await room.get(f"/loops/{path}"))["name"] == name
        for page in (f"/loop?name={path}", f"/runs/{run}", f"/history?loop={path}", "/audit"):
            html = (await room.client("engineer").get(page)).text
            assert name in Reading(html).words
            assert '<b>"x"' not in html
            assert "<i>" not in html
        for export in ("/runs?format=csv", f"/audit?format=csv&loop={path}"):
            assert rows(await room.get(export))[0]["loop"] == "'" * name.startswith("=") + name
        assert len(rows(await room.get(f"/trends/{path}?format=csv"))) > 50


@simulated
async def test_a_spell_of_soft_control_made_by_a_command_shows_in_the_history(tmp_path):
    async with ControlRoom(tmp_path) as room:
        begun = Result.begin("TIC101", "control", "smith", room.daemon.site.config.loop("TIC101"))
        room.daemon.station.store.save(replace(begun, status="finished"))
        await asyncio.sleep(6)
        loop, client = await room.get("/loops/TIC101"), room.client("viewer")
        assert (loop["state"], loop["last_run"]["status"]) == ("idle", "finished")
        assert {"control", "Finished"} <= set(Reading((await client.get("/history")).text).words)
        assert "no gain changed" in (await client.get(f"/console/runs/{begun.run}/decision")).text


async def listen(room, query=""):
    """httpx's transport waits for the end of an answer, and a stream has none."""
    heard, headers = [], [(b"authorization", f"Bearer {room.tokens['viewer']}".encode())]
    scope = {"type": "http", "method": "GET", "path": "/api/v1/events", "query_string": query.encode()}
    messages = [{"type": "http.request"}]

    async def receive():
        return messages.pop() if messages else await asyncio.Future()

    async def send(message):
        if body := message.get("body", b"").decode():
            event, data = (line.partition(": ")[2] for line in body.strip().splitlines())
            heard.append((event, json.loads(data)))

    stream = asyncio.create_task(room.app(scope | {"headers": headers}, receive, send))
    await asyncio.sleep(0.1)
    return stream, heard


@simulated
async def test_the_event_stream_follows_a_run_and_ends_with_its_token(tmp_path, monkeypatch):
    async with ControlRoom(tmp_path) as room:
        stream, heard = await listen(room, "loop=TIC101")
        monkeypatch.setattr(events, "MAX_LISTENERS", 1)
        await room.get("/events", expect=429)
        await room.ended(await room.start())
        room.plc.inject("link_lost", duration=3)
        await asyncio.sleep(10)
        steps = [(data["phase"], data["status"]) for event, data in heard if event == "run"]
        assert steps[0] == ("queued", "queued")
        assert ("moving", "running") in steps
        assert steps[-1] == ("ended", "proposed")
        assert [data["up"] for event, data in heard if event == "connection"] == [False, True]
        assert {54, 46} <= {data["op"] for event, data in heard if event == "loop"}
        room.daemon.keyring.revoke("the viewer")
        await asyncio.wait_for(stream, 6)


async def test_a_listener_that_does_not_keep_up_is_dropped():
    hub = events.Events()
    with hub.listen() as inbox:
        for number in range(3 * events.BACKLOG):
            hub.publish("run", number)
        heard = [inbox.get_nowait() for _ in range(inbox.qsize())]
    assert heard[-2:] == [("run", events.BACKLOG - 1), None]
