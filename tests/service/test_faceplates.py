import asyncio

import pytest

from autotuner.errors import InputError
from autotuner.loop.config.file import parse_config
from autotuner.service.faceplates import Status
from sim.tags import FACEPLATE, LAYOUT
from tests.runs.rig import START
from tests.service.control_room import ControlRoom, simulated

TAGS = {role: "hr:{}:{}".format(*LAYOUT[role]) for role in FACEPLATE}


def with_faceplate(folder, **loop):
    return ControlRoom(folder, {"TIC101": {"faceplate": True, "tuner": {"faceplate": dict(TAGS)}, **loop}})


async def press(room, button):
    room.plc.inject("operator", tag=button, value=1)
    await room.until(lambda: room.loop().values[button] == 0, 5)


async def shows(room, status):
    await room.until(lambda: room.loop().values["status"] == status, 600)
    await asyncio.sleep(1)


@simulated
async def test_start_then_accept_writes_the_gains_that_were_shown(tmp_path):
    async with with_faceplate(tmp_path) as room:
        assert room.written() == []
        await press(room, "start")
        await shows(room, Status.PROPOSED)
        shown = {role: room.loop().values[f"proposed_{role}"] for role in START}
        assert room.gains() == START != shown
        await press(room, "accept")
        await shows(room, Status.APPLIED)
        assert room.gains() == shown
        assert [deed for who, deed in room.deeds() if who == "DCS faceplate"] == ["tune", "apply"]
    order = [(w.role, w.value) if w.role == "status" else w.role for w in room.written()]
    assert order.index("proposed_td") < order.index(("status", Status.PROPOSED))
    assert [w.value for w in room.written() if w.role == "status"] == [2, 3, 4, 5]


@simulated
async def test_a_proposal_with_a_warning_has_a_status_of_its_own(tmp_path):
    spiky = {"noise": {"sigma": 0.05, "spike_rate": 0.03, "spike_size": 15}}
    async with with_faceplate(tmp_path, **spiky) as room:
        await press(room, "start")
        await shows(room, Status.PROPOSED_WITH_WARNINGS)
        assert "spikes" in " ".join((await room.get("/runs"))[0]["warnings"])
        assert room.loop().values["proposed_kp"] > START["kp"]
        await press(room, "abort")
        await shows(room, Status.IDLE)


@simulated
async def test_abort_stops_a_test_and_rejects_a_proposal(tmp_path):
    async with with_faceplate(tmp_path) as room:
        await press(room, "start")
        await room.until_testing()
        await press(room, "abort")
        await shows(room, Status.ABORTED)
        assert room.loop().mode == "auto"
        await room.start()
        await shows(room, Status.PROPOSED)
        await press(room, "abort")
        await shows(room, Status.IDLE)
        await press(room, "accept")
        await asyncio.sleep(30)
        assert room.gains() == START


@pytest.mark.parametrize("while_away", ["before the daemon started", "during an outage"])
@simulated
async def test_a_request_of_unknown_age_is_cleared_and_not_obeyed(tmp_path, while_away):
    room = with_faceplate(tmp_path)
    if while_away == "before the daemon started":
        room.plc.inject("operator", tag="start", value=1)
    async with room:
        if while_away == "during an outage":
            room.plc.inject("link_lost", duration=20)
            room.plc.inject("operator", tag="start", value=1)
        await asyncio.sleep(40)
    assert [(write.role, write.value) for write in room.written()] == [("start", 0)]


@simulated
async def test_a_button_that_stays_down_starts_one_test(tmp_path):
    async with with_faceplate(tmp_path) as room:
        room.plc.inject("write_fails", tag="start")
        room.plc.inject("operator", tag="start", value=1)
        await asyncio.sleep(120)
        assert room.deeds().count(("DCS faceplate", "tune")) == 1
        assert room.loop().values["status"] == Status.PROPOSED


@simulated
async def test_accept_does_nothing_while_the_faceplate_shows_other_gains(tmp_path):
    async with with_faceplate(tmp_path) as room:
        run = await room.start()
        await shows(room, Status.PROPOSED)
        await room.post(f"/runs/{run}/redesign", {"goal": {"ms": 1.8}})
        await press(room, "accept")
        await asyncio.sleep(30)
        assert room.gains() == START


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"status": "hr:12:u16"}, "faceplate.status.*also this loop's mode"),
        ({"proposed_kp": "hr:64:f32"}, "also"),
        ({"start": "di:3"}, "faceplate.start"),
        ({"status": None}, "accept needs status"),
    ],
)
def test_a_faceplate_cannot_be_wired_into_a_block(tmp_path, change, complaint):
    document = ControlRoom(tmp_path, {"TIC101": {}, "OTHER": {}}).document
    document["loops"]["TIC101"]["faceplate"] = TAGS | change
    with pytest.raises(InputError, match=complaint):
        parse_config(document)
