from dataclasses import replace

import control
import numpy as np
import pytest

from autotuner.analysis.coupled.prediction import load_iae, predict_coupled
from autotuner.control.pid import UNLIMITED
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, OUTER, Cascade
from autotuner.model.gains import Gains
from tests.analysis.coupled.systems import BOILER, BOILER_GAINS, CONTINUOUS, WOOD_BERRY, lag, pi

HEATER, BLOCKS = Cascade(lag(2, 2, 0.5), lag(1, 30, 3), scale=0.5), (Block(0.25), Block(1.0))
GAINS = (Gains(0.6, 2), Gains(3, 25))


def test_the_decoupled_boiler_follows_python_control():
    mixing = np.linalg.inv(BOILER_GAINS)
    paths = control.append(*(control.ss(control.tf(p.num, p.den)) for row in BOILER.rows for p in row))
    plant = np.kron(np.eye(4), np.ones(4)) * paths * (np.tile(np.eye(4), (4, 1)) @ mixing)
    closed = control.feedback(plant * control.append(*[control.ss(control.tf([3, 0.5], [1, 0]))] * 4), np.eye(4))
    found = predict_coupled(
        replace(BOILER, decoupler=mixing), [pi(3, 0.5)] * 4, [Block()] * 4, setpoints=[1, 0, 0, 0], duration=20
    )
    expected = control.step_response(closed, found.time[::40], input=0).outputs[:, 0]
    assert found.pv[:, ::40] == pytest.approx(expected, abs=3e-3)
    assert abs(found.pv[1]).max() == pytest.approx(0.053247, rel=0.02)  # Owens and Chotai's design, recomputed


def test_a_load_that_does_not_overshoot_costs_one_over_ki():
    assert load_iae(WOOD_BERRY, [pi(0.2295, 0.0123), pi(-0.0779, -0.005)], CONTINUOUS) == pytest.approx(
        (1 / 0.0123, 200), rel=0.01
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_outer_integral_stops_while_the_valve_is_on_its_limit(sign):
    system, gains = replace(HEATER, inner=HEATER.inner.scaled(gain=sign)), (Gains(0.6 * sign, 2), GAINS[OUTER])
    found = predict_coupled(
        system, gains, BLOCKS, setpoints=[0, 1], ops=[50, 40], op_limits=[(49.7, 50.3), UNLIMITED], duration=1500
    )
    assert found.op[INNER, -1] == pytest.approx(50 + 0.3 * sign)
    assert found.pv[OUTER, -1] == pytest.approx(0.6, rel=1e-3)
    assert found.op[OUTER].max() < 43.5  # running on, it would add 70 to the kick of 3
    assert np.ptp(found.op[OUTER, found.time > 500]) < 1e-3


def test_the_outer_op_waits_while_the_inner_loop_is_out_of_cascade():
    found = predict_coupled(HEATER, GAINS, BLOCKS, setpoints=[0, 1], local=(0, 200), duration=600)
    assert not found.op[:, found.time < 200].any()
    assert found.op[OUTER, found.time < 201].max() == pytest.approx(3 / 25)  # one scan's integral, and no bump
    assert (found.pv[OUTER, -1], found.op[OUTER, -1]) == pytest.approx((1, 2), rel=1e-3)
