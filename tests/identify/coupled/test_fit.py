import numpy as np
import pytest

from autotuner.errors import Refusal
from autotuner.identify.coupled.fit import identify_blend
from autotuner.identify.coupled.group import identify_matrix
from autotuner.model.plant import Plant
from autotuner.model.record import Record
from sim import Plc, Scenario

SCAN = 0.5
WOOD_BERRY = [
    [Plant.first_order(12.8, 16.7, 1), Plant.first_order(-18.9, 21, 3)],
    [Plant.first_order(6.6, 10.9, 7), Plant.first_order(-19.4, 14.4, 3)],
]
MIXED = [
    [Plant((2,), (24, 10, 1), 2), None, Plant((-6, 1), (30, 13, 1), 1)],
    [Plant.first_order(0.5, 3, 14), Plant.first_order(-1, 8, 1), None],
    [None, Plant.first_order(0.4, 20, 3), Plant((1.5,), (27, 27, 9, 1), 0)],
]
OMEGA = np.geomspace(0.03, 0.5, 9)


def recorded(rows, gains, seconds=500, *, closed=True, seed=0, **first_loop):
    """Each SP, or each OP in manual, switches at random."""
    names, random = [f"L{i}" for i in range(len(rows))], np.random.default_rng(seed)
    loops = {
        name: {
            "plant": row[i].as_dict(),
            "couplings": {names[j]: plant.as_dict() for j, plant in enumerate(row) if plant and j != i},
            "scan": SCAN,
            "start": {"kp": gains[i], "ti": 20},
            "mode": "auto" if closed else "manual",
            "noise": {"sigma": 0.03},
        }
        | (first_loop if i == 0 else {})
        for i, (name, row) in enumerate(zip(names, rows, strict=True))
    }
    plc = Plc(Scenario.model_validate({"loops": loops, "seed": seed}))
    for step in range(seconds // 5):
        for name in names:
            if step > 2 and random.random() < 0.3:
                plc[name].operate("sp" if closed else "op", 50 + 2 * random.choice([-1, 1]))
        plc.run_for(5)
    trends = [plc[name].trend() for name in names]
    return [Record(*(column[t.time >= 0] for column in (t.time, t.measured, t.sp, t.op, t.time))) for t in trends]


def error(found, true):
    return np.abs(found.response(OMEGA) - true.response(OMEGA)).max() / np.abs(true.response(OMEGA)).max()


def assert_close(fits, rows, within):
    for fit, row in zip(fits, rows, strict=True):
        assert [plant is None for plant in fit.plants] == [plant is None for plant in row]
        assert max(error(found, true) for found, true in zip(fit.plants, row, strict=True) if true) < within


def test_wood_and_berrys_column_is_found_with_both_loops_closed():
    fits = identify_matrix(recorded(WOOD_BERRY, (0.2, -0.04)), (SCAN, SCAN))
    assert_close(fits, WOOD_BERRY, 0.01)
    assert [plant.delay for fit in fits for plant in fit.plants] == pytest.approx([1, 3, 7, 3], abs=0.15)
    assert fits[0].noise.sigma == pytest.approx(0.03, rel=0.15)
    assert not any(fit.load_times or fit.friction for fit in fits)


@pytest.mark.parametrize("closed", [True, False])
def test_each_input_has_its_own_structure_or_no_effect(closed):
    fits = identify_matrix(recorded(MIXED, (0.5, -1, 0.5), closed=closed), [SCAN] * 3)
    assert_close(fits, MIXED, 0.04)
    assert fits[0].estimate(1) is None
    assert "inverse response" in fits[0].estimate(2).structure
    hidden = [abs(draw[1].gain) for draw in fits[0].plausible]
    assert 0 < max(hidden) < 0.1


def test_loads_spikes_colour_and_an_unsteady_start_do_not_bias_it():
    noise = {"sigma": 0.05, "lag": 2.0, "spike_rate": 0.01, "spike_size": 2.0}
    fits = identify_matrix(recorded(WOOD_BERRY, (0.2, -0.04), loads=[[-8, 0.2], [230, -0.15]], noise=noise), [SCAN] * 2)
    assert_close(fits, WOOD_BERRY, 0.04)
    assert fits[1].load_times == pytest.approx([237], abs=2)


def test_the_draws_are_about_as_far_from_the_model_as_the_truth_is():
    distances = []
    for seed in range(4):
        fit = identify_blend(recorded(WOOD_BERRY, (0.2, -0.04), 200, seed=seed, noise={"sigma": 0.3}), SCAN)
        for j, true in enumerate(WOOD_BERRY[0]):
            spread = np.sqrt(np.mean([error(draw[j], fit.plants[j]) ** 2 for draw in fit.plausible]))
            distances.append(error(true, fit.plants[j]) / spread)
    assert 0.35 < np.sqrt(np.mean(np.square(distances))) < 1.5


def test_an_integrating_row_is_found():
    rows = [[Plant.integrating(0.05, 2), Plant.integrating(-0.02, 5)], [None, Plant.first_order(1, 6, 1)]]
    fit = identify_blend(recorded(rows, (2, 1)), SCAN)
    assert [plant.integrators for plant in fit.plants] == [1, 1]
    assert_close([fit], rows[:1], 0.02)


def test_a_sticking_valve_is_found():
    fit = identify_blend(recorded(MIXED, (0.5, -1, 0.5), valve={"deadband": 0.8}), SCAN)
    assert fit.friction.band == pytest.approx(0.4, rel=0.3)


def test_inputs_that_say_nothing_are_refused():
    first, second = recorded(WOOD_BERRY, (0.2, -0.04), 100)
    with pytest.raises(Refusal, match="only moved in step"):
        identify_blend([first, Record(first.time, first.pv, first.sp, 3 * first.op, first.time)], SCAN)
    with pytest.raises(Refusal, match="Input 2 never moved"):
        identify_blend([first, Record(second.time, second.pv, second.sp, 0 * second.op, second.time)], SCAN)
