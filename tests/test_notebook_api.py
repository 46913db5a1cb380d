import doctest
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest

import autotuner
from autotuner import Block, Gains, Plant, from_control, margins, to_control
from autotuner.errors import InputError

MANUAL = Path(__file__).parents[1] / "docs" / "python.md"


def test_the_documented_examples_run():
    for result in (doctest.testmod(autotuner), doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")):
        assert result.attempted > 0
        assert result.failed == 0


@pytest.mark.parametrize("name", autotuner.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert callable(getattr(autotuner, name))
    assert f"`{name}" in MANUAL.read_text(encoding="utf-8")


def test_the_public_names_are_those_that_were_released():
    """A name may be added here. Taking one away breaks somebody's notebook."""
    values = {"Block", "Cascade", "FrequencyResponse", "Gains", "Goal", "Group", "Intervals", "Noise", "Plant", "Point"}
    one_loop = {"PID", "Unreachable", "certify", "design_gains", "margins", "predict", "ultimate"}
    uncertain = {"enclose", "multiplicative_bound", "outline", "worst_case"}
    coupled = {"certify_coupled", "coupled_margins", "design_coupled", "predict_coupled"}
    exchange = {"design_from_response", "from_control", "read_response", "to_control"}
    assert set(autotuner.__all__) == values | one_loop | uncertain | coupled | exchange


def test_importing_the_package_loads_no_numerics():
    subprocess.run([sys.executable, "-c", "import sys, autotuner; assert 'numpy' not in sys.modules"], check=True)


@pytest.mark.parametrize("block", [Block(), Block(0.5), Block(0.5, "series")])
def test_python_control_finds_the_same_loop(block):
    plant, gains = Plant([-1, 2], [12, 7, 1], 1.3), Gains(0.8, 7, 1.2)
    loop = to_control(gains, block) * to_control(plant, block, pade=8)
    found = margins(plant, gains, block)
    omega = np.array([found.crossovers[0], found.phase_crossovers[0]])
    values = loop(np.exp(1j * omega * block.scan) if block.scan else 1j * omega)
    assert values == pytest.approx([-np.exp(1j * np.radians(found.pm)), -1 / found.gm], rel=1e-6)


def test_a_state_space_system_comes_back_clean():
    system = control.similarity_transform(control.ss(control.tf([2], [1, 3, 2, 0])), np.vander([1, 2, 3.0]))
    plant = from_control(system, delay=4)
    assert (plant.integrators, len(plant.num), plant.delay) == (1, 1, 4)
    assert plant.gain == pytest.approx(1)


def test_what_cannot_be_converted_is_refused(monkeypatch):
    with pytest.raises(InputError, match="continuous"):
        from_control(control.tf([1], [1, -0.5], 0.1))
    with pytest.raises(InputError, match="pade"):
        to_control(Plant([1], [1, 1], 1))
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(InputError, match="pip install control"):
        to_control(Gains(1))
