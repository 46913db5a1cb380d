"""The Modbus link against libmodbus."""

import asyncio
import math
import subprocess

import pytest

from drivers.link import LinkDown, TagError
from tests.drivers.proxy import Proxy
from tests.drivers.servers import libmodbus_rtu, unused_port
from tests.programs import program


@pytest.fixture(params=["tcp", "rtu", "rtu over tcp"])
async def url(request, libmodbus, modbus_port, tmp_path):
    if request.param == "tcp":
        yield f"modbus://127.0.0.1:{modbus_port}"
    elif request.param == "rtu":
        with libmodbus_rtu(libmodbus, tmp_path) as device:
            yield f"modbus-rtu://{device}"
    else:
        async with Proxy(modbus_port, rtu=True) as proxy:
            yield f"modbus-rtu+tcp://127.0.0.1:{proxy.port}"


async def values(link, *tags):
    return [reading.value for reading in await link.read(tags)]


async def test_reads_all_four_tables_in_the_order_asked(connect, url):
    tags = "ir:7:u16", "hr:5:u16", "di:3", "di:4", "coil:9", "hr:1:u32", "hr:5:bit2", "hr:5:bit1", "hr:5:u16"
    assert await values(connect(url), *tags) == [1007, 5, 1, 0, 0, 65538, 1, 0, 5]


@pytest.mark.parametrize(
    ("keys", "tag", "value", "raw"),
    [
        ({}, "hr:10:f32", 123.456, {"hr:10:u16": 0x42F6, "hr:11:u16": 0xE979, "hr:12:u16": 12}),
        ({"byte_order": "CDAB"}, "hr:10:f32", 123.456, {"hr:10:u16": 0xE979, "hr:11:u16": 0x42F6}),
        ({"write_function": 6}, "hr:10:i16*0.1", -0.2, {"hr:10:u16": 0xFFFE}),
        ({}, "hr:5:bit15", 1, {"hr:5:u16": 0x8005}),
        ({"bit_write": "mask"}, "hr:5:bit0", 0, {"hr:5:u16": 4}),
        ({"bit_write": "mask"}, "hr:5:bit9", 1, {"hr:5:u16": 0x205}),
        ({}, "coil:9", 1, {"coil:8": 0, "coil:9": 1, "coil:10": 0}),
    ],
)
async def test_a_write_lands_in_the_right_registers(connect, url, keys, tag, value, raw):
    link = connect(url, **keys)
    await link.write(tag, value)
    assert await values(link, *raw) == list(raw.values())
    assert await values(link, tag) == [await link.representable(tag, value)]


async def test_an_absent_tag_is_named_and_the_link_lives_on(connect, url):
    link = connect(url)
    with pytest.raises(TagError, match=r"read hr:1000 to 1001 \(exception 2\)"):
        await link.read(["hr:998:f32", "hr:1000:f32"])
    with pytest.raises(TagError, match="write hr:2000"):
        await link.write("hr:2000:u16", 1)
    assert await values(link, "hr:3:u16") == [3]


async def test_concurrent_callers_each_get_their_own_answer(connect, url):
    link = connect(url)
    answers = await asyncio.gather(*(values(link, f"hr:{n}:u16") for n in range(30)))
    assert answers == [[n] for n in range(30)]


async def test_concurrent_writes_to_bits_of_one_register_all_stay(connect, modbus_port):
    link = connect(f"modbus://127.0.0.1:{modbus_port}")
    await asyncio.gather(*(link.write(f"hr:0:bit{bit}", 1) for bit in range(16)))
    assert await values(link, "hr:0:u16") == [0xFFFF]


@pytest.mark.parametrize(("order", "flags"), [("ABCD", ["-B"]), ("CDAB", [])])
async def test_mbpoll_reads_the_float_that_we_wrote(connect, modbus_port, order, flags):
    await connect(f"modbus://127.0.0.1:{modbus_port}", byte_order=order).write("hr:20:f32", -12.625)
    command = [program("mbpoll"), "-1", "-0", "-r20", "-t4:float", f"-p{modbus_port}", *flags, "127.0.0.1"]
    assert "-12.625" in await asyncio.to_thread(subprocess.check_output, command, text=True)


async def test_nan_is_marked_and_never_written(connect, modbus_port):
    link = connect(f"modbus://127.0.0.1:{modbus_port}")
    await link.write("hr:0:u32", 0x7FC00000)
    bad, good = await link.read(["hr:0:f32", "hr:2:u16"])
    assert (bad.problem, good.problem) == ("the value is nan", None)
    with pytest.raises(TagError):
        await link.write("hr:2:f32", math.nan)


async def test_units_and_spellings_of_one_endpoint_share_a_socket(connect, modbus_port):
    async with Proxy(modbus_port) as proxy:
        for unit, tail in ((1, ""), (2, "/"), (255, "")):
            await connect(f"modbus://127.0.0.1:{proxy.port}{tail}", unit=unit).read(["hr:0:u16"])
        assert proxy.connections == 1
        assert [request[6] for request in proxy.requests] == [1, 2, 255]


async def test_a_long_list_takes_few_requests(connect, modbus_port):
    async with Proxy(modbus_port) as proxy:
        link = connect(f"modbus://127.0.0.1:{proxy.port}")
        assert await values(link, *(f"hr:{n}:u16" for n in range(1000))) == list(range(1000))
        assert len(proxy.requests) == 8


async def test_a_closed_port_and_a_missing_device_are_explained(connect, tmp_path):
    with pytest.raises(LinkDown, match="refused") as caught:
        await connect(f"modbus://127.0.0.1:{unused_port()}").write("hr:0:u16", 1)
    assert caught.type is LinkDown
    with pytest.raises(LinkDown, match=r"Cannot open .*ttyNONE"):
        await connect(f"modbus-rtu://{tmp_path}/ttyNONE").connect()


async def test_a_serial_adapter_can_be_unplugged_and_plugged_in_again(connect, libmodbus, tmp_path):
    link = connect(f"modbus-rtu://{tmp_path}/ours", timeout=0.5)
    with libmodbus_rtu(libmodbus, tmp_path) as device:
        assert await values(link, "hr:1:u16") == [1]
    for end in (device, device.with_name("theirs")):
        end.unlink()
    with pytest.raises(LinkDown):
        await link.read(["hr:1:u16"])
    with libmodbus_rtu(libmodbus, tmp_path):
        assert await values(link, "hr:2:u16") == [2]
