"""Gathers the commands, and turns the failures that a user can mend into a sentence and an exit code."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from autotuner.cli import commands
from autotuner.errors import AutotunerError

PANELS = ("Get started", "Tune a loop", "Past runs", "Run as a service", "Without a plant")
# These lead their panels, in the order in which a newcomer needs them. The rest follow by name.
LEADING = ("demo", "init", "check", "tune", "apply", "rollback", "abort", "recover", "runs", "serve", "token", "sim")


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def build() -> typer.Typer:
    app = typer.Typer(
        cls=_Group,
        help="Tune the PID loops of a PLC or DCS over Modbus or OPC UA.\n\nStart with: autotuner demo",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    others = [found.name for found in pkgutil.iter_modules(commands.__path__) if found.name not in LEADING]
    modules = {name: importlib.import_module(f"{commands.__name__}.{name}") for name in (*LEADING, *others)}
    for name, module in sorted(modules.items(), key=lambda item: PANELS.index(item[1].PANEL)):
        app.command(name, cls=_Command, rich_help_panel=module.PANEL)(module.command)
    app.callback()(_options)
    return app


def main() -> None:
    # Read when numpy loads. Threads only slow matrices this small, and take the core that samples the plant.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # On Windows a pipe has a legacy code page, and a loop's name outside it must not cost the user a result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build()(prog_name="autotuner")
    except AutotunerError as error:
        print(f"autotuner: {error}", file=sys.stderr)
        sys.exit(error.exit_code)


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help puts <bool> after a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"autotuner {version('soft-autotuner')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass
