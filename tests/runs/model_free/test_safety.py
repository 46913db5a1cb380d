"""Trial gains never outlast the run, and the operator always wins."""

import numpy as np
import pytest

from autotuner.errors import InputError
from autotuner.loop.config.file import parse_config
from autotuner.loop.handle import Handle
from autotuner.runs.named import check_named, methods_for
from sim import Scenario, tuner_configuration
from tests.runs.coupled.rig import CASCADE, Scripted, Unit, changed
from tests.runs.model_free.plants import NAME, PAIR, one_loop

GAINS = ("kp", "ti", "td")


def during_a_trial(unit, action, writes=3, seconds=15.0):
    """A handle that does `action` a while after so many gains were written."""
    done = []

    def follow(_):
        written = unit.written(*GAINS) if not done else ()
        if len(written) >= writes and unit.plc.now() > written[writes - 1].time + seconds:
            done.append(unit.gains())
            action()

    handle = Handle(follow)
    handle.gains_then = done
    return handle


def test_apply_leaves_the_best_gains_and_a_proposal_can_be_applied_later():
    with Unit(one_loop()) as unit:
        result = unit.tune("ift", apply=True)
        assert (result.status, unit.gains()[NAME]) == ("applied", result.settings)
    with Unit(one_loop()) as unit:
        later = unit.apply(unit.tune("ift"))
        assert (later.status, unit.gains()[NAME]) == ("applied", result.settings)


@pytest.mark.parametrize("dialect", ["siemens-cont-c", "series", "openplc"])
def test_other_blocks_take_their_trials_without_a_bump(dialect):
    with Unit(one_loop("pid", dialect=dialect, start={"kp": 1.0, "ti": 12})) as unit:
        result = unit.tune("ift", options={"iterations": "1"})
        assert (result.status, unit.state()) == ("proposed", unit.first)
        assert result.search.cost < 0.8 * result.search.cost_before
        assert max(unit.limits_used()) < 1


@pytest.mark.parametrize("scenario", [one_loop(), PAIR], ids=["loop", "group"])
def test_an_abort_puts_the_original_gains_back_in_one_step(scenario):
    with Unit(scenario) as unit:
        handle = during_a_trial(unit, lambda: handle.abort("Stopped."), writes=7)
        result = unit.tune("cpc", apply=True, handle=handle)
        assert handle.gains_then != [unit.first[0]]
        assert (result.status, result.reason, unit.state()) == ("aborted", "Stopped.", unit.first)
        assert len(unit.written(*GAINS)) <= 8 + 2


@pytest.mark.parametrize(("scenario", "write"), [(one_loop(), 3), (one_loop(), 4), (PAIR, 5)])
def test_recovery_from_a_crash_puts_the_original_gains_back(scenario, write):
    with Unit(scenario) as unit:
        assert Scripted.killed_at(unit, write, lambda: unit.tune("cpc"))
        assert unit.gains() != unit.first[0]
        assert not any(each.stranded for each in unit.recover())
        assert unit.state() == unit.first


@pytest.mark.parametrize(("tag", "value"), [("kp", 0.6), ("sp", 47.0), ("mode", "manual")])
def test_the_operators_change_stays_and_the_rest_goes_back(tag, value):
    with Unit(one_loop()) as unit:
        handle = during_a_trial(unit, lambda: unit.plc.inject("operator", tag=tag, value=value))
        result = unit.tune("cpc", handle=handle)
        loop = unit.plc[NAME]
        expected = {"kp": 0.5, "ti": 12.0, "sp": 50.0, "mode": "auto", tag: value}
        assert handle.gains_then[0][NAME]["ti"] != 12.0
        assert result.status == "aborted"
        assert {key: loop.mode if key == "mode" else loop.values[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("fault", [{"kind": "pv_frozen"}, {"kind": "write_fails", "tag": "ti", "duration": 250}])
def test_a_fault_during_the_trials_leaves_the_loop_as_it_was(fault):
    with Unit(one_loop()) as unit:
        unit.station.patience = 300
        result = unit.tune("cpc", handle=during_a_trial(unit, lambda: unit.plc.inject(**fault)))
        assert (result.status, unit.state()) == ("aborted", unit.first)


def test_a_step_that_nears_a_limit_is_cut_short_and_the_search_goes_on(monkeypatch):
    monkeypatch.setattr("autotuner.runs.model_free.trials.SHARES", np.array([[1.5], [0.75]]))
    with Unit(one_loop()) as unit:
        result = unit.tune("ift", options={"amplitude": "3"})
        assert (result.status, unit.state()) == ("proposed", unit.first)
        assert result.search.steps[0] <= 0.7 * 3
        assert 0.85 < unit.limits_used()[0] < 1


def test_coarse_registers_do_not_stall_the_search():
    with Unit(one_loop("pid", tags={"kp": "hr:6:u16*0.1", "ti": "hr:8:u16", "td": "hr:10:u16"})) as unit:
        result = unit.tune("ift")
        assert (result.certificate.passed, unit.state()) == (True, unit.first)
        assert result.search.cost < result.search.cost_before / 2


def test_a_step_that_noise_would_hide_is_not_steered_by():
    with Unit(one_loop()) as unit:
        result = unit.tune("ift", options={"amplitude": "0.1"})
        assert (result.status, unit.written(*GAINS)) == ("refused", [])
        assert "noise would hide" in result.reason


def test_the_budget_of_time_ends_on_the_best_gains_so_far():
    with Unit(one_loop(limits={"pv_deviation": 3, "op_step": 10, "duration": 700})) as unit:
        result = unit.tune("ift")
        assert (result.status, unit.state()) == ("proposed", unit.first)
        assert result.experiment.seconds < 700
        assert any("limits.duration" in warning for warning in result.warnings)


def test_a_cycle_that_the_budget_of_writes_cannot_finish_is_not_begun():
    with Unit(one_loop()) as unit:
        result = unit.tune("cpc", options={"writes": "15"})
        assert (result.status, unit.written(*GAINS)) == ("refused", [])
        assert "--set writes" in result.reason


def test_no_gain_is_written_to_a_block_that_contradicts_its_dialect():
    scenario = one_loop(dialect="parallel", start={"kp": 1.0, "ti": 5})
    scenario["loops"][NAME]["tuner"]["dialect"] = "ideal"
    with Unit(scenario) as unit:
        assert (unit.tune("ift").status, unit.written(*GAINS)) == ("refused", [])


def test_a_loop_in_manual_is_refused_untouched():
    with Unit(one_loop(mode="manual")) as unit:
        result = unit.tune("ift")
        assert (result.status, list(unit.plc.writes)) == ("refused", [])
        assert "automatic" in result.reason


def configured(scenario, **dialect):
    table = tuner_configuration(Scenario.model_validate(scenario))
    if dialect:
        table["dialects"], table["loops"][NAME]["dialect"] = {"mine": {"extends": "ideal", **dialect}}, "mine"
    return parse_config(table)


def test_gains_in_memory_that_wears_get_few_writes(monkeypatch):
    monkeypatch.setattr("autotuner.runs.model_free.trials.WEARING_WRITES", 9)
    with Unit(one_loop()) as unit:
        unit.config = configured(one_loop(), wears=["kp", "ti"])
        result = unit.tune("ift")
        assert 0 < len(unit.written(*GAINS)) <= 9
        assert any("wears out" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("config", "method", "options", "words"),
    [
        (configured(one_loop(), wears=["sp"]), "ift", {}, "wears out"),
        (configured(one_loop(), wears=["kp"]), "cpc", {}, "wears out"),
        (configured(one_loop()), "ift", {"lambda": "-1"}, "lambda"),
        (configured(one_loop()), "ift", {"horizon": "nan"}, "horizon"),
        (configured(one_loop()), "cpc", {"horizn": "5"}, "horizon"),
        (configured(one_loop()), "ift", {"horizon": "1e12"}, "limits.duration"),
        (configured(changed(one_loop(), TIC101={"tuner": {"goal": {"lambda": 5}}})), "ift", {}, "measured cost"),
        (configured(CASCADE), "ift", {}, "A cascade has no method"),
    ],
)
def test_what_cannot_run_is_refused_before_the_plant_is_touched(config, method, options, words):
    with pytest.raises(InputError, match=words):
        check_named(config, config.names[-1], method, options)


def test_the_console_offers_both_methods_for_a_loop_and_a_group():
    assert {"ift", "cpc"} <= set(methods_for(configured(PAIR), "PAIR")) & set(methods_for(configured(PAIR), "A"))
