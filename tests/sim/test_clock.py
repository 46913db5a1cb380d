import asyncio
import time

import pytest

from sim import run_simulated


def test_sleeps_and_timeouts_jump_even_after_decades():
    async def main():
        await asyncio.sleep(1e9)
        await asyncio.sleep(0.25)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(asyncio.Event().wait(), 3600)
        return asyncio.get_running_loop().time()

    assert run_simulated(main()) == pytest.approx(1e9 + 3600.25, abs=1e-5)


def test_time_stands_still_while_a_thread_works():
    async def main():
        async with asyncio.timeout(1):
            await asyncio.to_thread(time.sleep, 0.05)
        await asyncio.sleep(2)
        return asyncio.get_running_loop().time()

    assert run_simulated(main()) == 2
