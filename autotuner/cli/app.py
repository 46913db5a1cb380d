"""Gathers the commands, and turns the failures that a user can mend into a sentence and an exit code."""

import importlib
import pkgutil
import sys

import typer

from autotuner.cli import commands
from autotuner.errors import AutotunerError

PANELS = ("Get started", "Tune a loop", "Past runs", "Run as a service", "Without a plant")


def build() -> typer.Typer:
    app = typer.Typer(
        help="Tune the PID loops of a PLC or DCS over Modbus or OPC UA. Start with: autotuner demo",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    names = [found.name for found in pkgutil.iter_modules(commands.__path__)]
    modules = {name: importlib.import_module(f"{commands.__name__}.{name}") for name in names}
    for name, module in sorted(modules.items(), key=lambda item: PANELS.index(item[1].PANEL)):
        app.command(name, rich_help_panel=module.PANEL)(module.command)
    app.callback()(lambda: None)
    return app


def main() -> None:
    try:
        build()(prog_name="autotuner")
    except AutotunerError as error:
        print(f"autotuner: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
