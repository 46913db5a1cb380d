import numpy as np
import pytest
from scipy import signal

from autotuner.analysis.ripples import eigenvalue_bounds
from autotuner.errors import Refusal
from autotuner.identify.profile import measure_profile
from autotuner.model.plant import Plant
from autotuner.model.profile import Profile
from autotuner.model.record import Record

PLANT, TIME = Plant([2], [20, 1], 5), np.arange(300.0)
OP = np.where(TIME < 10, 0, 3 * np.sign(np.sin(TIME / 9)))


def answer(lag=20):
    pole = np.exp(-1 / lag)
    return signal.lfilter([0] * 6 + [2 * (1 - pole)], [1, -pole], OP)


def records(shares, seed=0, colour=0.0, sigma=0.05, **others):
    random, found = np.random.default_rng(seed), {}
    for distance in range(-4, 5):
        noise = signal.lfilter([np.sqrt(1 - colour**2)], [1, -colour], sigma * random.normal(size=len(TIME)))
        noise[random.integers(len(TIME), size=3)] += 4
        drift = random.normal() * (np.exp(-np.maximum(TIME - 5, 0) / 20) + TIME / 1000)
        pv = 50 + drift + noise + others.get(f"at{distance}", shares.get(abs(distance), 0) * answer())
        found[distance] = Record(TIME, pv, 50 + 0 * TIME, 40 + OP * (not distance), TIME)
    return found


@pytest.mark.parametrize("colour", [0, 0.8])
def test_the_intervals_hold_the_true_profile_through_noise_spikes_and_drift(colour):
    held = []
    for seed in range(20):
        profile, _ = measure_profile(records({0: 1, 1: 0.4, 2: -0.15}, seed, colour), PLANT, 1, further=True)
        assert len(profile.middle) == 4
        assert max(profile.width) < 0.02
        held += list(abs(np.subtract(profile.middle, (1, 0.4, -0.15, 0)))[1:] <= profile.width[1:])
    assert np.mean(held) >= 0.95


def test_what_noise_may_hide_far_away_stays_in_the_bounds():
    true = Profile((1, 0.3, 0, 0.04, 0.04), (0,) * 5)
    for seed in range(10):
        profile, _ = measure_profile(records(dict(enumerate(true.middle)), seed, sigma=0.9), PLANT, 1, further=False)
        (low, high), (least, most) = eigenvalue_bounds(profile, 20), eigenvalue_bounds(true, 20)
        assert low < least < most < high


@pytest.mark.parametrize(
    ("shares", "others", "words"),
    [
        ({0: 1, 1: 0.4}, {"at1": 0.8 * answer()}, "lopsided"),
        ({0: 1, 1: 0.4}, {"at1": 2 * answer(200), "at-1": 0.3 * answer(1)}, "other lags"),
        ({0: 1, 1: 0.4, 4: 0.1}, {}, "--reach"),
        ({0: 0.1}, {}, "own response"),
    ],
)
def test_what_is_no_row_of_like_zones_is_refused(shares, others, words):
    with pytest.raises(Refusal, match=words):
        measure_profile(records(shares, **others), PLANT, 1, further=True)
