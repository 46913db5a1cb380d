import numpy as np
import pytest

from tests.sim.rigs import PASS_THROUGH, plc_with, put


def trend_of(seconds, **keys):
    plc = plc_with(**PASS_THROUGH, **keys)
    plc.run_for(seconds)
    return plc["A"].trend()


@pytest.mark.parametrize(
    ("valve", "ops", "positions"),
    [
        ({"limits": [45, 52]}, [60, 40, 50], [52, 45, 50]),
        ({"rate": 2}, [55, 55, 55, 50], [52, 54, 55, 53]),
        ({"deadband": 2}, [50.9, 53, 51.5, 49], [50, 52, 52, 50]),
        ({"stiction": 2}, [51.9, 52.1, 53, 50.2, 50], [50, 52.1, 52.1, 52.1, 50]),
        ({"stiction": 2, "slip": 0.5}, [51.9, 52.5, 52.7, 52.7, 53, 49], [50, 51, 51.2, 51.2, 51.2, 50.5]),
    ],
)
def test_valve(valve, ops, positions):
    plc = plc_with(**PASS_THROUGH, valve=valve)
    for op in ops:
        put(plc, op=op)
        plc.run_for(1)
    assert plc["A"].trend().valve[1:] == pytest.approx(positions, abs=1e-4)


def test_noise_has_its_sigma_after_its_lag():
    trend = trend_of(40_000, noise={"sigma": 0.1, "lag": 2})
    assert trend.measured.std() == pytest.approx(0.1, rel=0.03)
    assert np.corrcoef(trend.measured[1:], trend.measured[:-1])[0, 1] == pytest.approx(np.exp(-0.5), abs=0.02)
    assert set(trend.pv) == {50}


def test_spikes_go_both_ways_at_their_rate():
    measured = trend_of(20_000, noise={"spike_rate": 0.04, "spike_size": 15}).measured
    assert [np.mean(measured == level) for level in (35, 50, 65)] == pytest.approx([0.02, 0.96, 0.02], abs=0.004)


def test_resolution_and_report_on_change():
    assert trend_of(6, drift=0.1, noise={"resolution": 0.25}).measured - 50 == pytest.approx(
        [0, 0, 0, 0.25, 0.25, 0.5, 0.5]
    )
    assert trend_of(7, drift=0.1, noise={"report_on_change": 0.25}).measured - 50 == pytest.approx(
        [0, 0, 0, 0, 0.3, 0.3, 0.3, 0.6]
    )


def test_loads_add_up():
    trend = trend_of(50, loads=[[20, -1], [5, 3]], drift=0.1, sine={"amplitude": 2, "period": 16})
    t = trend.time[:-1]
    assert trend.pv[1:] - 50 == pytest.approx(3 * (t >= 5) - (t >= 20) + 0.1 * t + 2 * np.sin(2 * np.pi * t / 16))


def test_wander_has_its_sigma():
    assert trend_of(40_000, wander={"sigma": 3, "lag": 10}).pv.std() == pytest.approx(3, rel=0.06)
