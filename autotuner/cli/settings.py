"""`--set NAME=VALUE`, for the commands that run a method."""

from typing import Annotated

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
