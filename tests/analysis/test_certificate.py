import itertools
import json

import numpy as np
import pytest

from autotuner.analysis.certificate import Certificate, certify
from autotuner.design.tuning import design
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

PLANT, BLOCK, GAINS = Plant([1], [100, 1], 20), Block(1), Gains(2.2, 46, 8.2)


def test_the_plain_words_never_promise_too_much():
    found = certify(Plant([1], [1, 1], 1), Gains(1.153846, 1.5, 0.3333333), Block(), Goal(ms=3))
    assert found.passed
    assert found.sentences[0] == "The loop stays stable if the process gain grows 1.9 times or the dead time by 1.3 s."


@pytest.mark.parametrize(
    "goal", [Goal(), Goal(ms=2, op_noise=1), Goal(gm=3, pm=45), Goal(ms=1.6, uncertainty={"gain": 0.2})]
)
@pytest.mark.parametrize("plant", [PLANT, Plant([1], [2000, 1, 0], 1)])
def test_rounding_by_a_percent_passes_and_a_much_tighter_loop_does_not(plant, goal):
    noise = Noise(0.1)
    best = design(plant, BLOCK, goal, noise=noise).gains
    for factors in itertools.product((0.99, 1.01), repeat=3):
        rounded = Gains(*np.multiply(factors, (best.kp, best.ti, best.td)))
        assert certify(plant, rounded, BLOCK, goal, noise=noise).reasons == ()
    assert not certify(plant, Gains(1.15 * best.kp, best.ti / 1.5, best.td), BLOCK, goal, noise=noise).passed


@pytest.mark.parametrize(
    ("gains", "goal", "extra", "words"),
    [
        (Gains(20, 40), Goal(), {}, "unstable on the model"),
        (Gains(-0.1), Goal(), {}, "opposite sign"),
        (Gains(3, 46, 8), Goal(), {}, "over the bound of 1.4"),
        (GAINS, Goal(gm=5), {}, "gain margin"),
        (GAINS, Goal(pm=60), {}, "phase margin"),
        (GAINS, Goal(op_noise=1), {"noise": Noise(0.1)}, "noise"),
        (GAINS, Goal(uncertainty={"delay": 0.3}), {}, "stated uncertainty"),
        (GAINS, Goal(), {"others": [PLANT.scaled(gain=1.2)]}, "another operating point"),
        (GAINS, Goal(), {"plausible": [PLANT] * 29 + [PLANT.scaled(gain=2)] * 3}, "over the bound of 1.5"),
        (GAINS, Goal(), {"plausible": [PLANT] * 31 + [PLANT.scaled(gain=5)]}, "unstable on a model"),
    ],
)
def test_each_bound_can_fail_it(gains, goal, extra, words):
    found = certify(PLANT, gains, BLOCK, goal, **extra)
    assert not found.passed
    assert words in " ".join(found.reasons)
    assert Certificate.model_validate(json.loads(json.dumps(found.model_dump(), allow_nan=False))) == found


def test_one_stable_draw_in_sixteen_is_excused():
    assert certify(PLANT, GAINS, BLOCK, Goal(), plausible=[PLANT] * 30 + [PLANT.scaled(gain=2)] * 2).passed


def test_it_judges_the_blocks_own_equation():
    assert certify(PLANT, GAINS, BLOCK, Goal()).passed
    assert not certify(PLANT, GAINS, Block(10), Goal()).passed
    assert not certify(PLANT, GAINS, Block(1, filter_time=15), Goal()).passed


def test_it_warns_of_a_lower_gain_limit():
    found = certify(Plant([1], [10, -1], 0.3), Gains(8), Block(0.02), Goal())
    assert "falls below 13%" in found.sentences[1]
