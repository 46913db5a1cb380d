import asyncio
import re

import pytest

from autotuner.errors import InputError
from autotuner.loop.handle import Handle
from autotuner.runs.named import check_named, tune_named
from autotuner.runs.ownership import Busy
from autotuner.runs.stopping import request_stop
from tests.runs.coupled.rig import CASCADE, GROUP, Scripted, Unit, changed

MID_TEST = 13.0


@pytest.mark.parametrize(
    ("scenario", "loop", "tag", "value"),
    [
        (CASCADE, "FLOW", "mode", "auto"),
        (CASCADE, "FLOW", "mode", "manual"),
        (CASCADE, "TEMP", "sp", 51.5),
        (GROUP, "A", "mode", "manual"),
        (GROUP, "B", "sp", 48.0),
        (GROUP, "C", "kp", 0.25),
    ],
)
def test_an_operator_on_any_member_stops_the_test_and_keeps_the_change(scenario, loop, tag, value):
    with Scripted(scenario) as unit:
        unit.plc.inject("operator", loop=loop, tag=tag, value=value, at=MID_TEST)
        result = unit.tune(apply=True)
        assert (result.status, result.exit_code) == ("aborted", 3)
        assert result.reason.startswith(f"{loop}: An operator")
        assert (unit.plc[loop].mode if tag == "mode" else unit.plc[loop].values[tag]) == value
        assert all(unit.state()[1][name] == first for name, first in unit.first[1].items() if name != loop)
        assert max(write.time for write in unit.written("sp")) < MID_TEST + 2


@pytest.mark.parametrize(("limit", "word"), [("pv_deviation", "PV"), ("op_step", "OP")])
def test_the_limits_of_the_inner_loop_hold_though_it_is_never_written(limit, word):
    limits = {"tuner": {"limits": {limit: 0.4}}, "loads": [[11, 8 if word == "PV" else 0]], "start": {"kp": 3, "ti": 4}}
    with Scripted(changed(CASCADE, FLOW=limits)) as unit:
        result = unit.tune()
        assert result.reason.startswith(f"FLOW: {word} moved")
        assert unit.state() == unit.first
        assert {write.loop for write in unit.plc.writes} == {"TEMP"}


def test_bad_quality_on_one_member_returns_every_setpoint():
    with Scripted(GROUP) as unit:
        unit.plc.inject("pv_nan", loop="B", at=MID_TEST)
        assert unit.tune().reason.startswith("B: PV has bad quality")
        assert unit.state() == unit.first


def test_an_abort_and_a_cancellation_return_every_setpoint():
    with Scripted(GROUP) as unit:
        handle = Handle(lambda progress: progress.sample.time > MID_TEST and handle.abort("Enough."))
        assert unit.tune(handle=handle).reason == "Enough."
        assert unit.state() == unit.first

        async def cancelled():
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(tune_named(unit.station, unit.config, "TRIO", unit.connect), 20)
            return asyncio.all_tasks()

        assert len(unit.run(cancelled())) == 1
        assert unit.state() == unit.first


def test_a_run_owns_its_members_and_can_be_stopped_by_their_names(tmp_path):
    with Unit(GROUP, tmp_path) as unit:

        async def main():
            run = asyncio.ensure_future(tune_named(unit.station, unit.config, "TRIO", unit.connect))
            await asyncio.sleep(MID_TEST)
            with pytest.raises(Busy, match="Another run is driving B"):
                await tune_named(unit.station, unit.config, "B", unit.connect)
            assert list(request_stop(tmp_path, "C").values()) == ["TRIO"]
            return await run

        assert "autotuner abort" in unit.run(main()).reason
        assert unit.state() == unit.first


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (changed(CASCADE, FLOW={"mode": "auto"}), "FLOW: The loop is not in cascade"),
        (changed(CASCADE, TEMP={"mode": "manual"}), "TEMP is in manual.*--method relay"),
        (changed(GROUP, B={"start": {"kp": 0}}), "The gain of B is 0.*--method steps"),
    ],
)
def test_loops_that_are_not_closed_are_refused_untouched(scenario, words):
    with Unit(scenario) as unit:
        result = unit.tune()
        assert (result.status, list(unit.plc.writes)) == ("refused", [])
        assert re.search(words, result.reason)


def test_loops_that_are_no_cascade_are_found_out_early():
    with Unit(changed(CASCADE, TEMP={"inner": None})) as unit:
        result = unit.tune()
        assert "The SP of FLOW does not follow the OP of TEMP" in result.reason
        assert result.experiment.seconds < 100
        assert unit.state() == unit.first


def test_a_member_tuned_alone_is_warned_about():
    with Unit(GROUP) as unit:
        handle = Handle(lambda _: handle.abort())
        result = unit.run(tune_named(unit.station, unit.config, "A", unit.connect, handle=handle))
        assert "A belongs to the group TRIO" in result.warnings[0]


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("relay", {}, "A group has no method"),
        ("zzz", {}, "Choose from auto, multisine, steps, ift, cpc"),
        ("stepz", {}, 'Did you mean "steps"'),
        (None, {"a": "1"}, "no settings"),
    ],
)
def test_a_method_that_cannot_run_is_refused_first(method, options, words):
    with Unit(GROUP) as unit, pytest.raises(InputError, match=words):
        check_named(unit.config, "TRIO", method, options)
