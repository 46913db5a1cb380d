"""The OPC UA link against node-opcua, which allows 4 sessions and 20 nodes a read."""

import asyncio
import hashlib
import math
import shutil
import ssl

import pytest

from drivers.link import LinkDown, TagError, WriteUncertain
from drivers.opcua.browse import search
from drivers.opcua.certificates import own_identity
from drivers.opcua.handshake import PlantClient
from drivers.settings import ConnectionSettings
from tests.drivers.proxy import Proxy, hung_up, lost, until
from tests.drivers.servers import unused_port

pytestmark = pytest.mark.wire


def node(name):
    return f"nsu=urn:plant;s={name}"


async def value(link, name):
    (reading,) = await link.read([node(name)])
    return reading.value


@pytest.fixture
def link(connect, node_opcua):
    return connect(node_opcua.url)


@pytest.fixture
async def proxy(node_opcua, connect):
    async with Proxy(node_opcua.port) as proxy:
        proxy.link = connect(f"opc.tcp://127.0.0.1:{proxy.port}", timeout=1.0)
        await proxy.link.write(node("Double"), 7)
        yield proxy
        await proxy.link.close()


@pytest.fixture(scope="module")
def secure(node_opcua, tmp_path_factory):
    """Settings with a client certificate that the server trusts."""
    folder = tmp_path_factory.mktemp("pki")
    files = {"certificate": folder / "ours.pem", "private_key": folder / "key.pem"}
    own_identity(**files)
    shutil.copy(files["certificate"], node_opcua.trusted)
    return {"security": "Basic256Sha256", **files}


async def test_quality_comes_with_each_value(link):
    good, uncertain, broken = await link.read([node("ReadOnly"), "ns=2;s=Uncertain", node("Broken")])
    assert (good.value, good.problem) == (1.5, None)
    assert (uncertain.value, uncertain.problem) == (2.5, "UncertainLastUsableValue")
    assert broken.problem == "BadSensorFailure"


async def test_a_read_is_split_at_the_servers_limit(link):
    assert [reading.value for reading in await link.read([node(f"Item{n}") for n in range(50)])] == list(range(50))


async def test_writes_take_the_nodes_type_and_carry_no_timestamp(link):
    whole = [(name, 41.6, 42) for name in ("SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32")]
    others = [("Float", 0.1, 0.10000000149011612), ("Double", 0.1, 0.1), ("Boolean", 1, 1), ("Strict", 3, 3)]
    for name, written, held in whole + others:
        assert await link.representable(node(name), written) == held
        await link.write(node(name), written)
        assert await value(link, name) == held


async def test_a_value_that_does_not_fit_is_refused(link):
    for name, wrong in [("Int16", 70000), ("Byte", -1), ("Boolean", 2), ("Float", 1e39), ("Double", math.nan)]:
        with pytest.raises(TagError, match="does not fit"):
            await link.write(node(name), wrong)


async def test_wrong_tags_are_explained(link):
    causes = {
        node("Nothing"): "BadNodeIdUnknown",
        node("Text"): "String",
        "nsu=urn:x;i=1": "urn:plant",
        "i=85": "variable",
    }
    for tag, cause in causes.items():
        with pytest.raises(TagError, match=cause):
            await link.read([node("Float"), tag])
        with pytest.raises(TagError, match=cause):
            await link.write(tag, 1)
    with pytest.raises(TagError, match="BadNotWritable"):
        await link.write(node("ReadOnly"), 1)
    assert (await link.writable(node("ReadOnly")), await link.writable(node("Float"))) == (False, True)


async def test_callers_share_one_session_and_closing_gives_it_back(link):
    for _ in range(6):
        assert await asyncio.gather(*(value(link, f"Item{n}") for n in range(12))) == list(range(12))
        await link.close()


@pytest.mark.parametrize(
    ("policy", "mode"),
    [
        ("Basic256Sha256", "SignAndEncrypt"),
        ("Basic256Sha256", "Sign"),
        ("Aes128Sha256RsaOaep", "SignAndEncrypt"),
        ("Aes256Sha256RsaPss", "SignAndEncrypt"),
    ],
)
async def test_only_encryption_hides_the_traffic(connect, node_opcua, secure, policy, mode):
    keys = secure | {"security": policy, "security_mode": mode, "server_certificate": node_opcua.certificate}
    async with Proxy(node_opcua.port) as proxy:
        link = connect(f"opc.tcp://127.0.0.1:{proxy.port}", **keys)
        await link.write(node("Int32"), len(policy))
        assert await value(link, "Int32") == len(policy)
        await link.close()
    assert (b"Int32" in b"".join(proxy.requests)) == (mode == "Sign")


async def test_an_untrusted_server_is_refused_and_the_message_is_enough_to_pin_it(
    connect, node_opcua, secure, tmp_path
):
    fingerprint = hashlib.sha256(ssl.PEM_cert_to_DER_cert(node_opcua.certificate.read_text())).hexdigest()
    wrong = [{}, {"server_fingerprint": "0" * 64}, {"server_certificate": secure["certificate"]}, {"trusted": tmp_path}]
    for trust in wrong:
        with pytest.raises(LinkDown, match=f'not trusted.*server_fingerprint = "{fingerprint}"'):
            await connect(node_opcua.url, **secure, **trust).connect()
    shutil.copy(node_opcua.certificate, tmp_path)
    for trust in ({"server_fingerprint": fingerprint.upper()}, {"trusted": tmp_path}):
        assert await value(connect(node_opcua.url, **secure, **trust), "Item3") == 3


async def test_our_certificate_is_made_and_named_when_the_server_does_not_know_it(connect, node_opcua, tmp_path):
    link = connect(node_opcua.url, security="Basic256Sha256", server_certificate=node_opcua.certificate)
    with pytest.raises(LinkDown, match=r"Add our certificate, .*autotuner\.der"):
        await link.connect()
    assert (tmp_path / "pki" / "autotuner.der").exists()


async def test_login(connect, node_opcua, secure, tmp_path, monkeypatch):
    keys = secure | {"server_certificate": node_opcua.certificate, "username": "engineer"}
    link = connect(node_opcua.url, **keys, password_env="PLC_PASSWORD")
    monkeypatch.delenv("PLC_PASSWORD", raising=False)
    with pytest.raises(LinkDown, match="environment variable PLC_PASSWORD"):
        await link.connect()
    monkeypatch.setenv("PLC_PASSWORD", "mistaken")
    with pytest.raises(LinkDown, match="refused the login") as caught:
        await link.connect()
    assert "mistaken" not in str(caught.value)
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / encoding).write_bytes("pässword 1\r\n  ".encode(encoding))
        assert await value(connect(node_opcua.url, **keys, password_file=encoding), "Item3") == 3


async def test_the_secure_channel_is_renewed(connect, node_opcua, secure, monkeypatch):
    async def briefly(client, renew=False):
        client.secure_channel_timeout = 1000
        renewals.append(renew)
        await opening(client, renew)

    renewals, opening = [], PlantClient.open_secure_channel
    monkeypatch.setattr(PlantClient, "open_secure_channel", briefly)
    link = connect(node_opcua.url, **secure, server_certificate=node_opcua.certificate)
    async with asyncio.timeout(20):
        while sum(renewals) < 2:
            assert await value(link, "Item3") == 3
            await asyncio.sleep(0.05)
    assert renewals.count(False) == 2  # One channel to list the endpoints, one for the session.


@pytest.mark.parametrize("fault", [lost, hung_up])
async def test_an_unconfirmed_write_is_uncertain_and_was_sent_once(proxy, fault):
    proxy.requests.clear()
    proxy.faults.append(fault)
    with pytest.raises(WriteUncertain):
        await proxy.link.write(node("Double"), 1234.5)
    assert await value(proxy.link, "Double") == 1234.5
    assert b"".join(proxy.requests).count(bytes.fromhex("00000000004a9340")) == 1


async def test_a_cancelled_write_ends_before_the_next_begins(proxy):
    release = asyncio.Event()
    proxy.requests.clear()
    proxy.faults.append(until(release))
    move = asyncio.create_task(proxy.link.write(node("Double"), 1))
    await proxy.received(1)
    move.cancel()
    restore = asyncio.create_task(proxy.link.write(node("Double"), 2))
    await asyncio.sleep(0.05)
    assert len(proxy.requests) == 1
    release.set()
    await restore
    assert move.cancelled()
    assert await value(proxy.link, "Double") == 2


async def test_a_silent_server_fails_all_callers_together_and_the_link_comes_back(proxy):
    proxy.mute = True
    async with asyncio.timeout(10):  # One timeout for each batch of callers would take 25 s.
        failures = await asyncio.gather(*(value(proxy.link, "Item1") for _ in range(200)), return_exceptions=True)
    assert {type(failure) for failure in failures} == {LinkDown}
    proxy.mute = False
    assert await value(proxy.link, "Item1") == 1


async def test_a_wrong_address_is_explained(connect, modbus_port):
    with pytest.raises(LinkDown, match="refused"):
        await connect(f"opc.tcp://127.0.0.1:{unused_port()}").connect()
    with pytest.raises(LinkDown, match="Cannot reach"):
        await connect(f"opc.tcp://127.0.0.1:{modbus_port}", connect_timeout=0.3).connect()


async def test_browsing_finds_numeric_tags_within_the_servers_limits(node_opcua, link):
    settings = ConnectionSettings(url=node_opcua.url)
    found, complete = await search(settings, ["tic101", "ITEM4"], "i=85", 100, 1000)
    assert complete
    assert [variable.path for variable in found] == ["TIC101/Item4", *(f"TIC101/Item{n}" for n in range(40, 50))]
    assert (await link.read([found[0].tag]))[0].value == found[0].reading.value == 4
    found, complete = await search(settings, [], "i=85", 100, 1000)
    assert [variable.path for variable in found if not variable.writable] == ["TIC101/ReadOnly"]
    assert "TIC101/Text" not in [variable.path for variable in found]
    for limit, most_nodes in ((3, 1000), (100, 10)):
        found, complete = await search(settings, [], "i=85", limit, most_nodes)
        assert 0 < len(found) <= min(limit, most_nodes)
        assert not complete
