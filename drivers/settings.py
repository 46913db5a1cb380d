"""How to reach one device: a [connections.NAME] table. Imports no protocol library."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from drivers.endpoint import Endpoint, parse_url
from drivers.modbus.tags import ByteOrder, parse_tag
from drivers.opcua.tags import parse_node

_MODBUS = {"unit", "byte_order", "write_function", "bit_write", "max_gap", "max_registers", "frame_gap"}
_SERIAL = {"baudrate", "parity", "stopbits", "local_echo"}
_TRUST = {"server_fingerprint", "server_certificate", "trusted"}
_SECURE = _TRUST | {"security_mode", "certificate", "private_key"}
_OPCUA = _SECURE | {"security", "username", "password_env", "password_file", "allow_plain_password"}
_FOREIGN_KEYS = {
    "modbus": _SERIAL | _OPCUA,
    "modbus-rtu": _OPCUA,
    "modbus-rtu+tcp": _SERIAL - {"local_echo"} | _OPCUA,
    "opc.tcp": _SERIAL | _MODBUS,
}
_PATHS = ("server_certificate", "trusted", "certificate", "private_key", "password_file")


class ConnectionSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    url: str
    timeout: float = Field(2.0, ge=0.01, le=60, description="Seconds to wait for one reply")
    connect_timeout: float = Field(5.0, ge=0.01, le=120, description="Seconds to wait for a connection")

    unit: int = Field(1, ge=0, le=255)
    byte_order: ByteOrder = Field("ABCD", description="Of values that span several registers")
    write_function: Literal[6, 16] = 16
    bit_write: Literal["read-modify-write", "mask"] = "read-modify-write"
    max_gap: int = Field(0, ge=0, le=123, description="Unused addresses that one block read may cover between tags")
    max_registers: int = Field(125, ge=4, le=125, description="Longest block read")
    frame_gap: float = Field(0.0, ge=0, le=1, description="Least silence before a request, in seconds")

    baudrate: int = Field(19200, ge=300, le=4_000_000)
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    local_echo: bool = False

    security: Literal["None", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "None"
    security_mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"
    server_fingerprint: str | None = Field(None, description="SHA-256 of the one server certificate to accept")
    server_certificate: Path | None = Field(None, description="The one server certificate to accept")
    trusted: Path | None = Field(None, description="A folder of certificates, of servers or of their authorities")
    certificate: Path | None = Field(None, description="Ours. Made on first use if neither it nor its key exists")
    private_key: Path | None = None
    username: str | None = Field(None, min_length=1)
    password_env: str | None = Field(None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    password_file: Path | None = None
    allow_plain_password: bool = False

    @property
    def endpoint(self) -> Endpoint:
        return parse_url(self.url)

    @property
    def is_modbus(self) -> bool:
        return self.endpoint.scheme != "opc.tcp"

    def check_tag(self, tag: str, *, written: bool = False) -> None:
        """Raise TagError if `tag` is malformed or, when it is to be `written`, never could be. Connects to nothing."""
        if not self.is_modbus:
            parse_node(tag)
        elif written:
            parse_tag(tag).require_writable(self.write_function)
        else:
            parse_tag(tag)

    def place(self, tag: str) -> str:
        """Names the memory behind a tag, however the tag and the URL are spelt. For locks and for finding doubles."""
        if not self.is_modbus:
            return f"{self.endpoint} {parse_node(tag)}"
        return f"{self.endpoint} unit {self.unit} {parse_tag(tag).place}"

    def anchored(self, folder: Path, state_dir: Path) -> Self:
        """With paths relative to `folder`, and our certificate in `state_dir` unless another was named."""
        paths = {key: folder / path.expanduser() for key in _PATHS if (path := getattr(self, key))}
        if self.security != "None" and self.certificate is None:
            paths["certificate"] = state_dir / "pki" / "autotuner.der"
            paths["private_key"] = state_dir / "pki" / "autotuner-key.pem"
        return self.model_copy(update=paths)

    @field_validator("url")
    @classmethod
    def _known_url(cls, url: str) -> str:
        parse_url(url)
        return url

    @field_validator("server_fingerprint")
    @classmethod
    def _plain_hex(cls, text: str | None) -> str | None:
        if text is None:
            return None
        digits = re.sub(r"[:\s]", "", text).lower()
        if not re.fullmatch(r"[0-9a-f]{64}", digits):
            raise ValueError("must be a SHA-256 fingerprint, 64 hexadecimal digits; autotuner check shows the server's")
        return digits

    @model_validator(mode="before")
    @classmethod
    def _no_secret(cls, table: object) -> object:
        if isinstance(table, dict) and "password" in table:
            raise ValueError("a password does not belong in the configuration: use password_env or password_file")
        return table

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        scheme = self.endpoint.scheme
        given = {key for key, field in type(self).model_fields.items() if getattr(self, key) != field.default}
        if foreign := given & _FOREIGN_KEYS[scheme]:
            raise ValueError(f"{min(foreign)} does not apply to a {scheme}:// connection: remove it")
        if self.unit == 0 and scheme != "modbus":
            raise ValueError("unit 0 would write to every device on the line: give the device's own id, from 1 to 247")
        if self.security == "None" and (idle := given & _SECURE):
            raise ValueError(f'{min(idle)} does nothing without security: add security = "Basic256Sha256"')
        if len(given & _TRUST) > 1:
            raise ValueError("give only one of server_fingerprint, server_certificate and trusted")
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("give both certificate and private_key, or neither to have them made")
        if len(given & {"password_env", "password_file"}) != (self.username is not None):
            raise ValueError("a login needs username and exactly one of password_env and password_file")
        return self


def check_shared_lines(connections: Mapping[str, ConnectionSettings]) -> None:
    """Raise ValueError if two connections want one line set up differently."""
    first_on: dict[Endpoint, str] = {}
    for name, settings in connections.items():
        first = first_on.setdefault(settings.endpoint, name)
        for key in sorted(_SERIAL):
            if getattr(settings, key) != getattr(connections[first], key):
                raise ValueError(f"connections {first} and {name} share {settings.endpoint}: give both the same {key}")
