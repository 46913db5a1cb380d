import tempfile

import pytest

from autotuner.experiments.methods import METHODS
from tests.runs.rig import scripted


@pytest.fixture(autouse=True)
def scripted_test(monkeypatch):
    """In this process the experiment is a fixed script: the subject here is what surrounds it."""
    monkeypatch.setitem(METHODS, "auto", scripted())


@pytest.fixture(autouse=True)
def own_locks(monkeypatch, tmp_path_factory):
    """Loops are locked by address across the machine, and all the PLCs in memory have the same addresses."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("locks")))
