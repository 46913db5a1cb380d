"""Options of the form KEY=VALUE: `--set` for a method's settings, and `--goal` for a goal's keys."""

from typing import Annotated, Any

import typer

from autotuner.errors import InputError

Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A setting of the method. May be repeated.")
]


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    found = {}
    for setting in settings or []:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not (name and value):
            raise InputError(f"--set takes NAME=VALUE, such as --set phase=-120, not {setting!r}.")
        found[name] = value
    return found


def parse_goal(settings: list[str] | None) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for setting in settings or []:
        key, _, text = (part.strip() for part in setting.partition("="))
        table, _, inner = key.partition(".")
        if not (table and text) or (table in changes and isinstance(changes[table], dict) != bool(inner)):
            raise InputError(f"--goal takes KEY=VALUE, such as --goal aim=setpoint, not {setting!r}.")
        changes[table] = changes.get(table, {}) | {inner: text} if inner else text
    return changes
