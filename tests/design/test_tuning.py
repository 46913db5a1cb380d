"""batch_optima.json holds the best gains for the Åström-Hägglund test batch, found by an independent optimiser."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from autotuner.analysis.certificate import certify
from autotuner.analysis.intervals import worst_case
from autotuner.analysis.margins import margins, peaks, ultimate
from autotuner.analysis.performance import load_iae
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from benchmarks.verdicts import growth

BATCH = json.loads(Path(__file__).with_name("batch_optima.json").read_text())
PLANT, BLOCK = Plant([1], [100, 1], 20), Block(1)


@pytest.mark.parametrize("row", BATCH, ids=lambda row: row["id"])
def test_the_batch_optima_are_matched(row):
    plant, block = Plant(**row["plant"]), Block(row["scan"])
    assert ultimate(plant, block.scan).as_dict() == pytest.approx({"ku": row["ku"], "tu": row["tu"]}, rel=2e-3)
    for structure in ("pi", "pid"):
        *gains, iae = row[f"best_{structure}"].values()
        found = design(plant, block, Goal(structure=structure))
        assert load_iae(plant, Gains(*gains), block) == pytest.approx(iae, rel=1e-3)
        assert found.margins.peak <= 1.4
        assert found.iae <= 1.002 * iae


@pytest.mark.parametrize(("time", "gain"), [(0.01, 1), (100, -276.48), (1e4, 1e-6)])
def test_units_only_rescale_the_answer(time, gain):
    base, scaled = design(PLANT, BLOCK).gains, design(PLANT.scaled(gain, time, time), Block(time)).gains
    assert (scaled.kp * gain, scaled.ti / time, scaled.td / time) == pytest.approx(
        (base.kp, base.ti, base.td), rel=0.01
    )


@pytest.mark.parametrize(
    ("plant", "block"),
    [
        (Plant([1], [1, 0, 0], 0.1), Block(0.01)),
        (Plant([-1], [10, -1], 0.3), Block(0.02)),
        (Plant([1], [1, 0.1, 1], 0.3), Block(0.02)),
        (Plant([1], [1, 0, 1], 0.1), Block(0.01)),
        (Plant([1], [0.05, 0.02, 5.002, 1], 0.5), Block(0.01)),
        (Plant([10, 1], [2, 3, 1], 1), Block(0.05)),
        (Plant([-5, 1], [3, 1, 0], 1), Block(0.1)),
        (Plant([2], [0.001, 1], 1), Block()),
        (Plant([1], [1, 1], 1), Block(10)),
    ],
    ids=[
        "double integrator",
        "unstable",
        "underdamped",
        "undamped",
        "resonant",
        "lead",
        "inverse",
        "delay",
        "slow scan",
    ],
)
def test_awkward_plants_end_on_the_bound_and_no_neighbour_is_better(plant, block):
    found = design(plant, block)
    assert growth(plant, found.gains, block) < 0
    assert 1.395 < found.margins.peak <= 1.4
    for factors in np.exp(np.random.default_rng(0).normal(0, 0.08, (40, 3))):
        other = Gains(*factors * (found.gains.kp, found.gains.ti, found.gains.td))
        assert margins(plant, other, block).peak > 1.4 or load_iae(plant, other, block) > 0.98 * found.iae


@pytest.mark.parametrize("block", [Block(1), Block()])
def test_a_pure_lag_gets_a_bounded_gain_and_a_note(block):
    found = design(Plant([1], [100, 1]), block)
    assert 10 < found.gains.kp < 100
    assert "sets the limit" in " ".join(found.notes)


def test_a_series_block_gets_gains_that_it_can_take():
    plant = Plant([1], [1, 3, 3, 1])
    free, series = (design(plant, Block(0.05, form)) for form in ("ideal", "series"))
    assert free.gains.ti < 4 * free.gains.td
    assert series.gains.ti >= 4 * series.gains.td > 0
    assert series.iae < 0.6 * design(plant, Block(0.05), Goal(structure="pi")).iae


@pytest.mark.parametrize("limit", [1, 0.2, 0.01])
def test_op_noise_is_held_to_its_bound(limit):
    found = design(PLANT, BLOCK, Goal(op_noise=limit), noise=Noise(0.1))
    assert 0.99 * limit < found.op_noise <= limit


def test_an_unreachable_peak_says_what_can_be_had():
    plant, block = Plant([1], [1, -1], 0.5), Block(0.02)
    with pytest.raises(Unreachable, match="Set ms = ") as caught:
        design(plant, block)
    error = pickle.loads(pickle.dumps(caught.value))
    assert margins(plant, error.gains, block).peak <= error.peak
    assert design(plant, block, Goal(ms=error.peak)).margins.stable
    assert any(map(any, error.reachable.met))
    with pytest.raises(Unreachable):
        design(plant, block, Goal(ms=0.95 * error.peak))


@pytest.mark.parametrize(
    ("plant", "extra", "words"),
    [
        (Plant([1], [1, -1], 2.5), {}, "keeps this plant stable"),
        (Plant([1, 0], [1, 2, 1], 1), {}, "no lasting effect"),
        (PLANT, {"plausible": [PLANT.scaled(gain=-1)]}, "sign"),
        (PLANT, {"others": [PLANT.scaled(gain=-1)]}, "sign"),
    ],
)
def test_hopeless_plants_are_refused(plant, extra, words):
    with pytest.raises(Unreachable, match=words):
        design(plant, Block(0.1), **extra)


@pytest.mark.parametrize("spread", [0.1, 0.4])
def test_plausible_plants_are_held_to_the_allowance(spread):
    draws = [PLANT.scaled(*each) for each in np.exp(np.random.default_rng(0).normal(0, spread, (31, 3)))]
    draws.append(Plant.integrating(0.01, 20))
    found = design(PLANT, BLOCK, plausible=draws)
    ranked = np.sort(peaks(draws, found.gains, BLOCK))
    assert found.margins.peak <= 1.4
    assert 1.495 < ranked[-3] <= 1.5 < ranked[-1] < np.inf
    assert certify(PLANT, found.gains, BLOCK, Goal(), plausible=draws).passed


@pytest.mark.parametrize("start", [Gains(2, 50, 7), Gains(0.01, 3000), Gains(500, 1, 9), Gains(-2, 50), Gains(0)])
def test_any_start_leads_to_the_same_design(start):
    assert design(PLANT, BLOCK, start=start).iae == pytest.approx(design(PLANT, BLOCK).iae, rel=5e-3)


@pytest.mark.parametrize("plant", [PLANT, Plant([1], [100, 4, 1], 20), Plant([0.01], [30, 1, 0], 10)])
def test_stated_intervals_are_held_to_ms_itself(plant):
    goal = Goal(uncertainty={"gain": 0.2, "lag": 0.2, "delay": 0.3})
    assert 1.395 < worst_case(plant, design(plant, BLOCK, goal).gains, BLOCK, goal.uncertainty).peak <= 1.4


def test_one_set_of_gains_for_several_runs():
    plants = [PLANT, Plant([2.5], [80, 1], 12), Plant([0.6], [150, 1], 45)]
    found = design(plants[0], BLOCK, Goal(), others=plants[1:])
    assert 1.399 < peaks(plants, found.gains, BLOCK).max() <= 1.4


def test_a_noise_bound_leaves_no_room_for_an_unfiltered_derivative():
    found = design(PLANT, Block(filter_ratio=0), Goal(op_noise=5), noise=Noise(0.1))
    assert found.gains.td == 0
    assert found.op_noise == pytest.approx(0.1 * found.gains.kp, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_the_draws_that_are_excused_hardly_depend_on_the_start(seed):
    plant, block = Plant([1], [400, 40, 1], 1), Block(0.2)
    draws = [plant.scaled(*each) for each in np.exp(np.random.default_rng(seed).normal(0, 0.1, (32, 3)))]
    cold = design(plant, block, plausible=draws)
    timid = Gains(0.7 * cold.gains.kp, 1.2 * cold.gains.ti, cold.gains.td)
    assert design(plant, block, plausible=draws, start=timid).iae == pytest.approx(cold.iae, rel=0.05)
