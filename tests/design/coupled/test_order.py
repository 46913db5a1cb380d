from dataclasses import replace

import numpy as np
import pytest

from autotuner.analysis.coupled.winding import is_stable
from autotuner.design.coupled.order import plan_writes
from autotuner.design.coupled.tuning import design_coupled
from autotuner.errors import Refusal
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade, Group
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from tests.analysis.coupled.roots import closed_loop_roots
from tests.analysis.coupled.systems import CONTINUOUS, CROWE, WOOD_BERRY, lag, pi, random_cascade, random_group

WORKING = (pi(2.818, 1.401), pi(0.2, 0.008))
GENTLE = (pi(0.5, 0.3), pi(0.03, 0.0008))


def states(old, writes):
    """Every set of gains that runs while kp, ti and td are written in turn."""
    state = list(old)
    for write in writes:
        assert state[write.loop] == write.before
        for key in ("kp", "ti", "td"):
            state[write.loop] = replace(state[write.loop], **{key: getattr(write.after, key)})
            yield tuple(state)


def test_the_outer_loop_is_calmed_before_the_inner_one_and_restored_after_it():
    assert not is_stable(CROWE, (GENTLE[INNER], WORKING[OUTER]), CONTINUOUS)
    there, back = plan_writes(CROWE, CONTINUOUS, WORKING, GENTLE), plan_writes(CROWE, CONTINUOUS, GENTLE, WORKING)
    assert (there[0].loop, back[-1].loop) == (OUTER, OUTER)
    for old, new, writes in ((WORKING, GENTLE, there), (GENTLE, WORKING, back)):
        assert all(is_stable(CROWE, state, CONTINUOUS) for state in states(old, writes))
        assert list(states(old, writes))[-1] == new


@pytest.mark.parametrize("inner", [pi(8, 2.9339), pi(0.5, 0.3)])
def test_unstable_gains_are_never_planned(inner):
    with pytest.raises(Refusal, match="unstable"):
        plan_writes(CROWE, CONTINUOUS, WORKING, (inner, WORKING[OUTER]))


def test_steps_are_put_in_when_neither_loop_can_go_first():
    # Each loop trades kp for a short ti or back, and half written it would have both.
    old, new = (Gains(0.8, 30), Gains(-0.01, 0.8)), (Gains(0.02, 0.6), Gains(-0.15, 30))
    for mix in ((Gains(0.8, 0.6), old[1]), (old[0], Gains(-0.15, 0.8))):
        assert not is_stable(WOOD_BERRY, mix, CONTINUOUS)

    def to_three_digits(_, gains):
        return Gains(*(float(f"{value:.3g}") for value in gains.as_dict().values()))

    writes = plan_writes(WOOD_BERRY, CONTINUOUS, old, new, rounded=to_three_digits)
    assert len(writes) > 2
    assert all(write.after == to_three_digits(0, write.after) for write in writes)
    assert all(is_stable(WOOD_BERRY, state, CONTINUOUS) for state in states(old, writes))


def test_a_draw_can_rule_out_the_new_gains():
    old, new = (Gains(0.1, 20), Gains(-0.02, 20)), (Gains(0.6, 10), Gains(-0.05, 10))
    stronger = Group([[plant.scaled(gain=4) for plant in row] for row in WOOD_BERRY.rows])
    assert len(plan_writes(WOOD_BERRY, CONTINUOUS, old, new)) >= 2
    with pytest.raises(Refusal):
        plan_writes(WOOD_BERRY, CONTINUOUS, old, new, plausible=[stronger])


def test_a_loop_that_keeps_its_gains_is_not_written():
    writes = plan_writes(CROWE, CONTINUOUS, GENTLE, (WORKING[INNER], GENTLE[OUTER]))
    assert {write.loop for write in writes} == {INNER}
    assert plan_writes(CROWE, CONTINUOUS, GENTLE, GENTLE) == ()


def test_there_is_no_stable_way_out_of_two_unstable_loops():
    group = Group([[lag(1, 5, 1), None], [None, lag(1, 5, 1)]])
    with pytest.raises(Refusal, match=r"present gains are unstable.*manual"):
        plan_writes(group, CONTINUOUS, [Gains(20, 5)] * 2, [Gains(1, 5)] * 2)


def unstable_states(seed):
    """Of a random system's way from random working gains to designed ones, by its roots; and the number of writes."""
    rng = np.random.default_rng(seed)
    system = random_group(rng, rng.integers(2, 5)) if seed % 2 else random_cascade(rng)

    def whole(plant):
        return replace(plant, delay=np.ceil(plant.delay))

    if isinstance(system, Cascade):
        system = replace(system, inner=whole(system.inner), outer=whole(system.outer))
    else:
        system = replace(system, rows=[list(map(whole, row)) for row in system.rows])
    blocks = [Block(float(rng.choice([1, 2]))) for _ in range(system.size)]
    new = design_coupled(system, blocks, [Goal(structure=str(rng.choice(["pi", "pid"])))] * system.size).gains
    while True:
        old = [Gains(own.kp * 10 ** rng.uniform(-1, 0.5), own.ti * 10 ** rng.uniform(-0.5, 1)) for own in new]
        alone = [old[0], Gains(0)] if isinstance(system, Cascade) else old
        if abs(closed_loop_roots(system, old, blocks, 1.0)).max() < 0.9999 and is_stable(system, alone, blocks):
            break
    writes = plan_writes(system, blocks, old, new)
    return [s for s in set(states(old, writes)) if abs(closed_loop_roots(system, s, blocks, 1.0)).max() >= 1], len(
        writes
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_state_on_a_random_way_has_a_root_outside_the_circle(seed):
    unstable, writes = unstable_states(seed)
    assert writes >= 2
    assert not unstable
