import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from autotuner.cli.app import build
from autotuner.cli.hints import as_typed

ROOT = Path(__file__).parents[2]
COMMANDS = typer.main.get_command(build()).commands


def python(*arguments, **variables):
    return subprocess.run([sys.executable, *arguments], env=os.environ | variables, capture_output=True, check=False)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_of_a_command_has_an_example_that_it_accepts(name):
    command, shown = COMMANDS[name], CliRunner().invoke(build(), [name, "-h"]).output
    assert f"Example: autotuner {name}" in shown
    assert "<bool>" not in shown
    words = shlex.split(re.search(r"Example: (.*?)(\n\n|\Z)", command.help, re.DOTALL)[1])
    command.make_context(name, words[2:])  # raises on an unknown option or a missing argument
    assert all((ROOT / word).exists() for word in words if word.startswith("examples/"))


def test_the_help_loads_no_heavy_library():
    """That is what keeps it under half a second."""
    done = python("-X", "importtime", "-m", "autotuner", "--help")
    loaded = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert done.returncode == 0
    assert "typer" in loaded
    assert not loaded & {"asyncua", "fastapi", "httpx", "numba", "numpy", "plotly", "pydantic", "pymodbus", "scipy"}


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert CliRunner().invoke(build(), ["--version"]).output == f"autotuner {version}\n"


def test_output_survives_a_legacy_code_page(tmp_path):
    done = python("-m", "autotuner", "init", tmp_path / "Süd-窯.toml", PYTHONIOENCODING="cp1252")
    assert done.returncode == 0, done.stderr
    assert "Süd-\\u7aaf.toml" in done.stdout.decode("cp1252")
    assert python("-m", "autotuner", "--help", PYTHONIOENCODING="cp1252").returncode == 0


@pytest.mark.parametrize(("system", "typed"), [("win32", r'"Line 2\plant.toml"'), ("linux", r"'Line 2\plant.toml'")])
def test_a_hint_is_quoted_for_the_users_shell(monkeypatch, system, typed):
    monkeypatch.setattr(sys, "platform", system)
    assert as_typed(r"Line 2\plant.toml") == typed
