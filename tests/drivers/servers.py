"""Starts servers that share no code with the drivers."""

import contextlib
import json
import socket
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

from tests.programs import missing, program

PEERS = Path(__file__).parent / "peers"


def unused_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(*command):
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def build_libmodbus_server(folder):
    binary = folder / "libmodbus_server"
    command = [program("gcc"), "-o", binary, PEERS / "libmodbus_server.c", "-lmodbus"]
    built = subprocess.run(command, capture_output=True, text=True)
    if "modbus.h" in built.stderr:
        missing("libmodbus-dev")
    assert built.returncode == 0, built.stderr
    return binary


@contextlib.contextmanager
def libmodbus_tcp(binary):
    with running(binary, "tcp") as server:
        yield int(server.stdout.readline())


@contextlib.contextmanager
def libmodbus_rtu(binary, folder):
    """Yields our end of a pair of pseudo-terminals."""
    ours, theirs = folder / "ours", folder / "theirs"
    with running(program("socat"), *(f"pty,raw,echo=0,link={end}" for end in (ours, theirs))) as socat:
        while not (ours.exists() and theirs.exists()):
            assert socat.poll() is None
            time.sleep(0.005)
        with running(binary, "rtu", theirs) as server:
            assert server.stdout.readline() == "ready\n"
            yield ours


@contextlib.contextmanager
def node_opcua(folder, nodes_a_read=20):
    if not (PEERS / "node_modules" / "node-opcua").exists():
        missing("node-opcua (see tests/drivers/peers/package.json)")
    port = unused_port()
    with running(program("node"), PEERS / "opcua_server.js", folder, str(port), str(nodes_a_read)) as server:
        ready = json.loads(next(line for line in server.stdout if line.startswith('{"certificate"')))
        files = {key: Path(path) for key, path in ready.items()}
        yield SimpleNamespace(port=port, url=f"opc.tcp://127.0.0.1:{port}", **files)
