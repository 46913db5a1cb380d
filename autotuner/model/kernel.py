"""The one way that per-sample arithmetic is compiled."""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

from numba import config, njit

Function = TypeVar("Function", bound=Callable[..., object])
NUMERICAL_PACKAGES = ("model", "control", "analysis", "design", "identify", "experiments")


def kernel(function: Function) -> Function:
    """Compile on first call, releasing the GIL. Pass floats for floats: an int compiles it again."""
    # Reordered sums let loops vectorise; NaN and infinity keep their meaning.
    options = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    # The name is the cache's key. Numba watches only a kernel's own file, so after an upgrade it would run the old code
    # of kernels that this one calls, or fail on a type that has gone.
    function.__qualname__ += f"_{_edition()}"
    # Numba caches in NUMBA_CACHE_DIR, or beside the source, or in the user's home. A service account may have none.
    with contextlib.suppress(RuntimeError):
        return cast(Function, njit(cache=True, **options)(function))
    with contextlib.suppress(RuntimeError, OSError):
        config.CACHE_DIR = str(_private_folder())
        return cast(Function, njit(cache=True, **options)(function))
    return cast(Function, njit(**options)(function))


@cache
def _edition() -> str:
    root = Path(__file__).parents[1]
    sources = sorted(file for package in NUMERICAL_PACKAGES for file in (root / package).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:8]


def _private_folder() -> Path:
    """A cache holds code, so nobody else may be able to write to it."""
    if sys.platform == "win32":  # where the temporary folder is the user's own
        return Path(tempfile.gettempdir(), "autotuner-kernels")
    folder = Path(tempfile.gettempdir(), f"autotuner-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
