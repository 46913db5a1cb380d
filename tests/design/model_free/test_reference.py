"""The gradients against the worked examples of Crowe (2004), chapter 5, as recomputed."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov

from autotuner.design.model_free import ift
from autotuner.design.model_free.cost import Response, cost
from autotuner.design.model_free.cycling import Cycle
from autotuner.design.model_free.space import Space
from autotuner.design.model_free.step import Bowl
from autotuner.model.block import Block

SIX = (1, 4, 5, 16, 19, 20)
LINES_OF_SIX = [2, 5, 6, 17, -18, -19, 8, 9, -12, 23, -16, 10, -11, -14, 25, 32, 35, 36, 38, 39, 40]


@pytest.mark.parametrize(
    ("multiples", "lines", "runs"), [((2, 4, 5), [4, 6, 7, 8, 9, 10], 21), (SIX, LINES_OF_SIX, 81)]
)
def test_the_lines_are_those_of_the_tables(multiples, lines, runs):
    cycle = Cycle.of(multiples)
    assert [line if is_sum else -line for line, is_sum in cycle.lines().values()] == lines
    assert cycle.runs == runs


def test_the_shortest_cycles():
    assert (Cycle.shortest(2), Cycle.shortest(3).runs) == (Cycle((1, 2), 9), 21)


H3 = [[4, 1, 0.5], [1, 3, -1], [0.5, -1, 2]]
H6 = np.divide(
    [
        [18, 1, -1, -2, -1, 1],
        [1, 15, -2, -1, 1, 2],
        [-1, -2, 15, 1, 2, 1],
        [-2, -1, 1, 18, 1, -1],
        [-1, 1, 2, 1, 15, -2],
        [1, 2, 1, -1, -2, 15],
    ],
    8,
)
NEWTON_3 = [-0.538462, 0.969231, 0.369231]
NEWTON_6 = [-0.463636, 0.593182, -0.193182, 0.213636, -0.193182, -0.206818]


@pytest.mark.parametrize(
    ("cycle", "dither", "gradient", "hessian", "newton"),
    [
        (Cycle((2, 4, 5), 22), [0.1, 0.05, 0.2], [1, -2, 0.5], H3, NEWTON_3),
        (Cycle.shortest(3), [0.1, 0.05, 0.2], [1, -2, 0.5], H3, NEWTON_3),
        (Cycle(SIX, 82), [0.1] * 6, [1, -1, 0.5, -0.5, 0.2, 0.3], H6, NEWTON_6),
    ],
)
def test_a_cycle_is_exact_on_a_quadratic(cycle, dither, gradient, hessian, newton):
    x = cycle.offsets(np.array(dither))
    found = cycle.slope(1 + x @ gradient + (x @ hessian * x).sum(axis=1) / 2, np.array(dither))
    assert_allclose(found.gradient, gradient, atol=1e-9)
    assert_allclose(found.curvature, hessian, atol=1e-9)
    assert_allclose(Bowl.around(np.zeros(len(dither)), found).gradient(np.array(newton)), 0, atol=1e-5)


def test_the_dither_grows_with_the_noise_until_the_curvature_shows():
    cycle, random = Cycle.shortest(3), np.random.default_rng(0)
    dither = np.full(3, cycle.dither_for(0.01))
    errors = [cycle.slope(random.normal(0, 0.01, cycle.runs), dither).curvature[0, 0] for _ in range(400)]
    assert np.std(errors) == pytest.approx(0.15, rel=0.1)
    assert cycle.dither_for(0.0) < cycle.dither_for(0.005) < dither[0] < cycle.dither_for(1.0) < 0.4


def pi_example(gains):
    """The cost, and its slope against kp and ki."""
    plant = control.c2d(control.tf([2], [1, 6, 8]), 0.1) * control.tf([1], [1] + [0] * 7, 0.1)
    block = control.tf([gains[0] + 0.1 * gains[1], -gains[0]], [1, -1], 0.1)

    def run(sp):
        pv, op = (control.feedback(a, b) for a, b in ((plant * block, 1), (block, plant)))
        return Response(sp[None], *(control.forced_response(each, U=sp).outputs[None] for each in (pv, op)))

    test = run(np.ones(200))
    runs = [ift.Runs(test, [run(test.error[0])], test)]
    found = ift.slope(Space((Block(0.1),), (1.0,), (2,)), np.log(gains), runs, 0.1, 0.01)
    return cost([test], 0.01), found.gradient / gains, found.curvature / np.outer(gains, gains)


def test_ift_on_the_pi_example():
    gains = np.array([1.5, 1.0])
    value, gradient, matrix = pi_example(gains)
    assert value == pytest.approx(0.115708, rel=1e-3)
    assert_allclose(gradient, [-0.00904394, -0.0087121], rtol=1e-3)
    assert_allclose(matrix, [[0.0035811, 0.000246127], [0.000246127, 0.0547982]], rtol=1e-3)
    for expected in (0.106353, 0.105979, 0.105964, *[0.105962] * 6):
        gains = gains - np.linalg.solve(matrix, gradient)
        value, gradient, matrix = pi_example(gains)
        assert value == pytest.approx(expected, rel=1e-5)
    assert_allclose(gains, [3.72502, 1.02696], rtol=1e-3)


START = np.array([5.0, 1.5, 2.0] * 2)
GRADIENT = [0.148714, 0.214108, -0.0249402, 0.060259, 0.232387, -0.022222]
HESSIAN = [
    [0.0618744, 0.00533183, -0.0252065, 0.00576916, 0.00832461, -0.00990467],
    [0.00533183, 0.150272, -0.160566, -0.00415613, 0.017837, -0.0232786],
    [-0.0252065, -0.160566, 0.315394, -0.00472829, -0.0227606, 0.0297559],
    [0.00576916, -0.00415613, -0.00472829, 0.0757257, -0.0147307, 0.00302861],
    [0.00832461, 0.017837, -0.0227606, -0.0147307, 0.225922, -0.148568],
    [-0.00990467, -0.0232786, 0.0297559, 0.00302861, -0.148568, 0.244698],
]
LAGS = control.tf2ss([1], [2, 8, 10.5, 5.5, 1])


def two_by_two(gains):
    """The closed loop's A and B, and its PVs and OPs from [state, SPs]."""
    kp, ki, kd = (np.diag(each) for each in np.reshape(gains, (2, 3)).T)
    a, b, c, eye = np.kron(np.eye(2), LAGS.A), np.kron(np.eye(2), LAGS.B), np.kron(np.eye(2), LAGS.C), np.eye(2)
    plant, integral, lagged, sp = np.split(np.eye(14), [8, 10, 12])
    pv = ([[1, 0.2], [0.6, 0.8]] @ c + [[1.5, 0.15], [0.45, 0.96]] @ c @ a) @ plant
    rate = 10 * eye @ (sp - pv - lagged)
    op = kp @ (sp - pv) + ki @ integral + kd @ rate
    return *np.hsplit(np.vstack([a @ plant + b @ op, sp - pv, rate]), [12]), pv, op


def two_by_two_cost(gains):
    a, b, pv, op = two_by_two(gains)
    outputs = np.vstack([np.eye(14)[12:] - pv, 0.1 * op])
    c, rest = outputs[:, :12], -np.linalg.solve(a, b)
    final, fade = c @ rest + outputs[:, 12:], expm(20 * a)
    gram = solve_continuous_lyapunov(a.T, -c.T @ c)
    across = final.T @ c @ np.linalg.solve(a, fade - np.eye(12)) @ rest
    return float(np.trace(20 * final.T @ final - 2 * across + rest.T @ (gram - fade.T @ gram @ fade) @ rest))


def cycled(gains):
    cycle, dither = Cycle.of(SIX), np.full(6, 0.001)
    return cycle.slope(np.array([two_by_two_cost(gains + each) for each in cycle.offsets(dither)]), dither)


def test_cycling_on_the_two_by_two_example():
    assert two_by_two_cost(START) == pytest.approx(4.21637, rel=1e-4)
    assert_allclose(cycled(START).gradient, GRADIENT, atol=2e-4)
    assert_allclose(cycled(START).curvature, HESSIAN, atol=5e-4)
    gains = START
    for _ in range(8):
        found = Bowl.around(gains, cycled(gains)).slope
        step = -np.linalg.solve(found.curvature, found.gradient)
        gains = gains + step / max(1.0, 3 * np.abs(step / gains).max())
    assert two_by_two_cost(gains) == pytest.approx(3.81509, rel=1e-4)
    assert_allclose(gains, [3.0972, 0.669063, 1.54583, 4.1856, 0.81267, 1.5906], rtol=0.01)
    eigenvalues = [0.081607, 0.100864, 0.177716, 0.200735, 0.839647, 0.963706]
    assert_allclose(np.linalg.eigvalsh(cycled(gains).curvature), eigenvalues, atol=0.005)


def test_ift_finds_the_same_gradient_on_the_two_by_two_example():
    step, count = 0.002, 10_000
    a, b, pv, op = two_by_two(START)
    outputs = np.vstack([pv, op])
    sampled = control.c2d(control.ss(a, b, outputs[:, :12], outputs[:, 12:]), step, "tustin")

    def run(loop, wave):
        sp = np.outer(np.eye(2)[loop], wave)
        return Response(sp, *np.split(control.forced_response(sampled, U=sp).outputs, 2))

    tests = [run(loop, np.ones(count)) for loop in range(2)]
    runs = [ift.Runs(test, [run(*each) for each in enumerate(test.error)], test) for test in tests]
    space = Space((Block(step, filter_ratio=0, filter_time=0.1, d_weight=1),) * 2, (1.0, 1.0), (3, 3))
    p, i, td = 40 * ift.slope(space, np.log([5, 1.5, 0.4] * 2), runs, step, 0.01).gradient.reshape(2, 3).T
    assert_allclose(np.column_stack([(p - td) / 5, i / 1.5, td / 2]).ravel(), GRADIENT, atol=0.002)


@pytest.mark.parametrize("p_weight", [1.0, 0.4])
def test_ift_allows_for_a_block_that_treats_sp_and_pv_differently(p_weight):
    plant = control.c2d(control.tf([1], [6, 5, 1]), 0.25) * control.tf([1], [1, 0, 0], 0.25)
    s = control.tf([1, -1], [0.25, 0], 0.25)

    def run(point, sp):
        kp, ki, td = np.exp(point)
        on_pv = kp + ki / s + kp * td * s / (1 + td / 10 * s)
        inner = control.forced_response(kp * p_weight + ki / s, U=sp).outputs
        op = control.forced_response(control.feedback(1, control.ss(plant) * control.ss(on_pv)), U=inner).outputs
        return Response(sp[None], control.forced_response(plant, U=op).outputs[None], op[None])

    point, step = np.log([1.5, 0.3, 0.8]), np.ones(100)
    test = run(point, step)
    runs = [ift.Runs(test, [run(point, test.error[0])], test)]
    found = ift.slope(Space((Block(0.25, p_weight=p_weight),), (1.0,), (3,)), point, runs, 0.25, 0.05)
    ends = np.array([[cost([run(point + way * nudge, step)], 0.05) for nudge in 1e-4 * np.eye(3)] for way in (1, -1)])
    assert_allclose(found.gradient, (ends[0] - ends[1]) / 2e-4, rtol=2e-3)
