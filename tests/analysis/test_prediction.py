import math

import numpy as np
import pytest

from autotuner.analysis.performance import load_iae, op_noise, overshoot
from autotuner.analysis.prediction import predict
from autotuner.control.pid import PID
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant


@pytest.mark.parametrize(
    ("kind", "on_limit", "peak", "iae"),
    [("discard", 1, 70.0, 293), ("velocity", 3, 70.0, 207), ("position", 5, 71.23, 201)],  # Segall (1993), section 5.5
)
def test_a_saturating_setpoint_step(kind, on_limit, peak, iae):
    block = Block(3, anti_windup=kind)
    found = predict(Plant([1.5], [15, 1]), Gains(1.5, 15), block, setpoint=20, op=80, op_limits=(0, 100), duration=165)
    assert (found.saturated / 3, found.op.max()) == (on_limit, 100)
    assert 50 + found.pv.max() == pytest.approx(peak, abs=0.01)
    assert found.iae == pytest.approx(iae, abs=0.5)


@pytest.mark.parametrize(("d_weight", "percent", "settling"), [(1, 5.53, 5.71), (0, 12.0, 6.83)])  # Crowe (2004), 2.3.4
def test_a_continuous_setpoint_step(d_weight, percent, settling):
    plant, gains = Plant([1], [1, 7, 15, 9], 1), Gains(6.0833, 6.0833 / 4.0694, 2.2031 / 6.0833)
    block = Block(filter_ratio=0, d_weight=d_weight)
    found = predict(plant, gains, block, setpoint=-2)
    assert (found.overshoot, overshoot(plant, gains, block)) == pytest.approx((percent, percent), abs=0.15)
    assert found.settling == pytest.approx(settling, abs=0.05)


def test_iae_counts_a_tail_far_longer_than_the_simulation():
    assert load_iae(Plant([1], [1, 1], 0.1), Gains(2, 1e6), Block(0.01)) == pytest.approx(5e5)


def test_iae_is_infinite_if_the_error_stays():
    plant = Plant([1], [1, 1], 1)
    assert load_iae(plant, Gains(1), Block(0.1)) == load_iae(plant, Gains(9, 1), Block(0.1)) == math.inf


@pytest.mark.parametrize("gains", [Gains(50, 0.1), Gains(-1, 1), Gains(0), Gains(0.1)])
def test_any_gains_give_a_finite_prediction(gains):
    found = predict(Plant([1], [1, 1], 1), gains, Block(0.1), load=1)
    assert np.isfinite([*found.pv, *found.op, found.iae]).all()
    assert found.settling is None


@pytest.mark.parametrize("lag", [0, 3])
def test_op_noise_agrees_with_a_noisy_run(lag):
    gains, block, pole = Gains(3, 6, 1), Block(1), math.exp(-0.1)
    memory = math.exp(-1 / lag) if lag else 0
    pid, pv, noise, ops = PID(gains, block), 0.0, 0.0, [0.0]
    for shock in np.random.default_rng(0).normal(size=40_000):
        noise = memory * noise + 0.2 * math.sqrt(1 - memory**2) * shock
        ops.append(pid.step(0, pv + noise))
        pv = pole * pv + (1 - pole) * ops[-2]
    assert op_noise(Plant([1], [10, 1], 1), gains, block, Noise(0.2, lag)) == pytest.approx(np.std(ops), rel=0.02)


def test_a_plant_that_runs_away_under_feeble_gains_is_still_predicted():
    found = predict(Plant([1], np.polymul([1e5, 1], [1, -1])), Gains(1e-6, 1e6), Block(), load=1)
    assert np.isfinite(found.pv).all()
    assert found.peak > 1e9
