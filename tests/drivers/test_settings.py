import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from drivers.link import TagError
from drivers.settings import ConnectionSettings, check_shared_lines

TCP, SERIAL, UA = "modbus://plc", "modbus-rtu:///dev/ttyUSB0", "opc.tcp://plc"
SECURE = {"url": UA, "security": "Basic256Sha256"}


@pytest.mark.parametrize(
    ("url", "canonical"),
    [
        ("MODBUS://PLC/", "modbus://plc:502"),
        ("modbus://[::1]:5020", "modbus://[::1]:5020"),
        ("modbus-rtu:///com3", "modbus-rtu://COM3"),
        (SERIAL, SERIAL),
        ("opc.tcp://plc/Path/Kept/", "opc.tcp://plc:4840/Path/Kept"),
    ],
)
def test_urls(url, canonical):
    assert str(ConnectionSettings(url=url).endpoint) == canonical


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"url": "plc:502"}, "must look like"),
        ({"url": "modbus://plc:99999"}, "65535"),
        ({"url": "modbus://a..b"}, "valid host"),
        ({"url": "modbus://plc/1"}, "unit = 1"),
        ({"url": "modbus-rtu://dev/ttyUSB0"}, "three slashes"),
        ({"url": "opc.tcp://me:hunter2@plc"}, "password_env"),
        ({"url": UA, "username": "me", "password": "hunter2"}, "password_env"),
        ({"url": UA, "username": "me"}, "exactly one"),
        ({"url": UA, "byte_order": "CDAB"}, "does not apply"),
        ({"url": TCP, "baudrate": 9600}, "does not apply"),
        ({"url": TCP, "slave": 1}, "Extra inputs"),
        ({"url": TCP, "timeout": float("nan")}, "finite"),
        ({"url": SERIAL, "unit": 0}, "every device"),
        ({"url": UA, "server_certificate": "plc.der"}, "without security"),
        (SECURE | {"server_fingerprint": "abc"}, "64"),
        (SECURE | {"trusted": "pki", "server_certificate": "plc.der"}, "only one"),
        (SECURE | {"certificate": "ours.der"}, "both"),
    ],
)
def test_mistakes_get_a_remedy_that_shows_no_secret(keys, remedy):
    with pytest.raises(ValidationError, match=remedy) as caught:
        ConnectionSettings(**keys)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "tag"),
    [
        ({"url": TCP}, "ir:0:f32"),
        ({"url": TCP, "write_function": 6}, "hr:0:f32"),
        ({"url": TCP}, "ns=2;s=PV"),
        *(({"url": UA}, tag) for tag in ("hr:0:f32", "ns=70000;i=1", "ns=2;i=x", "ns=2;g=1", "ns=2;b=!", "ns=2;s=")),
    ],
)
def test_tags_that_could_never_be_written(keys, tag):
    with pytest.raises(TagError):
        ConnectionSettings(**keys).check_tag(tag, written=True)


@pytest.mark.parametrize(
    "tag",
    ['ns=3;s="DB1"."a;b=c"', "nsu=urn:a%3Bb;i=7", "i=85", "ns=1;b=AAE=", "ns=1;g=09087e75-8e5e-499b-954f-f2a9603db28a"],
)
def test_node_ids_keep_their_meaning(tag):
    assert ConnectionSettings(url=UA).place(tag) == f"opc.tcp://plc:4840 {tag}"


def test_paths_are_anchored_and_the_result_is_still_valid():
    settings = ConnectionSettings(**SECURE, trusted="pki").anchored(Path("site"), Path("state"))
    assert (settings.trusted, settings.certificate) == (Path("site/pki"), Path("state/pki/autotuner.der"))
    assert ConnectionSettings(**settings.model_dump()) == settings


def test_one_serial_line_has_one_speed():
    first, second = ConnectionSettings(url=SERIAL), ConnectionSettings(url=SERIAL, unit=2)
    check_shared_lines({"a": first, "b": second})
    with pytest.raises(ValueError, match="same baudrate"):
        check_shared_lines({"a": first, "b": second.model_copy(update={"baudrate": 9600})})


def test_no_protocol_library_is_imported_until_it_is_needed():
    code = "import sys, drivers.pool, drivers.modbus.codec; print({'pymodbus', 'asyncua'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
