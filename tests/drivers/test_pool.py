import asyncio

from drivers.pool import Pool
from drivers.settings import ConnectionSettings


async def test_retaining_hangs_up_on_a_device_only_when_no_kept_connection_shares_its_line():
    peers = asyncio.Queue()
    async with (
        await asyncio.start_server(lambda *ends: peers.put_nowait(ends), "127.0.0.1", 0) as server,
        Pool() as pool,
    ):
        url = f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        first, second = (ConnectionSettings(url=url, unit=unit) for unit in (1, 2))
        await pool.link(first).connect()
        kept, (reader, writer) = pool.link(second), await peers.get()
        await pool.retain([second])
        await kept.connect()
        await asyncio.sleep(0.05)
        assert (pool.link(second), peers.empty(), reader.at_eof()) == (kept, True, False)
        await pool.retain([])
        assert await asyncio.wait_for(reader.read(), 10) == b""
        writer.close()
