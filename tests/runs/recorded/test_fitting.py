import pickle

import control
import numpy as np
import pytest

from autotuner.errors import InputError
from autotuner.model.plant import Plant
from autotuner.runs.recorded.fitting import fit_file
from autotuner.runs.recorded.options import FileOptions
from tests.identify.records import noise, respond, respond_any, steps, table
from tests.identify.routine import simulate

TRUE = Plant.first_order(2.0, 20.0, 4.0)
LOOP = {"plant": TRUE.as_dict(), "start": {"kp": 0.8, "ti": 20}, "noise": {"sigma": 0.05}}
TWO_STEPS = steps(400, (40, 45), (220, 38))


def fit(header, *columns, **options):
    content = table(f"time,{header}", np.arange(len(columns[0])), *columns)
    return fit_file(content.encode(), "a.csv", FileOptions(**options))


def fit_loop(seconds, moves=(), options=None, **changes):
    trend = simulate(seconds, moves, **LOOP | changes)
    return fit("op,pv,sp", trend.op, trend.measured, trend.sp, **options or {})


def measured(op, seed=0, **plant):
    return 60 + respond(op, **plant) + noise(len(op), seed=seed)


def peak(gains, plant):
    """Of the sensitivity of the true loop at a scan of 1 s, by python-control. Infinite if it is unstable."""
    z, smoothing = control.tf([1, 0], [1], 1), gains.td / 10
    block = gains.kp * (1 + z / (z - 1) / gains.ti + gains.td * (z - 1) / ((smoothing + 1) * z - smoothing))
    loop = block * control.c2d(control.tf(plant.num, plant.den), 1) / z ** round(plant.delay)
    stable = np.abs(control.feedback(loop).poles()).max() < 1
    return np.abs(1 / (1 + loop(np.exp(1j * np.geomspace(1e-3, np.pi, 500))))).max() if stable else np.inf


def assert_finds(result, plant=TRUE, omega=(0.03, 0.1, 0.2)):
    assert (result.status, result.reason, result.exit_code) == ("proposed", None, 0)
    omega = np.array(omega)
    assert result.models[0].plants[0].response(omega) == pytest.approx(plant.response(omega), rel=0.08)
    assert 1.2 < peak(result.gains, plant) < 1.5


def assert_refused(result, words):
    assert (result.status, result.gains, result.exit_code) == ("refused", None, 3)
    assert words in result.reason


@pytest.mark.parametrize("at", [1, 15, 150])
def test_one_step(at):
    op = steps(at + 200, (at, 45))
    assert_finds(fit("op,pv", op, measured(op)))


def test_a_later_load_is_not_taken_for_the_answer_to_the_step():
    op = steps(300, (30, 45))
    assert_finds(fit("op,pv", op, measured(op) + respond(steps(300, (200, 42)))))


def test_a_step_with_no_steady_start():
    op = steps(300, (30, 45))
    assert_finds(fit("op,pv", op, measured(op) - 8 * np.exp(-np.arange(300) / 20)))


def test_a_step_logged_through_a_noisy_input():
    op = steps(300, (30, 45))
    assert_finds(fit("op,pv", op + noise(300, seed=3), measured(op)))


def test_a_step_from_before_the_record_needs_the_earlier_op():
    op = steps(201, (1, 45))
    assert_refused(fit("op,pv", op[1:], measured(op)[1:]), "--op-before")
    assert_finds(fit("op,pv", op[1:], measured(op)[1:], op_before=40))


def test_a_sine_from_a_cold_start():
    op = np.append(0, np.round(50 + 50 * np.sin(np.arange(400) / 12)))
    assert_finds(fit("Q1,T1", op[1:], np.round(measured(op)[1:] / 0.32) * 0.32), omega=[1 / 12])


def test_one_sine_supports_two_lags_at_most():
    op = np.append(0, 50 + 50 * np.sin(np.arange(600) / 32))
    pv = respond_any(op, [0.8], [700, 107, 1])
    plant = fit("Q1,T1", op[1:], (20 + pv - pv**2 / 600 + noise(601, 0.1))[1:]).models[0].plants[0]
    assert len(plant.den) <= 3 and plant.gain == pytest.approx(0.7, rel=0.25)


def test_a_switch_of_0_and_1_with_a_falling_pv():
    op = np.repeat(noise(50) > 0, 8) * 1.0
    result = fit("heater,temperature", op, measured(op, gain=-6)[:], dialect="siemens-pid-compact")
    assert_finds(result, TRUE.scaled(gain=-3))
    assert result.settings["kp"] == pytest.approx(-result.gains.kp)
    assert any("action switch must be 1" in note for note in result.notes)
    assert result.models[0].left_out > 0.95


def test_a_closed_loop_with_sp_moves_and_a_load():
    result = fit_loop(700, [(60, "sp", 54), (400, "sp", 49)], loads=[[250, 1]])
    assert_finds(result)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_sp_moves_show_without_their_column():
    trend = simulate(500, [(60, "sp", 54), (300, "sp", 49)], **LOOP)
    assert_finds(fit("op,pv", trend.op, trend.measured))


@pytest.mark.parametrize("disturbance", [{}, {"loads": [[100, 5]]}, {"wander": {"sigma": 2, "lag": 50}}])
def test_pure_feedback_is_refused_with_or_without_sp(disturbance):
    trend = simulate(600, **LOOP | disturbance)
    assert_refused(fit("op,pv,sp", trend.op, trend.measured, trend.sp), "pure feedback")
    assert_refused(fit("op,pv", np.round(trend.op, 2), np.round(trend.measured, 2)), "pure feedback")
    assert_refused(fit("op,pv,sp", trend.op[::5], trend.measured[::5], trend.sp[::5]), "pure feedback")


def test_no_excitation_is_refused():
    assert_refused(fit("op,pv", steps(300), 60 + noise(300)), "no excitation")
    assert_refused(fit("op,pv", 40 + noise(300, seed=1), 60 + noise(300)), "excitation")
    assert_refused(fit("op,pv", TWO_STEPS, 60 + noise(400)), "excitation")
    assert_refused(fit("op,pv", TWO_STEPS, 60 + np.cumsum(noise(400))), "excitation")
    assert_refused(fit("op,pv", TWO_STEPS[30:50], measured(TWO_STEPS)[30:50]), "Only 20 rows")


def test_a_sticking_valve_is_refused():
    result = fit_loop(1500, [(300, "sp", 54), (900, "sp", 49)], valve={"stiction": 3})
    assert_refused(result, "valve sticks")


def test_a_plant_that_turns_round_is_refused():
    op = 40 + 5.0 * (np.arange(800) // 100 % 2)
    pv = respond(op) * np.where(np.arange(800) < 490, 1, -0.6)
    assert fit("op,pv", op, pv + noise(800)).status == "refused"


def test_a_mildly_nonlinear_plant_gets_gains_that_hold_at_both_ends():
    op = steps(800, (40, 45), (140, 40), (240, 60), (420, 65), (520, 60), (620, 66), (710, 60))
    result = fit("op,pv", op, measured(op + (op - 40) ** 2 / 100))
    assert result.status == "proposed"
    assert max(peak(result.gains, TRUE.scaled(gain=gain)) for gain in (1.05, 1.45)) < 1.55
    assert any("widened" in warning for warning in result.warnings)


def test_the_moves_are_found_in_a_long_record_with_bad_stretches():
    op = steps(30_000, (8000, 45), (8200, 40), (20_000, 36), (26_000, 50))
    pv = measured(op)
    pv[25_900:26_500] = pv[25_900]
    result = fit("op,pv", op, ["Bad" if 3000 < k < 4000 or k == 8050 else value for k, value in enumerate(pv)])
    assert_finds(result)
    assert [
        first < move < last < first + 3000
        for (first, last), move in zip(sorted(result.stretches), (8000, 20_000), strict=True)
    ] == [True, True]
    assert any("frozen" in warning for warning in result.warnings)


def test_time_on_a_limit_is_left_out():
    moves = [(50, "sp", 54), (200, "sp", 48), (400, "sp", 90), (600, "sp", 50)]
    result = fit_loop(620, moves, {"op_range": (0, 60)}, op_range=[0, 60], op=50, valve={"limits": [0, 57]})
    assert_finds(result)
    assert result.stretches[0][1] <= 401


def test_two_heaters_give_a_matrix():
    first, second = steps(700, (20, 70), (250, 20), (480, 55)), steps(700, (130, 65), (370, 30), (590, 60))
    one = measured(first, gain=0.6) + respond(second, 0.15, 40, 8)
    two = measured(second, 1, gain=0.4) + respond(first, 0.2, 50, 10)
    summary = fit("Heater 1 (%),Heater 2 (%),Temperature 1,Temperature 2", first, second, one, two).summary()
    gains = [[Plant(**plant).gain for plant in row] for row in summary["model"]]
    assert np.array(gains) == pytest.approx(np.array([[0.6, 0.15], [0.2, 0.4]]), rel=0.05)
    assert (summary["status"], len(summary["gains"]), len(summary["margins"])) == ("proposed", 2, 2)


def test_a_second_input_is_a_measured_disturbance():
    feed = steps(400, (100, 50), (300, 35))
    assert_finds(
        fit("valve,feed,pv", TWO_STEPS, feed, measured(TWO_STEPS) + respond(feed, -1, 10, 2), op=["valve", "feed"])
    )


def test_the_subspace_method_takes_over_where_no_structure_fits():
    op = np.repeat(np.sign(noise(400)), 3)
    plant = Plant((1.0, 0.3, 0.09), tuple(np.convolve(np.convolve([1, 0.05, 0.16], [1, 0.04, 0.02]), [100, 28])), 0.0)
    result = fit("u,y", op, respond_any(op, plant.num, plant.den) + noise(1200, 0.01))
    omega = np.array([0.02, 0.14, 0.4])
    assert "subspace" in result.models[0].structure
    assert result.models[0].plants[0].response(omega) == pytest.approx(plant.response(omega), rel=0.05)


def test_the_subspace_method_on_request():
    first, second = (np.repeat(np.sign(noise(150, seed=seed)), 5) for seed in (1, 2))
    result = fit("u1,u2,y1", first, second, measured(first) + respond(second, -1, 20, 9), method="subspace")
    assert_finds(result)
    assert (result.models[0].plants[1].gain, result.models[0].plants[1].delay) == pytest.approx((-1, 9), rel=0.1)
    assert_refused(fit_loop(400, [(60, "sp", 54)], {"method": "subspace"}), "feedback biases")


def test_a_dialect_that_scales_by_span_asks_for_it():
    with pytest.raises(InputError, match="--pv-range"):
        fit("op,pv", TWO_STEPS, measured(TWO_STEPS), dialect="rockwell-pide-dependent")
    result = fit("op,pv", TWO_STEPS, measured(TWO_STEPS), dialect="rockwell-pide-dependent", pv_range=(0, 400))
    assert (result.settings["kp"], result.settings["ti"]) == pytest.approx((4 * result.gains.kp, result.gains.ti / 60))
