"""Writes a controller's coefficients to a JSON file."""

import json
from pathlib import Path
from typing import Any

from autotuner.errors import InputError

MARK = "autotuner coefficients 1"


def check_export(path: Path) -> None:
    """Only an earlier export is ever replaced."""
    try:
        if path.exists():
            with path.open("rb") as file:
                if (start := file.read(60)) and MARK.encode() not in start:
                    raise InputError(f"{path} exists and is not an export of coefficients. Choose another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


def write_export(path: Path, data: dict[str, Any]) -> None:
    check_export(path)
    try:
        path.write_text(json.dumps({"format": MARK, **data}, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"The coefficients cannot be written to {path}: {error.strerror}. Choose another place.")
