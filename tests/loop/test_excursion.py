import numpy as np
import pytest
from scipy.signal import lfilter

from autotuner.loop.excursion import Excursion


def follow(values, limit=3.0):
    """The watcher, and the index at which it tripped."""
    excursion = Excursion(limit)
    for index, value in enumerate(values):
        excursion.add(float(value))
        if excursion.breached:
            return excursion, index
    return excursion, None


def spikes(random, count):
    return 15 * random.choice([-1, 1], count) * (random.random(count) < 0.03)


@pytest.mark.parametrize("seed", range(5))
def test_spikes_neither_trip_nor_count(seed):
    random = np.random.default_rng(seed)
    swing = 2 * np.sin(np.maximum(np.arange(20_000) - 20, 0) / 12)
    excursion, tripped = follow(50 + swing + random.normal(0, 0.02, 20_000) + spikes(random, 20_000))
    assert tripped is None
    assert excursion.peak == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("where", [0, 2, 30])
@pytest.mark.parametrize("burst", [[15], [15, 15, 15], [15, -15, 15]])
def test_a_burst_of_spikes_is_ignored_even_at_the_start(where, burst):
    values = np.full(60, 50.0)
    values[where : where + len(burst)] += burst
    excursion, tripped = follow(values)
    assert (tripped, excursion.start, excursion.peak) == (None, 50, 0)


def test_five_spikes_in_a_row_are_spikes_and_six_are_a_step():
    assert follow([50] * 20 + [65] * 5 + [50] * 20)[1] is None
    assert follow([50] * 20 + [65] * 20)[1] == 25


@pytest.mark.parametrize(("sigma", "lag", "level"), [(0.1, 0, 2.95), (0.3, 0, 2.8), (0.1, 2, 2.8), (0.2, 2, 2.6)])
def test_noise_on_a_pv_within_its_limit_does_not_trip(sigma, lag, level):
    for seed in range(10):
        random, pole = np.random.default_rng(seed), np.exp(-1 / lag) if lag else 0.0
        noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.normal(0, sigma, 1500))
        assert follow(50 + np.clip((np.arange(1500) - 20) / 30, 0, level) + noise)[1] is None, seed


@pytest.mark.parametrize("slope", [0.01, 0.1, 0.7, -0.7, 2.0])
def test_a_real_excursion_trips_within_three_scans(slope):
    values = 50 + slope * np.maximum(np.arange(400) - 20, 0)
    crossed = np.argmax(abs(values - 50) > 3)
    assert crossed <= follow(values)[1] <= crossed + 3


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_spikes_do_not_hide_an_excursion(seed):
    random = np.random.default_rng(seed)
    true = 0.03 * np.maximum(np.arange(400) - 40, 0)
    tripped = follow(50 + true + random.normal(0, 0.1, 400) + spikes(random, 400))[1]
    assert 3 <= true[tripped] <= 3.7
