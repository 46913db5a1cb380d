"""A live row of actuators on the simulated PLC: the bump test, the write and the way back."""

import asyncio
from functools import cache

import pytest

from autotuner.cli.row.job import Wishes, tune_row
from autotuner.cli.row.rehearsal import GROUP, scenario_of
from autotuner.design.problem import Problem
from autotuner.design.row import Row
from autotuner.errors import InputError
from autotuner.loop.config.file import parse_config
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.profile import Profile
from autotuner.report.run_page import run_page
from autotuner.runs.named import apply_named, rollback_named
from autotuner.runs.station import Station
from sim import MemoryLink, Plc, run_simulated, tuner_configuration

ZONE = Problem(Plant([1], [20, 1], 6), Block(1), Goal(structure="pi", ms=1.6), Noise(0.01))
OLD = Gains(0.125, 20)


class Floor:
    def __init__(self, share=0.3):
        scenario = scenario_of(Row(ZONE, Profile((1, share), (0, 0)), 7), OLD, 1)
        self.plc, self.config = Plc(scenario), parse_config(tuner_configuration(scenario))
        self.station = Station.in_memory()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.station.close()

    def connect(self, name, loop):
        return LiveLoop(name, loop, MemoryLink(self.plc))

    def run(self, job):
        async def main():
            found = await job
            await asyncio.sleep(2)
            self.plc.catch_up()
            return found

        return run_simulated(main())

    def array(self, word=GROUP, **wishes):
        return self.run(tune_row(self.config, self.station, word, self.connect, Wishes(reach=2, **wishes), Handle()))

    @property
    def states(self):
        return {(self.plc[name].mode, self.plc[name].values["kp"]) for name in self.config.loops}


@cache
def stored_test():
    with Floor() as floor:
        outcome = floor.array()
        assert floor.states == {("auto", OLD.kp)}
        assert {write.loop for write in floor.plc.writes} == {"Z02", "Z03", "Z04", "Z05", "Z06"}
        assert outcome.study.row.profile.middle[1] == pytest.approx(0.3, abs=0.01)
        return outcome.runs[0].run, floor.station.store.database.connection.serialize()


@pytest.fixture
def tested():
    with Floor() as floor:
        floor.station.store.database.connection.deserialize(stored_test()[1])
        yield floor


def test_old_and_new_gains_never_run_together_and_rollback_undoes_it(tested):
    seen = []
    tested.plc.on_write = lambda _: seen.append({kp for mode, kp in tested.states if mode == "auto"})
    outcome = tested.array(stored_test()[0], apply=True)
    (applied,), new = outcome.runs, outcome.study.designs["diagonal"].controller
    ((mode, kp),) = tested.states
    assert (applied.status, mode, kp) == ("applied", "auto", pytest.approx(new.kp))
    stored = tested.station.store.load(applied.run)
    undone = tested.run(rollback_named(tested.station, tested.config, stored, tested.connect))
    assert (undone.status, undone.exit_code, tested.states) == ("rolled_back", 0, {("auto", OLD.kp)})
    assert max(map(len, seen)) == 1
    assert all(run_page(tested.station.store.load(run)).verdict for run in (stored_test()[0], applied.run, undone.run))


def test_a_write_that_fails_in_one_zone_leaves_all_as_they_were(tested):
    tested.plc.inject("write_fails", loop="Z06", tag="ti")
    (failed,) = tested.array(stored_test()[0], apply=True).runs
    assert (failed.status, failed.reason[:4], tested.states) == ("aborted", "Z06:", {("auto", OLD.kp)})


def test_apply_on_a_stopped_write_names_the_command_that_repeats_it(tested):
    tested.plc.inject("write_fails", loop="Z06", tag="ti")
    (failed,) = tested.array(stored_test()[0], apply=True).runs
    stored, writes = tested.station.store.load(failed.run), len(tested.plc.writes)
    with pytest.raises(InputError, match=f"array CONFIG {stored_test()[0]} --apply"):
        tested.run(apply_named(tested.station, tested.config, stored, tested.connect))
    assert len(tested.plc.writes) == writes


def test_a_neighbour_that_leaves_its_limit_stops_the_bump_test():
    with Floor() as floor:
        floor.plc.inject("pv_out_of_range", loop="Z05", at=50, duration=20)
        outcome = floor.array()
        assert (outcome.study, outcome.runs[0].reason[:4], floor.states) == (None, "Z05:", {("auto", OLD.kp)})
        with pytest.raises(InputError, match="no finished bump test"):
            floor.array(outcome.runs[0].run)


def test_nothing_is_written_to_a_row_that_is_not_positive_definite():
    with Floor(0.6) as floor:
        outcome = floor.array(apply=True)
        assert "not positive definite" in outcome.study.designs["diagonal"]
        assert not [write for write in floor.plc.writes if write.role in ("kp", "ti")]
