import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autotuner.errors import Refusal
from autotuner.loop.dialect.definition import Dialect
from autotuner.loop.dialect.presets import PRESETS
from autotuner.loop.dialect.registers import Registers, Write
from autotuner.model.gains import Gains
from tests.loop.configs import preset_loop, switches

# kp 2 %/degree, Ti 36 s and Td 8 s on a span of 400 degrees. As a series block: 2/3 of kp and Ti, and 3/2 of Td.
BY_HAND = {
    "ideal": (2, 36, 8),
    "series": (4 / 3, 24, 12),
    "parallel": (2, 1 / 18, 16),
    "siemens-pid-compact": (2, 36, 8),
    "siemens-cont-c": (2, 36_000, 8000),
    "rockwell-pid-independent": (8, 8 / 36, 64),
    "rockwell-pid-dependent": (8, 0.6, 8 / 60),
    "rockwell-pide-independent": (8, 8 / 0.6, 64 / 60),
    "rockwell-pide-dependent": (8, 0.6, 8 / 60),
    "deltav-standard": (8, 36, 8),
    "deltav-series": (16 / 3, 24, 12),
    "codesys": (2, 36, 8),
    "oscat-ctrl-pid": (2, 36, 8),
    "oscat-ft-pid": (2, 36, 8),
    "openplc": (-2, 36, 8),
    "eurotherm-3200": (50, 36, 8),
}


@pytest.mark.parametrize("name", PRESETS)
def test_each_preset_against_a_hand_calculation(name):
    loop = preset_loop(name, pv_range=[-100, 300])
    assert tuple(loop.to_raw(Gains(2, 36, 8), switches(loop)).values()) == pytest.approx(BY_HAND[name])


@pytest.mark.parametrize(
    ("op_range", "kp"), [([0, 80], 2), ([-100, 100], 2), ([0, 27648], 552.96), ([-1000, 1000], 20), ([400, 2000], 32)]
)
def test_a_gain_in_percent_of_output_follows_the_scale_of_the_op_tag(op_range, kp):
    loop = preset_loop("siemens-pid-compact", op_range=op_range)
    assert loop.to_gains({"kp": 2, "ti": 10, "td": 0, "action": 0}).kp == pytest.approx(kp)


DIALECTS = st.sampled_from(list(PRESETS.values())) | st.builds(
    Dialect,
    form=st.sampled_from(["ideal", "series"]),
    proportional=st.sampled_from(["gain", "band"]),
    scaling=st.sampled_from(["units", "span", "percent_per_unit"]),
    time_unit=st.sampled_from(["ms", "s", "min"]),
    derivative_unit=st.sampled_from([None, "s", "min"]),
    integral=st.sampled_from(["time", "rate"]),
    integral_off=st.sampled_from([0, 7201.123, math.inf]),
    action=st.sampled_from(["signed", "inverted", "switch"]),
)
SIZES = st.floats(1e-3, 1e4)


@settings(max_examples=300)
@given(DIALECTS, SIZES, SIZES | st.just(0), st.floats(1e-3, 0.25) | st.just(0), st.sampled_from([1, -1]), SIZES, SIZES)
def test_gains_come_back_from_any_dialect(dialect, kp, ti, td_share, sign, pv_span, op_span):
    ti = ti or (5 if dialect.integral_off == "never" else 0)
    gains, registers = Gains(sign * kp, ti, td_share * (ti or 1)), Registers(dialect, pv_span, op_span, sign)
    assert registers.gains(registers.raw(gains)).as_dict() == pytest.approx(gains.as_dict())


def test_integral_off_has_its_own_spelling_and_times_their_range():
    registers = Registers(Dialect(integral_off=7201, ranges={"ti": (1, 7200)}))
    assert registers.raw(Gains(1))["ti"] == 7201
    assert registers.gains({"kp": 1, "ti": 7201}) == Gains(1)
    with pytest.raises(Refusal, match="Ti would be 7201 s, and custom takes 1 to 7200"):
        registers.raw(Gains(1, 7201))


def test_integral_action_alone_keeps_its_strength():
    assert Registers(PRESETS["parallel"]).gains({"kp": 0, "ti": 0.2, "td": 0}).ki == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("name", "gains", "message"),
    [
        ("series", Gains(1, 10, 3), "at least 4 Td"),
        ("openplc", Gains(1), "cannot be turned off"),
        ("deltav-standard", Gains(-1, 10), "action is set for the opposite"),
        ("eurotherm-3200", Gains(0, 10), "no proportional band"),
    ],
)
def test_refuses_gains_that_the_block_cannot_express(name, gains, message):
    loop = preset_loop(name)
    with pytest.raises(Refusal, match=message):
        loop.to_raw(gains, switches(loop))


@pytest.mark.parametrize(
    ("name", "raw", "message"),
    [
        ("ideal", {"kp": math.nan}, "Kp is nan"),
        ("ideal", {"ti": -3}, "Ti is -3"),
        ("parallel", {"kp": -1}, "makes no sense"),
        ("eurotherm-3200", {"kp": 0}, "on/off control"),
        ("rockwell-pid-dependent", {"form": 0}, "form tag reads 0"),
        ("rockwell-pid-dependent", {"action": 64}, "action tag reads 64"),
    ],
)
def test_refuses_registers_that_make_no_sense(name, raw, message):
    loop = preset_loop(name)
    with pytest.raises(Refusal, match=message):
        loop.to_gains({"kp": 1, "ti": 1, "td": 0} | switches(loop) | raw)


def test_the_action_switch_gives_the_sign():
    loop = preset_loop("rockwell-pid-dependent")
    assert loop.to_gains({"kp": 2, "ti": 1, "td": 0, "form": 1, "action": 1}) == Gains(-2, 60)


@pytest.mark.parametrize(
    ("name", "writes"),
    [
        ("siemens-cont-c", [("mode", 1)]),
        ("siemens-pid-compact", [("mode_pulse", 0), ("mode", 4), ("mode_pulse", 1), ("mode_pulse", 0)]),
        ("rockwell-pide-dependent", [("request_auto", 0), ("request_manual", 1), ("request_manual", 0)]),
    ],
)
def test_asks_for_manual_in_the_blocks_own_way(name, writes):
    loop = preset_loop(name)
    asked = loop.mode_writes("manual")
    assert [(write.role, write.value) for write in asked] == writes
    assert all(write.wait > loop.scan for write in asked if write.role != "mode" and write.value == 1)


def test_the_actual_mode_decides():
    loop = preset_loop("deltav-standard")
    assert [loop.mode_of({"mode": 8, "actual_mode": actual}) for actual in (8, 16, 4)] == ["auto", "manual", None]
    assert preset_loop("deltav-standard", actual_modes={"manual": 1, "auto": 2}).mode_of({"actual_mode": 2}) == "auto"


def test_the_iec_blocks_manual_value_is_divided_by_its_gain():
    assert preset_loop("openplc").manual_write(34, {"kp": -2}) == Write("manual_op", -17)
    assert preset_loop("ideal").manual_write(34, {"kp": -2}) == Write("op", 34)
