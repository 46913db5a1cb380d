import asyncio

import numpy as np
import pytest

from drivers.link import TagError
from sim import MemoryLink, Plc, run_simulated, scenario_from_row, tuner_configuration
from tests.sim.rigs import LOOP, PASS_THROUGH, plc_with, scenario

PV, SP, OP = "hr:0:f32", "hr:2:f32", "hr:4:f32"


@pytest.mark.parametrize("scan", [0.016, 0.11, 1 / 3, 170.3])
def test_reads_a_scan_apart_each_see_one_new_scan(scan):
    async def main():
        await asyncio.sleep(12345.678)
        link = MemoryLink(plc_with(**PASS_THROUGH | {"scan": scan}, drift=1 / scan, pv=0, pv_range=[0, 1e5]))
        for count in range(5000):
            await asyncio.sleep(scan)
            assert round((await link.read([PV]))[0].value) == count

    run_simulated(main())


def test_a_write_reads_back_at_once_and_acts_at_the_next_scan():
    async def main():
        link = MemoryLink(plc_with(**PASS_THROUGH))
        await link.write(OP, 55)
        for expected in ([50, 55], [50, 55], [55, 55]):
            assert [reading.value for reading in await link.read([PV, OP])] == expected
            await asyncio.sleep(1)

    run_simulated(main())


def test_latency_is_split_around_the_stamp():
    async def main():
        link = MemoryLink(plc_with(), latency=0.2)
        stamps = [(await link.read([PV]))[0].time, await link.write(SP, 51), asyncio.get_running_loop().time()]
        assert stamps == pytest.approx([0.1, 0.3, 0.4])

    run_simulated(main())


def test_tags_round_and_refuse_as_registers_do():
    async def main():
        link = MemoryLink(plc_with(tags={"ti": "hr:8:u16*0.1", "mode": "coil:3"}))
        await link.write("hr:8:u16*0.1", 12.34)
        await link.write("ns=2;s=A.KP", 0.4)
        readings = await link.read(["ns=2;s=A.TI", "hr:8:u16", "hr:6:f32", "hr:2:u16", "coil:3"])
        assert [reading.value for reading in readings] == [12.3, 123, float(np.float32(0.4)), 0x4248, 1]
        assert await link.representable("hr:8:u16*0.1", 0.04) == 0
        for tag, value in (("hr:8:u16*0.1", 7000), (PV, 1), (SP, np.nan), ("hr:900:f32", 1), ("ns=2;s=B.SP", 1)):
            with pytest.raises(TagError):
                await link.write(tag, value)

    run_simulated(main())


def test_a_plc_outlives_its_event_loop():
    plc = plc_with()

    async def wait():
        plc.now()
        await asyncio.sleep(10)
        return plc.now()

    assert [run_simulated(wait()), run_simulated(wait())] == [10, 20]


def test_the_first_loop_has_the_documented_map():
    table = tuner_configuration(scenario(tuner={"limits": {"op_step": 4}}))["loops"]["A"]
    assert list(table["tags"].values()) == [*(f"hr:{address}:f32" for address in range(0, 12, 2)), "hr:12:u16"]
    assert table["limits"] == {"pv_deviation": 3, "op_step": 4, "duration": 10_000}


def test_a_row_with_an_early_load_starts_unsettled_and_peaks_count_from_time_0():
    row = LOOP | {"id": "x", "start": {"kp": 0}, "loads": [[-12, 1]], "answers": {}}
    plc = Plc(scenario_from_row(row))
    assert (plc["LOOP"].true_pv, plc["LOOP"].pv_peak) == (pytest.approx(52 - 2 / np.e), 0)
    plc.run_for(300)
    assert plc["LOOP"].pv_peak == pytest.approx(2 / np.e)


def test_noise_repeats_for_one_seed_and_row_only():
    def first(name, seed):
        return Plc(scenario_from_row(LOOP | {"id": name, "noise": {"sigma": 1}}, seed))["LOOP"].values["pv"]

    assert first("x", 0) == first("x", 0)
    assert len({first("x", 0), first("x", 1), first("y", 0)}) == 3


def test_history_is_bounded_and_keeps_old_peaks(monkeypatch):
    monkeypatch.setattr("sim.plc.HISTORY_SCANS", 1000)
    plc = plc_with(**PASS_THROUGH, loads=[[1, 7], [5, -7]])
    plc.run_for(10_000)
    times = plc["A"].trend().time
    assert 1000 <= len(times) <= 2000
    assert (times[-1], plc["A"].pv_peak) == (10_000, 7)
