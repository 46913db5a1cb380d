"""Late, short and mismatched replies, dead devices and cancelled callers, through a proxy in front of libmodbus."""

import asyncio
import random

import pytest

from drivers.link import LinkDown, TagError, WriteUncertain
from tests.drivers.proxy import Proxy, hung_up, late, lost, until, with_crc

pytestmark = pytest.mark.wire

TIMEOUT = 0.3


@pytest.fixture(params=["tcp", "rtu"])
async def proxy(request, modbus_port):
    async with Proxy(modbus_port, rtu=request.param == "rtu") as proxy:
        proxy.url = f"{'modbus-rtu+tcp' if proxy.rtu else 'modbus'}://127.0.0.1:{proxy.port}"
        yield proxy


@pytest.fixture
def link(connect, proxy):
    return connect(proxy.url, timeout=TIMEOUT)


def saying(proxy, pdu, unit=1):
    """A well-framed reply with other content."""
    body = bytes([unit]) + bytes.fromhex(pdu)
    return lambda reply: with_crc(body) if proxy.rtu else reply[:4] + len(body).to_bytes(2, "big") + body


def writes(proxy):
    return [request for request in proxy.requests if request[1 if proxy.rtu else 7] == 16]


async def register(link, address):
    (reading,) = await link.read([f"hr:{address}:u16"])
    return reading.value


@pytest.mark.parametrize("lateness", [1.5, 2.4])
async def test_a_late_reply_never_answers_a_later_request(link, proxy, lateness):
    proxy.faults.append(late(lateness * TIMEOUT))
    with pytest.raises(LinkDown, match="no reply came in time"):
        await register(link, 1)
    assert [await register(link, address) for address in (2, 3, 4)] == [2, 3, 4]


@pytest.mark.parametrize("proxy", ["tcp"], indirect=True)
async def test_a_device_that_answers_with_transaction_id_zero_works_and_cannot_shift(link, proxy):
    def zeroed(reply):
        return bytes(2) + reply[2:]

    proxy.faults.extend([zeroed, lambda reply: late(1.5 * TIMEOUT)(zeroed(reply)), zeroed, zeroed])
    assert await register(link, 1) == 1
    with pytest.raises(LinkDown):
        await register(link, 2)
    assert [await register(link, address) for address in (3, 4)] == [3, 4]


@pytest.mark.parametrize("proxy", ["tcp"], indirect=True)
async def test_a_reply_with_another_transaction_id_is_passed_over(link, proxy):
    proxy.faults.append(lambda reply: b"\x7f\x7f" + reply[2:-1] + b"\x63" + reply)
    assert await register(link, 1) == 1


@pytest.mark.parametrize(
    ("pdu", "unit", "symptom"),
    [
        ("03 02 0001", 1, "did not match"),
        ("03 06 0001 0002 0003", 1, "did not match"),
        ("04 04 0001 0002", 1, "did not match"),
        ("03 04 0001 0002", 9, "came from unit 9"),
        ("03 04 0001", 1, "malformed|unreadable"),
    ],
    ids=["short", "long", "other function", "other unit", "cut off"],
)
async def test_a_mismatched_reply_is_never_a_value(link, proxy, pdu, unit, symptom):
    proxy.faults.append(saying(proxy, pdu, unit))
    with pytest.raises(LinkDown, match=symptom):
        await link.read(["hr:0:f32"])
    assert await register(link, 7) == 7


@pytest.mark.parametrize("proxy", ["rtu"], indirect=True)
async def test_a_flipped_bit_fails_the_checksum(link, proxy):
    proxy.faults.append(lambda reply: reply[:4] + bytes([reply[4] ^ 8]) + reply[5:])
    with pytest.raises(LinkDown, match="unreadable"):
        await register(link, 1)


async def test_a_reply_may_arrive_in_pieces(link, proxy):
    async def dribble(reply):
        for byte in reply[:-1]:
            proxy._client.write(bytes([byte]))
            await asyncio.sleep(0.001)
        return reply[-1:]

    proxy.faults.append(dribble)
    assert await register(link, 513) == 513


@pytest.mark.parametrize("fault", [lost, hung_up, "10 0006 0001", "10 0005 0002", "90 04", "90 0b"])
async def test_an_unconfirmed_write_is_uncertain_and_was_sent_once(link, proxy, fault):
    proxy.faults.append(saying(proxy, fault) if isinstance(fault, str) else fault)
    with pytest.raises(WriteUncertain):
        await link.write("hr:5:u16", 99)
    assert await register(link, 5) == 99
    assert len(writes(proxy)) == 1


@pytest.mark.parametrize(
    ("pdu", "kind", "remedy"), [("90 01", TagError, "write_function = 6"), ("90 06", LinkDown, "busy")]
)
async def test_a_refused_write_is_certain(link, proxy, pdu, kind, remedy):
    proxy.faults.append(saying(proxy, pdu))
    with pytest.raises(kind, match=remedy) as caught:
        await link.write("hr:5:u16", 99)
    assert not isinstance(caught.value, WriteUncertain)


async def test_a_dead_device_costs_queued_callers_one_timeout_and_their_writes_stay_unsent(link, proxy):
    proxy.mute = True
    reads = [asyncio.create_task(register(link, address)) for address in range(50)]
    await proxy.received(1)
    failures = await asyncio.gather(link.write("hr:5:u16", 99), *reads, return_exceptions=True)
    assert {type(failure) for failure in failures} == {LinkDown}
    assert len(proxy.requests) == 1
    proxy.mute = False
    assert await register(link, 5) == 5


async def test_a_dead_unit_is_rested_so_that_its_neighbours_get_the_line(connect, link, proxy):
    dead = connect(proxy.url, timeout=TIMEOUT, unit=2)
    proxy.dead_units = {2}
    for _ in range(5):
        failure, value = await asyncio.gather(register(dead, 1), register(link, 1), return_exceptions=True)
        assert (type(failure), value) == (LinkDown, 1)
    assert sum(request[0 if proxy.rtu else 6] == 2 for request in proxy.requests) == 2
    proxy.dead_units = set()
    await dead.write("hr:5:u16", 99)
    assert await register(dead, 5) == 99


async def test_a_lost_connection_is_noticed_at_once(connect, proxy):
    proxy.faults.append(hung_up)
    async with asyncio.timeout(5):
        with pytest.raises(LinkDown, match="closed"):
            await register(connect(proxy.url, timeout=60), 1)


async def test_a_connection_closed_while_idle_is_reopened_unnoticed(link, proxy):
    await register(link, 1)
    proxy.hang_up()
    await asyncio.sleep(0.02)
    assert await register(link, 2) == 2


async def test_a_write_overtakes_queued_reads_unless_it_was_cancelled(connect, proxy):
    link, release = connect(proxy.url), asyncio.Event()
    proxy.faults.append(until(release))
    reads = asyncio.gather(register(link, 5), register(link, 5), register(link, 6))
    await proxy.received(1)
    kept, dropped = (asyncio.create_task(link.write(f"hr:{address}:u16", 99)) for address in (5, 6))
    await asyncio.sleep(0)
    dropped.cancel()
    release.set()
    await kept
    assert await reads == [5, 99, 6]


async def test_cancelling_always_lands_and_never_shifts_a_reply(connect, proxy):
    link, chance = connect(proxy.url), random.Random(1)

    async def poll():
        while True:
            assert await register(link, 1) == 1

    for _ in range(100):
        polling = asyncio.create_task(poll())
        for _ in range(chance.randrange(20)):
            await asyncio.sleep(0)
        polling.cancel()
        await asyncio.wait([polling], timeout=5)
        assert polling.cancelled()
        assert await register(link, 2) == 2


async def test_closing_tells_a_write_in_flight_from_a_queued_one(connect, proxy):
    link, proxy.mute = connect(proxy.url), True
    both = asyncio.gather(link.write("hr:5:u16", 1), link.write("hr:6:u16", 1), return_exceptions=True)
    await proxy.received(1)
    await link.close()
    assert [type(failure) for failure in await both] == [WriteUncertain, LinkDown]


async def test_a_block_that_the_device_refuses_is_split_and_remembered(link, proxy):
    proxy.faults.append(saying(proxy, "83 03"))
    for requests in (3, 5):
        assert [reading.value for reading in await link.read(["hr:2:u16", "hr:1:u16"])] == [2, 1]
        assert len(proxy.requests) == requests


async def test_a_sample_is_stamped_in_the_middle_of_its_round_trip(connect, proxy):
    link, clock = connect(proxy.url), asyncio.get_running_loop().time
    await link.connect()
    proxy.faults.append(late(0.2))
    start = clock()
    (reading,) = await link.read(["hr:0:u16"])
    assert reading.time == pytest.approx((start + clock()) / 2, abs=0.04)


@pytest.mark.parametrize("proxy", ["rtu"], indirect=True)
async def test_an_echoing_adapter_works_with_local_echo(connect, proxy):
    proxy.echo = True
    link = connect(proxy.url, timeout=TIMEOUT, local_echo=True, write_function=6)
    await link.write("hr:5:u16", 99)
    assert await register(link, 5) == 99
    proxy.mute = True
    with pytest.raises(WriteUncertain):  # Function 6's echo looks just like its reply.
        await link.write("hr:5:u16", 98)


@pytest.mark.parametrize("proxy", ["rtu"], indirect=True)
async def test_an_echoing_adapter_is_diagnosed(link, proxy):
    proxy.echo = True
    with pytest.raises(LinkDown, match="local_echo = true"):
        await register(link, 5)
