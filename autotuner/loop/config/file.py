"""The configuration file: connections, loops, cascades, groups, dialects and the server."""

import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationInfo, field_validator

from autotuner.documents import read_document
from autotuner.errors import InputError
from autotuner.loop.config.checks import mistakes_between_tables
from autotuner.loop.config.coupled import CascadeConfig, CoupledConfig, GroupConfig, mistakes_in_coupled
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.config.server import Server
from autotuner.loop.dialect.definition import Dialect, Settings
from autotuner.loop.dialect.presets import PRESETS, define
from autotuner.mistakes import MOST_SHOWN, complaint, key_path, quoted, suggest, validate
from drivers.settings import ConnectionSettings, check_shared_lines

MAX_NAME = 200


class Config(Settings):
    state_dir: Path = Path("state")
    connections: dict[str, ConnectionSettings] = Field(description="a [connections.NAME] table with the PLC's url")
    dialects: dict[str, Dialect] = Field(default_factory=dict)
    """The presets and those of the file."""
    loops: dict[str, LoopConfig] = Field(default_factory=dict)
    cascades: dict[str, CascadeConfig] = Field(default_factory=dict)
    groups: dict[str, GroupConfig] = Field(default_factory=dict)
    server: Server = Server()

    @field_validator("state_dir")
    @classmethod
    def _a_path(cls, path: Path) -> Path:
        if not str(path).isprintable():
            raise ValueError("holds a control character. Write the path with forward slashes.")
        return path

    @field_validator("connections")
    @classmethod
    def _lines_agree(cls, connections: dict[str, ConnectionSettings]) -> dict[str, ConnectionSettings]:
        check_shared_lines(connections)
        return connections

    @field_validator("loops", "cascades", "groups")
    @classmethod
    def _printable(cls, tables: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        for name in tables:
            if not name.strip() or len(name) > MAX_NAME or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name):
                kind = str(info.field_name)[:-1]
                raise ValueError(f"{quoted(name)} is no name for a {kind}. Use 1 to {MAX_NAME} printable characters.")
        return tables

    @field_validator("loops")
    @classmethod
    def _named(cls, loops: dict[str, LoopConfig]) -> dict[str, LoopConfig]:
        for name, loop in loops.items():
            if loop.name not in ("", name):
                raise ValueError(f"{key_path(name)} takes its name from its table. Put other text in description.")
        return {name: loop.model_copy(update={"name": name}) for name, loop in loops.items()}

    @property
    def names(self) -> tuple[str, ...]:
        """All that can be tuned."""
        return (*self.loops, *self.cascades, *self.groups)

    def coupled(self, name: str) -> CoupledConfig | None:
        return self.cascades.get(name) or self.groups.get(name)

    def members(self, name: str) -> tuple[str, ...]:
        """The loops that a run on `name` holds. A cascade's order is inner, outer."""
        table = self.coupled(name)
        return table.members if table else (self.loop(name).name,)

    def loop(self, name: str) -> LoopConfig:
        if table := self.coupled(name):
            raise InputError(f"{quoted(name)} is a {table.kind}. Name one of its loops, such as {table.members[0]}.")
        if name not in self.loops:
            advice = suggest(name, self.names) or " Add a [loops.NAME] table; `autotuner init` writes an example."
            raise InputError(f"The configuration has no loop {quoted(name)}.{advice}")
        return self.loops[name]


def load_config(path: Path) -> Config:
    return parse_config(read_document(path), path.absolute().parent, str(path))


def parse_config(data: Any, base: Path = Path(), source: str = "configuration") -> Config:
    """A configuration from plain data. Paths in it are relative to `base`; `source` names it in errors."""
    dialects = _dialects(data, source)
    config = validate(Config, {**data, "dialects": dialects}, source, context={"dialects": dialects})
    coupled = mistakes_in_coupled(config.loops, config.cascades, config.groups)
    if mistakes := [*mistakes_between_tables(config.connections, config.loops), *islice(coupled, MOST_SHOWN + 1)]:
        raise complaint(source, iter(mistakes))
    try:
        state_dir = base.absolute() / config.state_dir.expanduser()
        connections = {name: link.anchored(base.absolute(), state_dir) for name, link in config.connections.items()}
        server = config.server.anchored(base.absolute())
    except RuntimeError:
        raise InputError(f"{source}: a path starts with ~ and names no known home folder. Write it in full.") from None
    return config.model_copy(update={"state_dir": state_dir, "connections": connections, "server": server})


def load_dialects(path: Path) -> dict[str, Dialect]:
    """The presets and the file's [dialects.NAME] tables. The rest of the file is not looked at."""
    return _dialects(read_document(path), str(path))


def _dialects(data: Any, source: str) -> dict[str, Dialect]:
    if not isinstance(data, Mapping):
        raise InputError(f"{source} is not a configuration. `autotuner init` writes one to start from.")
    tables = validate(dict[str, dict[str, dict[str, Any]]], {"dialects": data.get("dialects", {})}, source)
    return define(tables["dialects"], PRESETS, source)
