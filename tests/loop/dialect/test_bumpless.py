from itertools import pairwise

import pytest

from autotuner.errors import Refusal
from autotuner.loop.config.file import parse_config
from autotuner.loop.dialect.bumpless import plan_change
from autotuner.loop.dialect.presets import PRESETS
from autotuner.model.gains import Gains
from tests.loop.configs import document, preset_loop, switches

OLD, NEW = Gains(0.5, 40), Gains(1, 10, 1)


def planned(loop, old=OLD, new=NEW, op=34, error=0.1, stable=lambda gains: True):
    """The plan, and the tags' values before it and after each of its writes."""
    states = [switches(loop) | loop.to_raw(old, switches(loop))]
    plan = plan_change(loop, states[0], loop.to_raw(new, states[0]), op=op, error=error, stable=stable, settle=8)
    states[0]["manual_op"] = loop.manual_write(op, states[0]).value
    for write in plan.writes:
        states.append(states[-1] | {write.role: write.value})
    return plan, states


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("error", [0, 3])
def test_every_plan_ends_at_the_wanted_gains(name, error):
    loop = preset_loop(name)
    assert loop.to_gains(planned(loop, error=error)[1][-1]).as_dict() == pytest.approx(NEW.as_dict())
    assert planned(loop, new=OLD)[0].writes == ()


@pytest.mark.parametrize(
    ("name", "error", "through_manual"),
    [
        ("ideal", 0.1, False),
        ("ideal", 3, True),
        ("rockwell-pide-dependent", 3, False),
        ("codesys", 0, True),
        ("deltav-standard", 0, True),
        ("openplc", 0, True),
        ("oscat-ctrl-pid", 3, False),
        ("oscat-ft-pid", 0, False),
    ],
)
def test_goes_through_manual_where_that_is_needed_and_helps(name, error, through_manual):
    assert planned(preset_loop(name), error=error)[0].through_manual == through_manual


def test_doubling_the_iec_blocks_gain_holds_its_output():
    plan, states = planned(preset_loop("openplc"))
    outputs = [state["kp"] * state["manual_op"] for state in states]
    assert max(abs(output - 34) for output in outputs) <= 1
    assert outputs[-1] == pytest.approx(34)
    assert plan.writes[-1].wait >= 0.5


def test_a_block_that_cannot_track_gets_small_steps_with_pauses():
    plan, states = planned(preset_loop("oscat-ft-pid"))
    assert max(34 * abs(new["kp"] / old["kp"] - 1) for old, new in pairwise(states)) <= 1
    pauses = [write.wait for write in plan.writes if write.wait]
    assert len(pauses) == sum(write.role == "kp" for write in plan.writes) - 1
    assert min(pauses) >= 8


@pytest.mark.parametrize(("old", "new"), [(Gains(0.5, 2), Gains(4, 20)), (Gains(4, 20), Gains(0.5, 2))])
def test_orders_the_writes_so_that_no_mixed_set_is_unstable(old, new):
    loop = preset_loop("ideal")
    plan, states = planned(loop, old, new, stable=lambda gains: gains.ki < 1)
    assert not plan.through_manual
    assert max(loop.to_gains(state).ki for state in states) <= 0.25


def in_corridor(gains):
    return 0.15 < gains.ki < 0.4


def test_with_no_safe_order_it_takes_manual_or_smaller_steps():
    old, new = Gains(1, 4), Gains(2, 8)
    assert planned(preset_loop("ideal"), old, new, stable=in_corridor)[0].through_manual
    loop = preset_loop("oscat-ctrl-pid")
    plan, states = planned(loop, old, new, stable=in_corridor)
    assert len(plan.writes) == 4
    assert all(in_corridor(loop.to_gains(state)) for state in states)
    with pytest.raises(Refusal, match="passes an unstable set"):
        planned(loop, old, new, stable=lambda gains: False)


def test_parallel_gains_change_sign_in_manual():
    assert planned(preset_loop("parallel"), Gains(-0.5, 40), error=0)[0].through_manual


def test_refuses_what_cannot_be_done_smoothly():
    with pytest.raises(Refusal, match="pass through 0"):
        planned(preset_loop("openplc"), Gains(-0.5, 40))
    with pytest.raises(Refusal, match=r"Raise limits\.duration"):
        planned(preset_loop("oscat-ft-pid", limits={"pv_deviation": 3, "op_step": 10, "duration": 100}))
    own = {"dialects": {"mine": {"extends": "oscat-ft-pid", "wears": ["kp"], "needs": []}}}
    with pytest.raises(Refusal, match="memory that wears out"):
        planned(parse_config(document(dialect="mine") | own).loop("TIC101"))
