"""Where a connection's URL leads."""

import re
from dataclasses import dataclass
from typing import Literal, cast
from urllib.parse import urlsplit

Scheme = Literal["modbus", "modbus-rtu", "modbus-rtu+tcp", "opc.tcp"]

_DEFAULT_PORTS = {"modbus": 502, "modbus-rtu+tcp": 502, "opc.tcp": 4840}
_FORMS = (
    "modbus://HOST:502, modbus-rtu:///dev/ttyUSB0, modbus-rtu://COM3, modbus-rtu+tcp://HOST:PORT or opc.tcp://HOST:4840"
)


@dataclass(frozen=True, slots=True)
class Endpoint:
    """Equal for URLs that differ only in spelling, such as a default port written out."""

    scheme: Scheme
    host: str
    """The device's name, for a serial line."""
    port: int = 0
    path: str = ""

    def __str__(self) -> str:
        if self.scheme == "modbus-rtu":
            return f"{self.scheme}://{self.host}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"


def parse_url(url: str) -> Endpoint:
    """Raises ValueError, whose message never repeats the URL: it might hold a password."""
    scheme, _, rest = url.partition("://")
    scheme = scheme.lower()
    if not rest or not url.isprintable() or len(url) > 500 or scheme not in ("modbus-rtu", *_DEFAULT_PORTS):
        raise ValueError(f"the URL must look like {_FORMS}")
    if "@" in rest:
        raise ValueError("a login does not belong in the URL: use username, with password_env or password_file")
    if "?" in rest or "#" in rest:
        raise ValueError("the URL takes no options: give unit, baudrate and the like as keys beside it")
    if scheme == "modbus-rtu":
        return Endpoint("modbus-rtu", _serial_device(rest))
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise ValueError("the URL needs a valid host, and a port from 1 to 65535") from None
    if not host or " " in host or port == 0:
        raise ValueError("the URL needs a valid host, and a port from 1 to 65535")
    path = parts.path.rstrip("/")
    if path and scheme != "opc.tcp":
        raise ValueError("a Modbus URL ends at the port: give the unit id as unit = 1")
    return Endpoint(cast(Scheme, scheme), host, port or _DEFAULT_PORTS[scheme], path)


def _serial_device(name: str) -> str:
    if windows := re.fullmatch(r"/?(COM[0-9]+)", name, re.IGNORECASE):
        return windows[1].upper()
    if name.startswith("/") and "://" not in name:
        return name
    raise ValueError(
        "a serial line is modbus-rtu:///dev/ttyUSB0 (three slashes) or modbus-rtu://COM3; "
        "one behind a terminal server is modbus-rtu+tcp://HOST:PORT"
    )
