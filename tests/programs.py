"""Outside programs that some tests need."""

import os
import shutil

import pytest


def missing(what):
    """Skip the test, except in CI, where everything must be installed."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing; .ci/run should have installed it")
    pytest.skip(f"needs {what}")


def program(name):
    return shutil.which(name) or missing(name)
