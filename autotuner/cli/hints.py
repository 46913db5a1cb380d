"""Helps to print commands that the user can paste."""

import shlex
import subprocess
import sys
from pathlib import Path


def as_typed(word: str | Path) -> str:
    """Quoted for this system's shell. To cmd.exe, single quotes are part of a name."""
    return subprocess.list2cmdline([word]) if sys.platform == "win32" else shlex.quote(str(word))
