"""The daemon as a process: its socket, its signals, and the order in which it starts and stops."""

import asyncio
import contextlib
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import uvicorn

from autotuner.errors import AutotunerError, InputError, NeedsAttention
from autotuner.loop.config.file import Config
from autotuner.loop.config.server import Server
from autotuner.loop.log import LOGGER
from autotuner.mistakes import validate
from autotuner.runs.station import Station
from autotuner.service import systemd
from autotuner.service.access import Caller
from autotuner.service.daemon import Daemon
from autotuner.service.presence import announce, sole_daemon
from autotuner.service.signals import Signals
from autotuner.service.web.app import build_app
from drivers.pool import Pool

SIGNAL_POLL = 0.1


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    url: str
    """For a client on this machine."""
    server: Server


class HttpServer(uvicorn.Server):
    def __init__(self, daemon: Daemon, listener: Listener) -> None:
        config = uvicorn.Config(
            build_app(daemon, listener.socket.getsockname()[1]),
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=2,
            ssl_certfile=listener.server.certificate,
            ssl_keyfile=listener.server.private_key,
        )
        super().__init__(config)

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The daemon has the signals, since its loops must be restored while the console can still show it."""
        yield


@contextlib.contextmanager
def listening(server: Server) -> Iterator[Listener]:
    if not (server.on_loopback or server.certificate):
        raise InputError(
            f"server.listen is {server.listen}, which other machines can reach, and tokens must not cross a network "
            'in the clear. Add certificate and private_key to [server], or listen on "127.0.0.1".'
        )
    if server.certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(server.certificate, server.private_key, lambda: "")
        except OSError as error:
            raise InputError(
                f"The certificate {server.certificate} and its key {server.private_key} cannot be used "
                f"({error.strerror}). Give two readable PEM files that belong together, the key without a passphrase."
            ) from None
    try:
        family = socket.AF_INET6 if ":" in server.host else socket.AF_INET
        bound = socket.create_server((server.host, server.port), family=family)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(f"Cannot listen on {server.listen}: {cause}. Choose another with server.listen.") from None
    with bound:
        address, port = bound.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        url = f"{'https' if server.certificate else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        yield Listener(bound, url, server)


@contextlib.asynccontextmanager
async def offering(daemon: Daemon, listener: Listener) -> AsyncIterator[None]:
    """Serve HTTP until the block ends, and then until the loops are restored."""
    server = HttpServer(daemon, listener)
    serving = asyncio.create_task(server.serve([listener.socket]))
    try:
        while not (server.started or serving.done()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        if serving.done():
            serving.result()
        announce(daemon.state_dir, listener.url, listener.server.certificate, read_only=daemon.site.read_only)
        yield
    finally:
        await daemon.restore_all()
        server.should_exit = True
        await serving


async def serve(
    path: Path,
    config: Config,
    signals: Signals,
    on_ready: Callable[[Daemon, str], None],
    overrides: Mapping[str, Any] | None = None,
) -> None:
    """Until a signal says to stop. Raises NeedsAttention if a loop could not be restored then.

    `overrides` are keys of [server] that the command line gave.
    """
    server = validate(Server, config.server.model_dump() | dict(overrides or {}), "The command line")
    if signals.stop:
        return
    # Threads that wait on the disk or decode a result then keep a scan waiting for a millisecond, not for five.
    sys.setswitchinterval(0.001)
    with (
        sole_daemon(config.state_dir),
        listening(server) as listener,
        Station.on_disk(config.state_dir, config.server.workers) as station,
    ):
        pool = Pool()
        async with pool, Daemon(path, config, station, pool, server.read_only) as daemon, offering(daemon, listener):
            LOGGER.info("serving", extra={"url": listener.url, "loops": len(config.loops)})
            on_ready(daemon, listener.url)
            systemd.notify(f"READY=1\nSTATUS=Serving {len(config.loops)} loops at {listener.url}")
            await _until_stopped(daemon, signals)
            systemd.notify("STOPPING=1")
            LOGGER.info("stopping", extra={"runs": len(daemon.dispatcher.jobs)})
    if daemon.unrestored:
        raise NeedsAttention(
            f"Not restored: {', '.join(daemon.unrestored)}. Put them back by hand, or start the daemon or "
            "`autotuner recover` when the PLC answers."
        )


async def _until_stopped(daemon: Daemon, signals: Signals) -> None:
    clock, period, fed = asyncio.get_running_loop(), systemd.watchdog_period(), float("-inf")
    reloads: set[asyncio.Task[None]] = set()
    while not signals.stop:
        if signals.reload:
            signals.reload = False
            reloads.add(task := asyncio.create_task(_reload(daemon)))
            task.add_done_callback(reloads.discard)
        if period and clock.time() - fed >= period:
            systemd.notify("WATCHDOG=1")
            fed = clock.time()
        await asyncio.sleep(SIGNAL_POLL)
    for task in reloads:
        task.cancel()


async def _reload(daemon: Daemon) -> None:
    try:
        await daemon.reload(Caller("SIGHUP", "engineer"))
    except AutotunerError as error:
        LOGGER.error("the configuration was not reloaded", extra={"cause": str(error)})
