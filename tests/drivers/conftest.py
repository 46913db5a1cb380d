import asyncio

import pytest

from drivers.pool import Pool
from drivers.settings import ConnectionSettings
from tests.drivers import servers


@pytest.fixture(scope="session")
def libmodbus(tmp_path_factory):
    return servers.build_libmodbus_server(tmp_path_factory.mktemp("libmodbus"))


@pytest.fixture
def modbus_port(libmodbus):
    with servers.libmodbus_tcp(libmodbus) as port:
        yield port


@pytest.fixture(scope="session")
def node_opcua(tmp_path_factory):
    with servers.node_opcua(tmp_path_factory.mktemp("node-opcua")) as server:
        yield server


@pytest.fixture
async def connect(tmp_path):
    """Gives links from one pool, and fails the test if closing the pool leaves a task behind."""
    async with Pool() as pool:
        yield lambda url, **keys: pool.link(ConnectionSettings(url=url, **keys).anchored(tmp_path, tmp_path))
    assert asyncio.all_tasks() == {asyncio.current_task()}
