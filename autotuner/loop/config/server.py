"""What only the daemon reads: the [server] table, and a loop's faceplate tags."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from autotuner.loop.dialect.definition import Settings
from autotuner.mistakes import quoted

Tag = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]


class Server(Settings):
    listen: str = "127.0.0.1:8080"
    certificate: Path | None = None
    private_key: Path | None = None
    read_only: bool = Field(False, strict=True)
    workers: int = Field(1, ge=1, le=64, strict=True)
    """Processes that fit models during tests."""
    max_runs: int = Field(20, ge=1, le=200, strict=True)
    """Runs under way at once. Further ones wait."""
    poll: float = Field(0.05, ge=0.01, le=3600, strict=True)
    """The least seconds between two reads of a loop that no run is driving."""
    session_hours: float = Field(16, gt=0, le=8760, strict=True)
    keep_days: float = Field(400, ge=1, le=36_500, strict=True)
    keep_megabytes: float = Field(2000, ge=1, le=1e6, strict=True)

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        found = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):([0-9]{1,5})", listen)
        if not found or int(found[1]) > 65535:
            raise ValueError(f'should be HOST:PORT, such as "127.0.0.1:8080", not {quoted(listen)}.')
        return listen

    @model_validator(mode="after")
    def _whole_identity(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("TLS needs both certificate and private_key. Add the other, as a PEM file.")
        return self

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def anchored(self, folder: Path) -> Self:
        paths = {"certificate": self.certificate, "private_key": self.private_key}
        return self.model_copy(update={key: folder / path.expanduser() for key, path in paths.items() if path})


class FaceplateTags(Settings):
    """Tags of the DCS's own, through which its operator starts a tune and accepts the gains."""

    start: Tag | None = None
    abort: Tag | None = None
    accept: Tag | None = None
    status: Tag | None = None
    proposed_kp: Tag | None = None
    proposed_ti: Tag | None = None
    proposed_td: Tag | None = None

    @model_validator(mode="after")
    def _informed(self) -> Self:
        if self.accept and not (self.status and self.proposed_kp and self.proposed_ti):
            raise ValueError("accept needs status, proposed_kp and proposed_ti, so that nobody accepts unseen gains.")
        return self

    def by_role(self) -> dict[str, str]:
        return {role: tag for role, tag in self if tag is not None}
