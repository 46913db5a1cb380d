import asyncio
import math

import pytest

from drivers.link import LinkDown, TagError, WriteUncertain
from sim import MemoryLink, ScenarioError, run_simulated
from tests.sim.rigs import plc_with, put

PV, SP = "hr:0:f32", "hr:2:f32"


@pytest.mark.parametrize(
    ("kind", "shows"),
    [
        ("pv_frozen", lambda first, second: first.value == second.value),
        ("pv_nan", lambda first, _: math.isnan(first.value) and first.problem),
        ("pv_out_of_range", lambda first, _: first.value == 125),
        ("pv_bad_quality", lambda first, _: first.problem),
    ],
)
def test_a_pv_fault_comes_and_goes(kind, shows):
    async def main():
        link = MemoryLink(plc_with([{"kind": kind, "at": 10, "duration": 10}], noise={"sigma": 0.1}))
        readings = []
        for _ in range(6):
            await asyncio.sleep(4.5)
            readings += await link.read([PV])
        assert [bool(shows(*readings[at : at + 2])) for at in (0, 2, 4)] == [False, True, False]
        assert link.plc["A"].op_peak < 1

    run_simulated(main())


@pytest.mark.parametrize(
    ("dialect", "role", "manual", "auto"), [("ideal", "mode", 0, 1), ("deltav-series", "actual_mode", 16, 8)]
)
def test_a_request_for_manual_is_ignored(dialect, role, manual, auto):
    plc = plc_with([{"kind": "manual_ignored"}], dialect=dialect)
    put(plc, mode=manual)
    plc.run_for(3)
    assert (plc["A"].mode, plc["A"].values[role]) == ("auto", auto)


def test_op_is_overwritten():
    plc = plc_with([{"kind": "op_overwritten", "value": 42}])
    put(plc, mode=0, op=55)
    plc.run_for(0.5)
    assert plc["A"].values["op"] == 42


@pytest.mark.parametrize(("when", "sp"), [("before", 51), ("after", 52)])
def test_a_link_is_lost_around_the_nth_write(when, sp):
    async def main():
        link = MemoryLink(plc_with([{"kind": "link_lost", "write": 2, "when": when, "duration": 5}]))
        await link.write(SP, 51)
        with pytest.raises(WriteUncertain):
            await link.write(SP, 52)
        with pytest.raises(LinkDown) as unsent:
            await link.write(SP, 53)
        assert unsent.type is LinkDown
        await asyncio.sleep(5)
        assert (await link.read([SP]))[0].value == sp
        assert [(write.value, write.landed) for write in link.plc.writes] == [(51, True), (52, when == "after")]

    run_simulated(main())


def test_writes_to_one_tag_fail_until_cleared():
    plc = plc_with()
    plc.inject("write_fails", tag="ti", write=1, counting="kp")
    put(plc, ti=20, kp=2)
    with pytest.raises(TagError):
        put(plc, ti=30)
    assert plc["A"].values["ti"] == 20
    plc.clear_faults()
    put(plc, ti=30)
    assert plc["A"].values["ti"] == 30


@pytest.mark.parametrize(("kind", "ti"), [("restart", 20), ("cold_restart", 10)])
def test_a_restart(kind, ti):
    plc = plc_with([{"kind": kind, "at": 2, "duration": 3}], watchdog=60)
    put(plc, heartbeat=7, mode=0, op=60, sp=55, ti=20)
    plc.run_for(2)
    assert not plc.online
    assert [plc["A"].values[role] for role in ("heartbeat", "mode", "op", "sp", "ti")] == [0, 1, 50, 50, ti]
    plc.run_for(3)
    assert plc.online


@pytest.mark.parametrize(
    "dialect", ["ideal", "siemens-pid-compact", "rockwell-pide-dependent", "deltav-standard", "openplc"]
)
def test_an_operator_takes_over(dialect):
    plc = plc_with(dialect=dialect)
    plc.inject("operator", tag="mode", value="manual")
    plc.run_for(2)
    assert (plc["A"].mode, plc["A"].op) == ("manual", pytest.approx(50))
    plc.inject("operator", tag="op", value=30)
    plc.run_for(2)
    assert plc["A"].op == pytest.approx(30)
    assert [write.by for write in plc.writes] == ["operator"] * 2


def test_the_permissive_drops_and_returns():
    plc = plc_with([{"kind": "permissive_lost", "at": 3, "duration": 2}], permissive=True)
    for expected in (1, 0, 1):
        plc.run_for(2)
        assert plc["A"].values["permissive"] == expected


@pytest.mark.parametrize(
    "fault", [{"kind": "permissive_lost"}, {"kind": "pv_nan", "loop": "B"}, {"kind": "write_fails", "tag": "gain"}]
)
def test_a_fault_that_could_never_strike_is_refused(fault):
    with pytest.raises(ScenarioError, match=r"faults\[0\]"):
        plc_with([fault])
