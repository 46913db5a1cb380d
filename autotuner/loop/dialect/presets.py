"""The dialects that ship with the tuner, and those that a configuration builds on them."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from autotuner.errors import InputError
from autotuner.loop.dialect.definition import Dialect
from autotuner.mistakes import key_path, quoted, suggest, validate

MAX_DEFINED = 1000


def define(tables: Mapping[str, Mapping[str, Any]], known: Mapping[str, Dialect], source: str) -> dict[str, Dialect]:
    """`known` and a dialect for each table, which may extend a known dialect or one that stands above it."""
    if len(tables) > MAX_DEFINED:
        raise InputError(f"{source} defines more than {MAX_DEFINED} dialects. Let loops share them.")
    dialects = dict(known)
    for name, table in tables.items():
        where = f"{source}: {key_path('dialects', name)}"
        if name in known:
            raise InputError(f"{where}: a preset has this name. Choose another, with extends = {quoted(name)}.")
        own = dict(table)
        base = own.pop("extends", "")
        inherited = {}
        if base != "":
            if not isinstance(base, str) or base not in dialects:
                raise InputError(
                    f"{where}.extends: no preset or earlier dialect is called {quoted(base)}.{suggest(base, dialects)}"
                )
            follows_form = {"integral", "form_value"} if own.get("form") not in (None, dialects[base].form) else set()
            inherited = dialects[base].model_dump(exclude=follows_form)
            inherited["checked"] = f"Changed from {base} in the configuration."
        merged = {"dialects": {name: inherited | {"title": name} | own | {"name": name}}}
        dialects |= validate(dict[str, dict[str, Dialect]], merged, source)["dialects"]
    return dialects


def find(name: str, dialects: Mapping[str, Dialect]) -> Dialect:
    if name in dialects:
        return dialects[name]
    family = [known for known in dialects if name and name.casefold() in known]
    advice = f" Choose from {', '.join(family)}." if len(family) > 1 else suggest(name, family or dialects)
    raise InputError(f"There is no dialect {quoted(name)}.{advice} `autotuner convert --list` describes them.")


PRESETS = define(tomllib.loads((files(__package__) / "presets.toml").read_text("utf-8")), {}, "presets.toml")
