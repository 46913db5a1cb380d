"""What the two methods achieve, judged on the true plant."""

import numpy as np
import pytest

from autotuner.design.model_free.cost import Slope
from autotuner.runs.model_free import probes
from tests.runs.coupled.rig import Unit
from tests.runs.model_free.judge import Truth, proposed, simulated_cost, simulated_optimum, states_written
from tests.runs.model_free.plants import PAIR, one_loop


@pytest.mark.parametrize(("method", "structure"), [("ift", "pid"), ("cpc", "pi")])
def test_it_comes_near_the_best_gains_within_the_goal_and_never_tries_wild_ones(method, structure):
    scenario = one_loop(structure)
    truth = Truth(scenario)
    with Unit(scenario) as unit:
        result = unit.tune(method)
        assert (result.status, unit.state()) == ("proposed", unit.first)
        assert max(unit.limits_used()) < 1
        assert max(map(truth.peak, states_written(truth, unit))) < 2.2
        assert result.search.writes == len(unit.written("kp", "ti", "td"))
        assert unit.station.store.load(result.run).search == result.search
    horizon = result.search.horizon
    assert result.certificate.passed
    assert truth.peak(proposed(result)) < 1.5
    best = truth.optimum(len(structure), 1.4, horizon)
    assert truth.cost(proposed(result), horizon) < 1.1 * best < truth.cost(truth.start, horizon) / 2
    assert result.search.cost == pytest.approx(truth.cost(proposed(result), horizon), rel=0.1)


@pytest.mark.parametrize("method", ["ift", "cpc"])
def test_it_finds_an_optimum_that_only_the_measured_cost_shows(method):
    """The weight on OP puts the optimum well inside the fence, so the model cannot lead there."""
    scenario = one_loop(ms=2.5, noise={"sigma": 0.02})
    truth = Truth(scenario)
    with Unit(scenario) as unit:
        result = unit.tune(method, options={"lambda": "0.1", "horizon": "30"})
    best = truth.optimum(2, 2.5, 30, 0.1)
    assert truth.cost(proposed(result), 30, 0.1) < 1.1 * best < truth.cost(truth.start, 30, 0.1) / 1.2
    assert truth.peak(proposed(result)) < 2


def test_it_works_through_a_valve_with_play():
    scenario = one_loop(valve={"deadband": 0.4})
    with Unit(scenario) as unit:
        result = unit.tune("ift")
        assert (result.status, unit.state()) == ("proposed", unit.first)
    test = result.search.horizon, result.search.steps[0]
    assert simulated_cost(scenario, proposed(result), *test) < 1.1 * simulated_optimum(scenario, 1.4, *test)


def test_a_group_is_tuned_written_and_rolled_back():
    truth = Truth(PAIR)
    with Unit(PAIR) as unit:
        result = unit.tune("ift", apply=True)
        assert result.status == "applied"
        assert [own["kp"] for own in unit.gains().values()] == [own.gains.kp for own in result.members]
        assert max(unit.limits_used()) < 1
        unit.rollback(result)
        assert unit.state() == unit.first
        assert max(map(truth.peak, states_written(truth, unit))) < 2.5
    horizon = result.search.horizon
    assert truth.cost(proposed(result), horizon) < 1.1 * truth.optimum(2, 1.6, horizon)


def test_gains_that_break_the_goal_are_walked_inside_it():
    scenario = one_loop(start={"kp": 4.0, "ti": 8})
    with Unit(scenario) as unit:
        result = unit.tune("ift")
    assert (result.status, result.previous_certificate.passed) == ("proposed", False)
    assert Truth(scenario).peak(proposed(result)) < 1.5


def test_a_misleading_gradient_ends_on_the_present_gains(monkeypatch):
    async def uphill(*_):
        return Slope(np.array([1.0, 1.0]), np.eye(2))

    monkeypatch.setitem(probes.PROBES, "ift", uphill)
    with Unit(one_loop(start={"kp": 1.2, "ti": 10})) as unit:
        result = unit.tune("ift", apply=True)
        assert unit.written("kp")
        assert (result.status, result.gains, unit.state()) == ("kept", result.previous, unit.first)


def test_a_gradient_that_leads_to_instability_is_not_followed(monkeypatch):
    async def ever_more(*_):
        return Slope(np.array([-9.0, -9.0]), np.zeros((2, 2)))

    monkeypatch.setitem(probes.PROBES, "ift", ever_more)
    scenario = one_loop()
    truth = Truth(scenario)
    with Unit(scenario) as unit:
        unit.tune("ift")
        gains = [0.5, *(write.value for write in unit.written("kp")[:-1])]
        assert max(map(truth.peak, states_written(truth, unit))) < 2
    assert np.abs(np.diff(np.log(gains))).max() <= np.log(2.001)
