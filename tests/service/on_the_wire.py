"""The daemon as a process of its own, beside tests.cli.plant_floor."""

import asyncio


async def start_daemon(floor, *arguments, **keys):
    process = await floor.start("serve", "--listen", "127.0.0.1:0", *arguments, **keys)
    line = await asyncio.wait_for(process.stdout.readline(), 120)
    assert line, (await process.stderr.read()).decode()
    return process, line.decode().split()[-1]


async def make_token(floor, role):
    _, made, _ = await floor.run("token", f"the {role}", "--role", role)
    return made["token"]
