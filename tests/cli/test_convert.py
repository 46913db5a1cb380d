import json

import pytest
import typer
from typer.testing import CliRunner

from autotuner.cli.commands.convert import command
from autotuner.errors import InputError, Refusal
from autotuner.loop.dialect.presets import PRESETS


def convert(arguments, *more):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [*arguments.split(), *more], catch_exceptions=False).stdout


def test_translates_a_band_in_degrees_to_gains_per_minute():
    answer = json.loads(
        convert("--kp 50 --ti 30 --td 3 --from eurotherm-3200 --to rockwell-pide-independent --pv-span 400 --json")
    )
    assert answer["gains"] == pytest.approx({"kp": 2, "ti": 30, "td": 3})
    assert answer["settings"] == pytest.approx({"kp": 8, "ti": 16, "td": 0.4})


def test_a_sign_becomes_a_switch_and_back():
    assert "action switch to 1" in convert("--kp 2 --ti 30 --from openplc --to siemens-pid-compact")
    lines = convert("--kp 2 --ti 30 --from siemens-pid-compact --process-gain negative --to siemens-cont-c").split("\n")
    assert [line.split()[:2] for line in lines[1:3]] == [["GAIN", "-2"], ["TI", "30000"]]


def test_uses_the_dialects_of_a_file(tmp_path):
    (tmp_path / "a.toml").write_text('[dialects.mine]\ntime_unit = "min"\nintegral = "rate"\n')
    answer = json.loads(convert("--kp 1 --ti 30 --to mine --json --config", str(tmp_path / "a.toml")))
    assert answer["settings"]["ti"] == pytest.approx(2)


def test_lists_how_far_each_preset_was_checked():
    text = " ".join(convert("--list").split())
    assert all(f"{name}: " in text and dialect.checked in text for name, dialect in PRESETS.items())
    assert [dialect["name"] for dialect in json.loads(convert("--list --json"))] == list(PRESETS)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ("", InputError, "Give the gains"),
        ("--kp 1 --ti 30 --to deltav-series", InputError, "--pv-span"),
        ("--kp 1 --ti 30 --to deltav-series --pv-span 0", InputError, "above 0"),
        ("--kp nan", InputError, "must be finite"),
        ("--kp 1e300", InputError, "in size"),
        ("--kp 1 --ti -3", InputError, "cannot be negative"),
        ("--kp 1 --process-gain negative", InputError, "contradicts"),
        ("--kp 1 --ti 3 --td 3 --to series", Refusal, "at least 4 Td"),
    ],
)
def test_says_what_is_wrong(arguments, error, message):
    with pytest.raises(error, match=message):
        convert(arguments)
