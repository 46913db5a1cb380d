import asyncio
import re
import socket

import pytest
from asyncua import Client, ua

from drivers.link import LinkDown, TagError, WriteUncertain
from drivers.pool import Pool
from drivers.settings import ConnectionSettings
from sim import ScenarioError, tuner_configuration
from sim.serve import PortError, serve
from tests.programs import program
from tests.sim.rigs import scenario

pytestmark = pytest.mark.wire

QUICK = {"plant": {"num": [2]}, "scan": 0.02, "mode": "manual", "permissive": True, "faceplate": True}


async def mbpoll(url, *options, values=()):
    process = await asyncio.create_subprocess_exec(
        *(program("mbpoll"), "-1", "-0", "-o", "10", "-p", url.rpartition(":")[2], *options, "127.0.0.1", *values),
        stdout=asyncio.subprocess.PIPE,
    )
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)]


@pytest.mark.parametrize(("byte_order", "flags"), [("ABCD", ["-B"]), ("CDAB", [])])
async def test_mbpoll_reads_and_writes(byte_order, flags):
    async with serve(scenario(pv=61.5, mode="manual").model_copy(update={"byte_order": byte_order})) as served:
        floats = await mbpoll(served.modbus_url, "-t", "4:float", *flags, "-r", "0", "-c", "6")
        assert floats == [61.5, 61.5, 50, 0.8, 10, 0]
        await mbpoll(served.modbus_url, "-t", "4:float", *flags, "-r", "8", values=["12.5"])
        await mbpoll(served.modbus_url, "-r", "12", values=["1"])
        assert [(write.role, write.value) for write in served.plc.writes] == [("ti", 12.5), ("mode", 1)]


async def exercise(served, url):
    configuration = tuner_configuration(served.plc.scenario, url)
    tags = configuration["loops"]["A"]["tags"]
    async with Pool() as pool:
        link = pool.link(ConnectionSettings(**configuration["connections"]["plc"], timeout=1.5))
        await link.write(tags["op"], 53)
        await asyncio.sleep(0.1)
        readings = await link.read(list(tags.values()))
        assert [reading.value for reading in readings] == pytest.approx([56, 50, 53, 0.8, 10, 0, 0, 1])
        with pytest.raises(TagError):
            await link.write(tags["pv"], 1)
        served.plc.inject("link_lost", write=1)
        with pytest.raises(WriteUncertain):
            await link.write(tags["sp"], 52)
        with pytest.raises(LinkDown):
            await link.read([tags["sp"]])
        served.plc.clear_faults()
        assert (await link.read([tags["sp"]]))[0].value == 52
        served.plc.inject("pv_nan", duration=60)
        await asyncio.sleep(0.1)
        assert (await link.read([tags["pv"]]))[0].problem
        served.plc.clear_faults()


async def test_modbus():
    plan = scenario(
        **QUICK, tags={"pv": "ir:0:f32", "ti": "hr:8:u16*0.1", "mode": "coil:3", "permissive": "hr:17:bit2"}
    )
    async with serve(plan.model_copy(update={"latency": 0.01})) as served:
        await exercise(served, served.modbus_url)


async def test_opcua():
    async with serve(scenario(**QUICK), modbus_port=None, opcua_port=0) as served:
        await exercise(served, served.opcua_url)
        async with Client(served.opcua_url, timeout=10, watchdog_intervall=10) as client:
            sp, pv = client.get_node("ns=2;s=A.SP"), client.get_node("ns=2;s=A.PV")
            with pytest.raises(ua.uaerrors.BadWriteNotSupported):
                await sp.write_value(ua.Variant(1, ua.VariantType.Float))
            with pytest.raises(ua.uaerrors.BadTypeMismatch):
                await sp.write_value(ua.DataValue(ua.Variant(1.0, ua.VariantType.Double)))

            seen = asyncio.Queue()

            class Watcher:
                def datachange_notification(self, node, value, data):
                    seen.put_nowait(value)

            await (await client.create_subscription(20, Watcher())).subscribe_data_change(sp)
            await sp.write_value(ua.DataValue(ua.Variant(54, ua.VariantType.Float)))
            assert [await asyncio.wait_for(seen.get(), 10) for _ in range(2)] == [52, 54]
            served.plc.inject("pv_bad_quality")
            with pytest.raises(ua.uaerrors.BadSensorFailure):
                await pv.read_value()


async def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(PortError, match=str(taken.getsockname()[1])):
        async with serve(scenario(), taken.getsockname()[1]):
            pass


async def test_more_scans_than_real_time_allows_are_refused():
    one = scenario(scan=1e-4, plant={"num": [1]})
    with pytest.raises(ScenarioError, match="scans a second"):
        async with serve(one.model_copy(update={"loops": dict.fromkeys("ABCDEF", one.loops["A"])})):
            pass
