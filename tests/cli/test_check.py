"""`check` and `browse` against the simulator's servers, on the wire."""

import asyncio
import json
import sys
import threading

import pytest

from autotuner.cli.app import main
from sim import Scenario, tuner_configuration
from sim.configuration import to_toml
from sim.serve import serve
from tests.drivers.servers import unused_port

LOOP = {"plant": {"num": [1], "den": [10, 1], "delay": 2}, "scan": 0.5, "start": {"kp": 0.4, "ti": 30, "td": 0}}
SCENARIO = Scenario.model_validate({"loops": {"TIC101": LOOP | {"permissive": True}, "FIC7": LOOP}})


@pytest.fixture(scope="module")
def served():
    loop, server = asyncio.new_event_loop(), serve(SCENARIO, 0, 0)
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    yield asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result()
    asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture
def autotuner(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["autotuner", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def configured(tmp_path):
    def write(url, *replacements):
        text = to_toml(tuner_configuration(SCENARIO, url))
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "plant.toml").write_text(text)
        return tmp_path / "plant.toml"

    return write


@pytest.mark.parametrize("url", ["modbus_url", "opcua_url"])
def test_a_correct_configuration_passes_and_nothing_is_written(autotuner, configured, served, url):
    path = configured(getattr(served, url))
    code, out, _ = autotuner("check", path, "--json")
    loop = json.loads(out)["loops"]["TIC101"]
    assert (code, loop["mode"], loop["tags"]["sp"]["value"]) == (0, "auto", 50)
    assert loop["gains"] == pytest.approx(LOOP["start"])
    assert [finding["kind"] for finding in loop["findings"]] == ["no_heartbeat"]
    code, out, _ = autotuner("check", path, "FIC7")
    assert (code, "round trip" in out, "kp 0.4, ti 30 s" in out, "TIC101" in out) == (0, True, True, False)
    assert not served.plc.writes
    assert list(path.parent.iterdir()) == [path]


def test_swapped_words_exit_with_2(autotuner, configured, served):
    code, out, _ = autotuner("check", configured(served.modbus_url, ("ABCD", "CDAB")))
    assert code == 2
    assert 'The words seem swapped. Set byte_order = "ABCD"' in out


def test_read_only_and_absent_nodes_are_each_named(autotuner, configured, served):
    swaps = ("TIC101.PERMISSIVE", "TIC101.NOTHING"), ("TIC101.KP", "TIC101.PERMISSIVE")
    code, out, _ = autotuner("check", configured(served.opcua_url, *swaps), "--json")
    loops = json.loads(out)["loops"]
    errors = {(found["role"], found["kind"]) for found in loops["TIC101"]["findings"] if found["level"] == "error"}
    assert (code, errors, loops["FIC7"]["ok"]) == (2, {("kp", "read_only"), ("permissive", "unreadable")}, True)


@pytest.mark.parametrize("scheme", ["modbus", "opc.tcp"])
def test_an_unreachable_plc_exits_with_4(autotuner, configured, scheme):
    code, out, _ = autotuner("check", configured(f"{scheme}://127.0.0.1:{unused_port()}"))
    assert (code, out.count("refused")) == (4, 1)


def test_a_name_stays_text(autotuner, configured, served):
    path = configured(served.modbus_url, ("loops.FIC7", 'loops."[/bold]:smile:"'))
    assert "[/bold]:smile:" in autotuner("check", path)[1]
    code, out, err = autotuner("check", path, "TIC10")
    assert (code, out, "TIC101" in err) == (2, "", True)


def test_many_loops_get_one_line_each(autotuner, served, tmp_path):
    # Only the first two exist in this PLC.
    many = Scenario.model_validate({"loops": {f"L{number}": LOOP for number in range(12)}})
    (tmp_path / "many.toml").write_text(to_toml(tuner_configuration(many, served.modbus_url)))
    code, out, _ = autotuner("check", tmp_path / "many.toml")
    assert (code, out.count("round trip"), out.count("heartbeat")) == (2, 12, 1)
    assert "2 of 12 loops passed" in out


def test_browse_finds_tags_that_check_accepts(autotuner, configured, served):
    code, out, _ = autotuner("browse", served.opcua_url, "fic7", "PV", "--json")
    (found,) = json.loads(out)["tags"]
    assert (code, found["type"], found["writable"], found["value"]) == (0, "Float", False, 50)
    path = configured(served.opcua_url, ("ns=2;s=FIC7.PV", found["tag"]))
    assert autotuner("check", path)[0] == 0
    assert found["tag"] in autotuner("browse", path, "fic7")[1]


def test_browse_explains_what_it_cannot_do(autotuner, served):
    for arguments, expected, remedy in [
        ([served.modbus_url], 2, "register map"),
        ([served.opcua_url, "--under", "ns=2;s=Nothing"], 2, "another node"),
        ([f"opc.tcp://127.0.0.1:{unused_port()}"], 4, "refused"),
        ([served.opcua_url, "--limit", 1], 0, "may be more"),
    ]:
        code, _, err = autotuner("browse", *arguments)
        assert (code, remedy in err) == (expected, True)
