import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.link import TagError
from drivers.modbus.codec import decode, encode, span
from drivers.modbus.tags import BYTE_ORDERS, parse_tag

orders = st.sampled_from(BYTE_ORDERS)


@pytest.mark.parametrize(
    ("text", "value", "wire"),
    [
        ("f32:ABCD", 123.456, "42f6 e979"),
        ("f32:CDAB", 123.456, "e979 42f6"),
        ("f32:BADC", 123.456, "f642 79e9"),
        ("f32:DCBA", 123.456, "79e9 f642"),
        ("f64:ABCD", math.pi, "4009 21fb 5444 2d18"),
        ("f64:CDAB", math.pi, "2d18 5444 21fb 4009"),
        ("f64:BADC", math.pi, "0940 fb21 4454 182d"),
        ("f64:DCBA", math.pi, "182d 4454 fb21 0940"),
        ("i32", -2, "ffff fffe"),
        ("u64", 2**48 + 1, "0001 0000 0000 0001"),
        ("u16:BA", 1, "0100"),
        ("i16/276.48", 100, "6c00"),
        ("u16*0.01-50", -49, "0064"),
        ("i16*-1+100", 101, "ffff"),
    ],
)
def test_known_bytes(text, value, wire):
    tag, registers = parse_tag(f"hr:0:{text}"), [int(word, 16) for word in wire.split()]
    assert encode(tag, value) == registers
    assert decode(tag, registers) == pytest.approx(value, rel=1e-7)


@given(orders, st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_the_letters_give_the_order_of_the_bytes_on_the_wire(order, value):
    tag, big = parse_tag("hr:0:f32", order), struct.pack(">f", value)
    registers = encode(tag, value)
    assert struct.pack(">HH", *registers) == bytes(big["ABCD".index(letter)] for letter in order)
    assert decode(tag, registers) == value


@given(
    orders,
    st.sampled_from(["u16", "i16", "u32", "i32"]),
    st.sampled_from([1, 0.1, -2.5, 1e-3]),
    st.integers(0, 500),
    st.floats(0, 1),
)
def test_an_integer_holds_any_value_in_its_span_to_half_a_count(order, kind, scale, offset, share):
    tag = parse_tag(f"hr:0:{kind}*{scale}-{offset}", order)
    low, high = span(tag)
    value = low + share * (high - low)
    held = decode(tag, encode(tag, value))
    assert abs(held - value) <= 0.5001 * abs(scale)
    assert encode(tag, held) == encode(tag, value)
    for outside in (low - abs(scale), high + abs(scale)):
        with pytest.raises(TagError):
            encode(tag, outside)


@given(st.integers(0, 15), st.integers(0, 0xFFFF), st.booleans())
def test_a_bit_leaves_its_neighbours_alone(bit, present, value):
    tag = parse_tag(f"hr:0:bit{bit}")
    (register,) = encode(tag, value, present)
    assert decode(tag, [register]) == value
    assert register ^ present in (0, 2**bit)


@pytest.mark.parametrize(
    ("text", "value"),
    [("u16*0.1", 7000), ("u16", -1), ("f32", 1e39), ("f32", math.nan), ("f64", math.inf), ("u64", 2**64), ("bit0", 2)],
)
def test_a_value_that_does_not_fit_is_refused(text, value):
    with pytest.raises(TagError, match="hr:0"):
        encode(parse_tag(f"hr:0:{text}"), value)


def test_tenths_read_as_typed():
    assert decode(parse_tag("hr:0:u16*0.1"), [3]) == 0.3
