from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.link import TagError
from drivers.modbus.tags import ModbusTag, parse_tag, respelled


@pytest.mark.parametrize(
    ("text", "tag"),
    [
        ("hr:0:f32", ModbusTag("hr", 0, "f32", "CDAB")),
        (" HR:0x10:F32:dcba ", ModbusTag("hr", 16, "f32", "DCBA")),
        ("hr:65535:u16", ModbusTag("hr", 65535, "u16", "ABCD")),
        ("hr:9:u16:BA", ModbusTag("hr", 9, "u16", "BADC")),
        ("ir:7:i16*0.1", ModbusTag("ir", 7, "i16", scale=Fraction(1, 10))),
        ("ir:7:i16 / 160 - 25", ModbusTag("ir", 7, "i16", scale=Fraction(1, 160), offset=Fraction(-25))),
        ("ir:7:i16*1e-2+3", ModbusTag("ir", 7, "i16", scale=Fraction(1, 100), offset=Fraction(3))),
        ("hr:12:bit15", ModbusTag("hr", 12, "bit", bit=15)),
        ("coil:5", ModbusTag("coil", 5, "bit")),
        ("di:5:bool", ModbusTag("di", 5, "bit")),
    ],
)
def test_notation(text, tag):
    assert parse_tag(text, "CDAB") == tag


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("40001", '"hr:0:f32"'),
        ("300010:i16", '"ir:9:i16"'),
        ("hr:0", "the type"),
        ("hr:0:float", "f32"),
        ("hr:0:bit16", "bit15"),
        ("holding:0:f32", "table"),
        ("hr:65535:f32", "65535"),
        ("hr:-1:f32", "write it like"),
        ("hr:0:f32:BA", "CDAB"),
        ("hr:0:u16:CDAB", "AB, BA"),
        ("hr:0:u16/0", "scale"),
        ("coil:0:f32", "one bit"),
        ("coil:0*2", "scaling"),
        ("ns=2;s=PV", "write it like"),
        ("hr:" + "9" * 5000, "write it like"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_get_a_remedy(text, remedy):
    with pytest.raises(TagError) as caught:
        parse_tag(text)
    assert remedy in str(caught.value)


@given(st.from_regex(r"(hr|ir|coil|x):[0-9x]{1,6}(:([uif](16|32|64)|bit1?[0-9]))?[-:*/+e.019AB]{0,8}", fullmatch=True))
def test_any_text_is_refused_or_is_a_tag_that_survives_respelling(text):
    try:
        tag = parse_tag(text)
    except TagError as error:
        assert repr(text) in str(error)
    else:
        assert 0 <= tag.address <= 65536 - tag.count
        assert parse_tag(respelled(text)) == tag


def test_respelling_keeps_the_scaling():
    assert respelled("hr:4:u32:CDAB/10-5", address=3, type="i16", order=None) == "hr:3:i16/10-5"
