"""What needs a server that the test can rearrange, so these use asyncua's."""

import pytest
from asyncua import Server, ua

from drivers.link import LinkDown, TagError
from tests.drivers.proxy import Proxy

pytestmark = pytest.mark.wire


async def test_moved_namespaces_plain_passwords_and_missing_security(connect, monkeypatch):
    server = Server()  # Slow to start, so one test makes all the use of it.
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    names = await server.get_namespace_array()
    for index in (2, 3):
        await server.nodes.objects.add_variable(ua.NodeId("PV", index), f"{index}:PV", float(index))
    await server.nodes.namespace_array.write_value([*names, "urn:plant", "urn:other"])
    async with server, Proxy(server.bserver.port) as proxy:
        url = f"opc.tcp://127.0.0.1:{proxy.port}"
        link = connect(url)
        assert (await link.read(["nsu=urn:plant;s=PV"]))[0].value == 2

        await server.nodes.namespace_array.write_value([*names, "urn:other", "urn:plant"])
        proxy.hang_up()
        with pytest.raises(LinkDown):
            await link.read(["nsu=urn:plant;s=PV"])
        assert (await link.read(["nsu=urn:plant;s=PV"]))[0].value == 3

        await server.nodes.namespace_array.write_value([*names, "urn:new", "urn:plant"])
        with pytest.raises(TagError, match="no namespace"):
            await link.read(["nsu=urn:new;s=PV"])
        assert (await link.read(["nsu=urn:new;s=PV"]))[0].value == 2
        await link.close()

        with pytest.raises(LinkDown, match='It offers: security = "None"'):
            await connect(url, security="Basic256Sha256").connect()

        monkeypatch.setenv("PLC_PASSWORD", "hunter2")
        with pytest.raises(LinkDown, match="plain text"):
            await connect(url, username="me", password_env="PLC_PASSWORD").connect()
        assert b"hunter2" not in b"".join(proxy.requests)
        allowed = connect(url, username="me", password_env="PLC_PASSWORD", allow_plain_password=True)
        await allowed.connect()
        await allowed.close()
        assert b"hunter2" in b"".join(proxy.requests)
