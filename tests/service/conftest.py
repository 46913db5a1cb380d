import pytest

from autotuner.experiments.methods import METHODS
from tests.runs.rig import scripted


@pytest.fixture(autouse=True)
def scripted_test(monkeypatch):
    """In this process the experiment is a fixed script: the subject here is what surrounds it."""
    monkeypatch.setitem(METHODS, "auto", scripted())
