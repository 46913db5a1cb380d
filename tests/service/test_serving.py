import asyncio
import json
import os
import signal
import socket
import ssl
import subprocess
import sys

import httpx
import pytest

from autotuner.errors import InputError
from autotuner.loop.config.server import Server
from autotuner.service.presence import announce, running_daemon, sole_daemon
from autotuner.service.serving import listening
from tests.cli.plant_floor import plant_floor
from tests.programs import program
from tests.service.on_the_wire import start_daemon


def make_certificate(folder):
    names = ("-subj", "/CN=tuner", "-addext", "subjectAltName=IP:127.0.0.1")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout key.pem -out cert.pem"
    subprocess.run([program("openssl"), *request.split(), *names], cwd=folder, check=True, capture_output=True)


@pytest.mark.wire
async def test_the_daemon_under_systemd_with_tls_commands_and_signals(tmp_path):
    make_certificate(tmp_path)
    clock = asyncio.get_running_loop()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0autotuner-test-{os.getpid()}")
        systemd.setblocking(False)
        heard, environment = [], {"NOTIFY_SOCKET": f"@autotuner-test-{os.getpid()}", "WATCHDOG_USEC": "3000000"}
        clock.add_reader(systemd, lambda: heard.append(systemd.recv(1000).decode().split()[0]))
        async with plant_floor(tmp_path) as floor:
            text = floor.config.read_text() + '\n[server]\ncertificate = "cert.pem"\nprivate_key = "key.pem"\n'
            floor.config.write_text(text)
            daemon, url = await start_daemon(floor, env=os.environ | environment)
            trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
            async with httpx.AsyncClient(base_url=url, verify=trust, trust_env=False, timeout=60) as http:
                codes = [(await http.get(path)).status_code for path in ("/healthz", "/metrics", "/api/v1/loops")]
                assert (url[:6], codes) == ("https:", [200, 200, 401])
                metrics = (await http.get("/metrics")).content
            assert not floor.plc.writes

            floor.config.write_text(text.replace("op_step = 10.0", "op_step = 8.0"))
            code, result, _ = await floor.run("tune", "TIC101")
            assert (code, "Reload it first" in result["reason"]) == (3, True)
            daemon.send_signal(signal.SIGHUP)
            log = []
            while not log or log[-1].get("action") != "reload":
                log.append(json.loads(await asyncio.wait_for(daemon.stderr.readline(), 120)))

            command = await floor.start("tune", "TIC101", "--json")
            await floor.until_testing("TIC101")
            command.send_signal(signal.SIGINT)
            code, result, said = await floor.finish(command)
            assert (code, result["status"], floor.plc["TIC101"].mode) == (3, "aborted", "auto")
            assert f"The daemon at {url} makes run {result['run']}" in said
            code, again, said = await floor.run("apply", result["run"])
            assert (code, "holds no proposal" in again["reason"]) == (3, True)

            command = await floor.start("tune", "LIC102", "--json")
            await floor.until_testing("LIC102")
            daemon.terminate()
            log += map(json.loads, (await asyncio.wait_for(daemon.communicate(), 120))[1].splitlines())
            assert (daemon.returncode, (await floor.registers("LIC102"))["mode"]) == (0, 1)
            code, result, _ = await floor.finish(command)
            assert (code, "shut down" in result["reason"]) == (3, True)
            assert (await floor.run("token"))[1] == []
        clock.remove_reader(systemd)
    assert (heard[0], set(heard[1:-1]), heard[-1]) == ("READY=1", {"WATCHDOG=1"}, "STOPPING=1")
    assert [entry for entry in log if entry["level"] == "error"] == []
    assert sum(entry.get("action") == "tune" and "(command" in entry["who"] for entry in log) == 2
    lint = await asyncio.create_subprocess_exec(program("promtool"), "check", "metrics", stdin=subprocess.PIPE)
    await lint.communicate(metrics)
    assert lint.returncode == 0


@pytest.mark.wire
async def test_the_demo_serves_its_plant_and_prints_the_login(tmp_path):
    line = (sys.executable, "-m", "autotuner", "demo", "--serve", "--port", "0", "--folder", str(tmp_path))
    demo = await asyncio.create_subprocess_exec(*line, stdout=subprocess.PIPE)
    try:
        url, token = [(await asyncio.wait_for(demo.stdout.readline(), 120)).decode().split()[-1] for _ in range(2)]
        async with httpx.AsyncClient(headers={"Authorization": f"Bearer {token}"}, trust_env=False, timeout=60) as http:
            assert (await http.get(f"{url}/api/v1/loops/PIC101")).json()["description"] == "Steam header pressure"
    finally:
        demo.send_signal(signal.SIGINT)
        await demo.communicate()
    assert demo.returncode == 0


def test_it_will_not_listen_beyond_loopback_without_tls_nor_on_a_port_in_use(tmp_path):
    for listen in ("0.0.0.0:0", "[::]:0", "tuner.invalid:0"):
        with pytest.raises(InputError, match="in the clear"), listening(Server(listen=listen)):
            pass
    absent = Server(listen="127.0.0.1:0", certificate=tmp_path / "cert.pem", private_key=tmp_path / "key.pem")
    with pytest.raises(InputError, match=r"cert\.pem.*cannot be used"), listening(absent):
        pass
    with listening(Server(listen="127.0.0.1:0")) as first:
        taken = Server(listen=first.url.removeprefix("http://"))
        with pytest.raises(InputError, match="in use"), listening(taken):
            pass


def test_one_daemon_a_state_dir_and_a_dead_one_is_not_believed(tmp_path):
    with sole_daemon(tmp_path):
        announce(tmp_path, "http://127.0.0.1:1", None)
        card = (tmp_path / "daemon.json").read_text()
        with pytest.raises(InputError, match="Another daemon"), sole_daemon(tmp_path):
            pass
        assert running_daemon(tmp_path).pid == os.getpid()
    (tmp_path / "daemon.json").write_text(card)
    assert running_daemon(tmp_path) is None
