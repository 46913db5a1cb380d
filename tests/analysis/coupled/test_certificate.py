from dataclasses import replace

import numpy as np
import pytest

from autotuner.analysis.coupled.certificate import CoupledCertificate, certify_coupled
from autotuner.model.block import Block
from autotuner.model.coupled import Cascade, Group
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal, Intervals
from autotuner.model.plant import Plant
from tests.analysis.coupled.systems import CONTINUOUS, CROWE, WOOD_BERRY, lag, pi

EASY = [Goal(ms=3)] * 2
COLUMN = [pi(0.2295, 0.0123), pi(-0.0779, -0.005)]


def test_the_cascade_that_passes_the_one_point_test_is_refused():
    found = certify_coupled(CROWE, [pi(8, 2.9339), pi(0.1323, 0.0054)], CONTINUOUS, EASY)
    assert not (found.passed or found.stable or found.integrity)
    assert CoupledCertificate.model_validate_json(found.model_dump_json()) == found


def test_loops_that_each_meet_the_bound_can_break_it_together():
    found = certify_coupled(WOOD_BERRY, COLUMN, CONTINUOUS, [Goal(ms=1.5)] * 2)
    assert max(each["ms"] for each in found.margins) < 1.5
    assert found.reasons == ("The sensitivity peak is 1.78 for the loops together, over the bound of 1.5.",)
    assert found.integrity


def test_a_loop_that_needs_its_partner_is_named():
    # The first gain changes sign when the second loop closes, and its controller acts on the changed sign.
    group = Group([[lag(1, 5, 0.1), lag(2, 5, 0.1)], [lag(2, 5, 0.1), lag(1, 5, 0.1)]], names=("slow", "fast"))
    found = certify_coupled(group, [Gains(-0.02, 5), Gains(5, 5)], CONTINUOUS, EASY)
    assert (found.stable, found.integrity, found.unsafe_in_manual) == (True, False, (("fast",),))
    assert "unstable with fast in manual" in found.warnings[0]


def test_a_runaway_outer_plant_may_pass_but_not_in_manual():
    reactor = Cascade(lag(1, 1, 0.2), Plant([1], [60, -1], 1))
    found = certify_coupled(reactor, [Gains(1.5, 1), Gains(8, 30)], CONTINUOUS, EASY)
    assert (found.passed, found.unsafe_in_manual) == (True, (("inner",), ("outer",)))


def test_an_inner_loop_that_only_the_outer_one_holds_does_not_pass():
    # The outer loop takes away half of the gain at the valve.
    found = certify_coupled(Cascade(lag(1, 1, 1), Plant([1], [1])), [Gains(3), Gains(-0.5)], CONTINUOUS, EASY)
    assert (found.stable, found.passed, found.reasons[0]) == (True, False, "The loop is unstable in inner.")


@pytest.mark.parametrize(
    ("outer", "gains", "slow"), [(lag(1, 3), Gains(0.3, 8), True), (lag(1, 300, 60), Gains(1, 300), False)]
)
def test_a_slow_inner_loop_gets_a_warning(outer, gains, slow):
    found = certify_coupled(Cascade(lag(1, 10, 4), outer), [Gains(0.9, 9), gains], CONTINUOUS, EASY)
    assert any("too slow to help" in warning for warning in found.warnings) is slow


def test_one_unstable_draw_fails_the_certificate():
    def scaled(factor):
        return replace(WOOD_BERRY, rows=[[plant.scaled(gain=factor) for plant in row] for row in WOOD_BERRY.rows])

    draws, blocks = [scaled(factor) for factor in np.linspace(0.9, 1.1, 16)], [Block(0.5)] * 2
    assert certify_coupled(WOOD_BERRY, COLUMN, blocks, EASY, plausible=draws).passed
    found = certify_coupled(WOOD_BERRY, COLUMN, blocks, EASY, plausible=[*draws, scaled(6)])
    assert (found.passed, found.worst_peak) == (False, None)


def test_stated_uncertainty_moves_the_cross_paths_against_the_paired_ones():
    # (1.2/0.8)**2 times the column's interaction quotient of 0.502 is over 1, so the determinant changes sign.
    goals = [Goal(ms=5, uncertainty=Intervals(gain=0.2))] * 2
    assert certify_coupled(WOOD_BERRY, COLUMN, CONTINUOUS, goals).worst_peak is None
