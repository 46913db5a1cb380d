import re

import pytest

from autotuner.cli.commands.init import Protocol, command
from autotuner.errors import InputError
from autotuner.loop.config.file import load_config
from autotuner.loop.dialect.presets import PRESETS


@pytest.mark.parametrize("protocol", Protocol)
@pytest.mark.parametrize("dialect", PRESETS)
def test_the_example_loads_as_it_is_and_with_every_option_switched_on(tmp_path, protocol, dialect):
    path = tmp_path / "plant.toml"
    command(path, protocol, dialect)
    config = load_config(path)
    assert config.loop("TIC101").dialect == PRESETS[dialect]
    assert config.connections["plc"].is_modbus == (protocol == "modbus")
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text()).replace('"..."', f'"{"0" * 64}"'))
    assert load_config(path).loop("TIC101").tags.heartbeat


def test_never_overwrites(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        command(path)
    assert path.read_text() == "mine"


def test_a_mistake_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match='Did you mean "codesys"'):
        command(tmp_path / "plant.toml", dialect="codesis")
    with pytest.raises(InputError, match="cannot be written"):
        command(tmp_path / "absent" / "plant.toml")
    assert not list(tmp_path.iterdir())
