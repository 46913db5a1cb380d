import pytest

from autotuner.errors import InputError
from autotuner.experiments.methods import check_options
from autotuner.model.goal import Goal
from tests.experiments.floor import tuned

PI = {"goal": {"structure": "pi"}}


@pytest.mark.parametrize(
    ("plant", "ku", "tu"),
    [
        ({"num": [-0.2, 1], "den": [1, 3, 3, 1]}, 4.8043, 4.531),
        ({"num": [1], "den": [1, 6, 15, 20, 15, 6, 1]}, 2.3426, 10.881),
        ({"num": [1], "den": [1, 7, 15, 9], "delay": 1}, 17.656, 4.558),
    ],
)
def test_the_classic_relay_reads_what_an_ideal_relay_would(plant, ku, tu):
    """The figures are those of Crowe's three relay tests, recomputed, with their first-harmonic bias."""
    limits = {"limits": {"pv_deviation": 3, "op_step": 40, "duration": 300}}
    run = tuned(
        "ziegler-nichols", plant=plant, scan=tu / 2500, noise={}, start={"kp": ku / 10, "ti": 2 * tu}, tuner=PI | limits
    )
    assert (run.result.gains.kp / 0.45, run.result.gains.ti * 1.2) == pytest.approx((ku, tu), rel=0.01)


def test_tyreus_luyben_is_calmer_than_ziegler_nichols_which_fails_the_certificate():
    bold, calm = tuned("ziegler-nichols"), tuned("tyreus-luyben")
    assert bold.peak > 1.7
    assert bold.peak > calm.peak
    assert not bold.result.certificate.passed
    assert any("will not be written" in warning for warning in bold.result.warnings)


@pytest.mark.parametrize(
    ("method", "options", "kp", "ti"),
    [
        ("simc", {}, 100 / 41, 100),
        ("amigo", {}, 0.15 + (0.35 - 2050 / 120.5**2) * 100 / 20.5, 20.5 * (0.35 + 130_000 / 37_542)),
        ("lambda", {"lambda": "80"}, 100 / 100.5, 100),
    ],
)
def test_a_step_test_gives_the_rules_gains(method, options, kp, ti):
    run = tuned(method, options, noise={"sigma": 0.01}, tuner=PI)
    assert (run.result.gains.kp, run.result.gains.ti) == pytest.approx((kp, ti), rel=0.08)
    assert run.pv_peak <= 3


@pytest.mark.parametrize("kp", [0.17, 0.19, 0.21, 0.23])
def test_a_step_test_ends_soon_whatever_the_size_of_its_first_answer(kp):
    """The first answers, 0.36 to 0.48, lie between too small to use and large enough to trust."""
    run = tuned("simc", plant={"num": [1], "den": [2, 1], "delay": 20}, start={"kp": kp, "ti": 30}, tuner=PI)
    assert run.result.experiment.seconds < 1000


@pytest.mark.parametrize(
    ("method", "options", "inject", "words"),
    [
        ("rely", {}, "output", "Did you mean relay"),
        ("iff", {}, "output", r"Did you mean ift\? Choose from: auto, .*, ift, cpc\."),
        ("simc", {}, "setpoint", "needs the loop in manual"),
        ("auto", {"cycles": "3"}, "output", "no such setting"),
        ("pll", {"phase": "90"}, "output", "--set phase"),
        ("pll", {"phase": "-90", "gain": "1"}, "output", "only one of"),
        ("sweep", {"low": "2", "high": "1"}, "output", "less than high"),
        ("sweep", {"low": "nan"}, "output", "--set low"),
        ("margins", {}, "output", "needs a goal with pm"),
    ],
)
def test_a_method_that_cannot_run_is_refused_before_the_test(method, options, inject, words):
    with pytest.raises(InputError, match=words):
        check_options(method, options, inject, Goal())
