import re

import numpy as np
import pytest

from sim import Scenario
from tests.runs.coupled.judge import growth, true_margins
from tests.runs.coupled.plants import example, random_cascade, random_group
from tests.runs.coupled.rig import CASCADE, GROUP, Unit, changed, there_and_back
from tests.runs.rig import Slow

NOISY = {"noise": {"sigma": 0.02}}


def assert_harmless(outcome):
    assert (outcome.result.status, outcome.result.reason) == ("applied", None)
    assert (outcome.unstable, outcome.rolled_back) == (0, True)
    assert outcome.states >= 1 + 4 * len(outcome.result.names)
    assert max(outcome.pv_used, outcome.op_used) < 1


def test_the_judge_agrees_with_the_sources():
    cascade = Scenario.model_validate(changed(example("cascade"), FIC201={"scan": 0.02}, TIC201={"scan": 0.02}))
    gains = {name: loop.start.model_dump() for name, loop in cascade.loops.items()}
    found = true_margins(cascade, gains)
    assert (found["FIC201"]["pm"], found["TIC201"]["pm"]) == pytest.approx((94.7, 27), abs=1)
    assert found["TIC201"]["gm"] == pytest.approx(1.9, abs=0.05)
    assert growth(cascade, gains) < 1
    # These inner gains pass the source's test at one frequency.
    assert growth(cascade, gains | {"FIC201": {"kp": 8, "ti": 8 / 2.9339, "td": 0}}) > 1
    column = Scenario.model_validate(changed(example("column"), TOP={"scan": 0.02}, BOTTOM={"scan": 0.02}))
    pi = {"TOP": (0.4003, 0.02437), "BOTTOM": (-0.05075, -0.01406)}
    found = true_margins(column, {name: {"kp": kp, "ti": kp / ki, "td": 0} for name, (kp, ki) in pi.items()})
    assert [(own["gm"], own["pm"]) for own in found.values()] == [
        pytest.approx(x, rel=0.02) for x in ((5, 60), (3, 60))
    ]


@pytest.mark.parametrize(("folder", "seconds"), [("cascade", 600), ("column", 900)])
def test_the_sources_plants_are_retuned_quickly_with_noise_on(folder, seconds):
    outcome = there_and_back(example(folder))
    assert_harmless(outcome)
    assert outcome.result.experiment.seconds < seconds
    assert outcome.margin_error < 0.05


@pytest.mark.parametrize(("make", "seed"), [(random_cascade, 3), (random_group, 0)])
def test_nothing_unstable_is_written_to_a_random_plant(make, seed):
    assert_harmless(there_and_back(make(seed)))


def test_an_inner_loop_that_follows_the_outer_sensors_noise_is_not_taken_for_oscillating():
    scenario = random_cascade(4)
    with Unit(scenario) as unit:
        result = unit.tune(apply=True)
        assert result.status == "applied", result.reason
        assert growth(scenario, unit.gains()) < 1


def test_a_cascade_is_tuned_to_margins_across_scales_and_signs():
    goal = {"structure": "pi", "gm": 3, "pm": 60}
    scenario = changed(
        CASCADE | {"tuner": {"cascades": {"HEATER": {"outer": "TEMP", "inner": "FLOW", "goal": goal}}}},
        FLOW={"pv_range": [0, 400], "plant": {"num": [-4], "den": [4, 1], "delay": 1}, "start": {"kp": -0.2, "ti": 4}}
        | NOISY,
        TEMP={"plant": {"num": [0.3], "den": [12, 1], "delay": 4}, "start": {"kp": 0.5, "ti": 20}} | NOISY,
    )
    with Unit(scenario) as unit:
        result = unit.tune()
        assert result.model.system.scale == pytest.approx(4, rel=1e-3)
        assert result.model.system.outer.delay == pytest.approx(4, abs=0.15)
        assert {write.role for write in unit.plc.writes} == {"sp"}
        for own in true_margins(unit.scenario, {m.loop: m.gains.as_dict() for m in result.members}).values():
            assert min(own["gm"] / 3, own["pm"] / 60) == pytest.approx(1, abs=0.05)


def test_the_sequential_relay_needs_no_outer_gains():
    outcome = there_and_back(changed(CASCADE, FLOW={"start": {"kp": 0.6, "ti": 4}} | NOISY, TEMP=NOISY), "relay")
    assert_harmless(outcome)
    assert outcome.margin_error < 0.15
    with Unit(changed(example("cascade"), TIC201={"mode": "manual", "start": {"kp": 0}})) as unit:
        result = unit.tune("relay")
        assert result.status == "proposed"
        assert unit.state() == unit.first


def test_step_tests_give_gains_and_a_proof_that_holds_on_the_true_plant():
    with Unit(example("column")) as unit:
        result = unit.tune("steps")
        assert (result.status, unit.state()) == ("proposed", unit.first)
        assert max(unit.limits_used()) < 1
        gains = np.array([[plant.gain for plant in row] for row in result.model.system.rows])
        assert gains == pytest.approx(np.array([[12.8, -18.9], [6.6, -19.4]]), rel=0.03)
        notes = " ".join(result.notes)
        assert "Safe first integral gains" in notes
        cautious = re.findall(r"(TOP|BOTTOM) kp ([-.\d]+), ti ([.\d]+) s", notes)
        proved = {name: {"kp": float(kp), "ti": float(ti), "td": 0} for name, kp, ti in cautious}
        assert all(growth(unit.scenario, proved, manual) < 1 for manual in ((), ("TOP",), ("BOTTOM",)))


def test_slow_fits_do_not_run_a_test_into_its_time_limit():
    limits = {"noise": {"sigma": 0.1}, "tuner": {"limits": {"duration": 160}}}
    with Unit(changed(GROUP, A=limits, B=limits, C=limits)) as unit:
        unit.station.executor = Slow(25)
        result = unit.tune()
    assert result.status == "proposed", result.reason
    assert result.experiment.seconds < 160


def test_a_weak_limit_on_one_member_shrinks_the_test_on_all():
    tight = {"tuner": {"limits": {"pv_deviation": 0.5, "op_step": 1}}, "noise": {"sigma": 0.005}}
    assert_harmless(there_and_back(changed(example("column"), BOTTOM=tight)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"valve": {"stiction": 3}, "start": {"kp": 1.5, "ti": 6}}, "A: The valve sticks"),
        ({"plant": {"num": [1e-6], "den": [5, 1]}, "start": {"kp": 0.3, "ti": 40}}, "In A, OP has no effect on PV"),
    ],
)
def test_bad_data_give_no_gains(keys, words):
    short = {"tuner": {"limits": {"duration": 400}}} | NOISY
    with Unit(changed(GROUP, A=keys | short, B=short, C=short)) as unit:
        result = unit.tune(apply=True)
        assert (result.status, result.has_gains, unit.state()) == ("refused", False, unit.first)
        assert words in result.reason
