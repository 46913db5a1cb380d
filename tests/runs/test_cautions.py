"""What a person is told about gains, and when."""

import logging

import pytest

from autotuner.cli.live.logs import logging_to_stderr
from autotuner.loop.log import LOGGER
from autotuner.runs.cautions import UNSTABLE
from tests.runs.rig import Rig, scripted

NOISE = {"sigma": 0.02, "resolution": 0.01}
SMALL = scripted([1] * 8, listen=120)


def about(words, result):
    return [warning for warning in result.warnings if words in warning]


def test_spikes_that_will_slam_op_are_announced_before_the_write(caplog):
    with Rig(noise=NOISE | {"spike_rate": 0.03, "spike_size": 15}) as rig:
        told = []
        rig.plc.on_write = lambda write: write.role == "kp" and told.append("THROWS OP" in caplog.text)
        result = rig.tune(SMALL, apply=True)
        assert told[0]
        assert "spikes of about 15" in about("TO ITS LIMIT", result)[0]
        assert rig.loop.op_peak == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("noise", [{}, NOISE, {"sigma": 0.3}, {"sigma": 0.02, "resolution": 0.1}], ids=str)
def test_noise_is_not_taken_for_spikes(noise):
    with Rig(noise=noise) as rig:
        assert not about("spikes", rig.tune(SMALL))


@pytest.mark.parametrize(("apply", "status"), [(False, "proposed"), (True, "applied")])
def test_unstable_gains_are_warned_of_for_as_long_as_the_loop_is_left_on_them(apply, status):
    with Rig(start={"kp": 6.5, "ti": 5}) as rig:  # the ultimate gain is 8, with no integral
        result = rig.tune(scripted([0.5] * 8), apply=apply)
        assert (result.status, UNSTABLE in result.warnings) == (status, not apply)


@pytest.mark.parametrize(("mode", "warned"), [("auto", False), ("manual", True)])
def test_a_dialect_that_nothing_confirmed_is_a_warning(mode, warned):
    with Rig(mode=mode, noise=NOISE) as rig:
        result = rig.tune(apply=True)
        assert (result.status, bool(about("confirm the dialect", result))) == ("applied", warned)


def test_a_terminal_shows_warnings_as_they_arise(monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with logging_to_stderr(verbose=False):
        assert LOGGER.isEnabledFor(logging.WARNING)
        assert not LOGGER.isEnabledFor(logging.INFO)
