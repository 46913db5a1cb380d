"""Records made with scipy's simulator, from plants whose response is known in closed form."""

import numpy as np
import pytest
from scipy import signal

from autotuner.errors import Refusal
from autotuner.identify.fit import CLEAR_EVIDENCE, identify
from autotuner.identify.replay import fitted_pv
from autotuner.model.plant import Plant
from autotuner.model.record import Record

SCAN = 0.5
LAG = Plant((2.0,), (20.0, 1.0), 4.0)
BAND = np.array([0.08, 0.2, 0.4])


def recorded(plant, count=700, seed=0, sigma=0.05, load=0.0, warm=0):
    """A random binary OP. The first `warm` samples are thrown away, so the record starts in mid-swing."""
    random, total = np.random.default_rng(seed), count + warm
    op = np.repeat(random.choice([-3.0, 3.0], total // 14 + 1), 14)[:total]
    op[:10] = 0
    num, den, _ = signal.cont2discrete((plant.num, plant.den), SCAN)
    pv = signal.lfilter(num[0], den, np.append(np.zeros(round(plant.delay / SCAN)), op + load)[:total])
    time = SCAN * np.arange(count)
    return Record(time, 40 + pv[warm:] + sigma * random.standard_normal(count), 0 * time, 50 + op[warm:], time)


def error(found, plant):
    return abs(found.response(BAND) / plant.response(BAND) - 1).max()


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (LAG, "first order"),
        (Plant((-0.1,), (3.0, 1.0, 0.0), 2.0), "integrating"),
        (Plant((1.0,), tuple(np.poly([-0.5] * 6) * 64)), "high order"),
        (Plant((-6.0, 1.0), (40.0, 14.0, 1.0), 1.0), "inverse response"),
        (Plant((12.0, 1.0), (75.0, 28.0, 1.0), 2.0), "lead"),
        (Plant((1.0,), (16.0, 1.6, 1.0), 2.0), "underdamped"),
    ],
)
def test_the_structure_is_found_with_no_steady_start(plant, words):
    estimate = identify(recorded(plant, warm=75, sigma=0.02), SCAN).estimate
    assert words in estimate.structure
    assert error(estimate.plant, plant) < 0.02


def test_a_load_step_is_found_and_leaves_the_model_alone():
    fit = identify(recorded(LAG, load=1.5 * (np.arange(700) >= 300)), SCAN)
    assert fit.load_times == pytest.approx((150 + LAG.delay,), abs=1)
    assert error(fit.estimate.plant, LAG) < 0.01


def test_spikes_coarse_resolution_and_missed_samples():
    whole, random = recorded(LAG), np.random.default_rng(1)
    pv = np.round(whole.pv * 5) / 5 + random.choice([-15, 0, 15], 700, p=[0.015, 0.97, 0.015])
    kept = (random.random(700) > 0.3) | (np.diff(whole.op, prepend=0) != 0)
    record = Record(whole.time[kept], pv[kept], whole.sp[kept], whole.op[kept], whole.time[kept])
    assert error(identify(record, SCAN).estimate.plant, LAG) < 0.02


def test_the_plausible_plants_spread_as_far_as_the_real_errors_under_coloured_noise():
    ratios = []
    for seed in range(12):
        clean = recorded(LAG, count=300, seed=seed, sigma=0)
        noise = signal.lfilter([0.15], [1, -0.8], np.random.default_rng(100 + seed).standard_normal(300))
        estimate = identify(Record(clean.time, clean.pv + noise, clean.sp, clean.op, clean.time), SCAN).estimate
        spread = np.sqrt(np.mean([error(plant, estimate.plant) ** 2 for plant in estimate.plausible]))
        ratios.append(error(estimate.plant, LAG) / spread)
    assert 0.5 < np.sqrt(np.mean(np.square(ratios))) < 1.3
    assert estimate.noise.sigma == pytest.approx(0.25, rel=0.3)


def test_a_long_record_of_a_fast_plant():
    assert error(identify(recorded(LAG, count=120_000), SCAN).estimate.plant, LAG) < 0.005


def test_noise_alone_is_no_evidence():
    assert identify(recorded(Plant((1e-9,), (20.0, 1.0))), SCAN).evidence < CLEAR_EVIDENCE


def test_a_record_in_which_op_never_moved_is_refused():
    record = recorded(LAG)
    with pytest.raises(Refusal, match="OP never moved"):
        identify(Record(record.time, record.pv, record.sp, 0 * record.op, record.time), SCAN)


def test_the_true_plant_replays_the_noise_free_pv():
    assert abs(fitted_pv(recorded(LAG, warm=75), LAG, SCAN) - recorded(LAG, warm=75, sigma=0).pv)[20:].max() < 0.05
