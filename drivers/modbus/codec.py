"""Numbers to registers and back. A coil or discrete input counts as one register that holds 0 or 1."""

import math
import struct
from collections.abc import Sequence
from fractions import Fraction

from drivers.link import TagError
from drivers.modbus.tags import ModbusTag

_FORMATS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "f32": "f", "u64": "Q", "i64": "q", "f64": "d"}
# How to lay the registers out as bytes, and how to read those bytes.
_ENDIANS = {"ABCD": (">", ">"), "CDAB": ("<", "<"), "BADC": ("<", ">"), "DCBA": (">", "<")}
_STRUCTS = {
    (kind, order): (struct.Struct(f"{words}{struct.calcsize('>' + code) // 2}H"), struct.Struct(number + code))
    for kind, code in _FORMATS.items()
    for order, (words, number) in _ENDIANS.items()
}


def decode(tag: ModbusTag, registers: Sequence[int]) -> float:
    """The value in the tag's own `count` registers."""
    if tag.type == "bit":
        return float(registers[0] >> (tag.bit or 0) & 1)
    words, number = _STRUCTS[tag.type, tag.order]
    return _scaled(tag, number.unpack(words.pack(*registers))[0])


def encode(tag: ModbusTag, value: float, present: int = 0) -> list[int]:
    """The registers nearest to `value`. A bit of a register keeps the other bits of `present`."""
    value = float(value)
    if not math.isfinite(value):
        raise TagError(f"{value} cannot be written to {tag.place}: only finite numbers are")
    if tag.type == "bit":
        if value not in (0, 1):
            raise TagError(f"{value:g} does not fit {tag.place}, which holds 0 or 1")
        return [int(value) if tag.bit is None else present & ~(1 << tag.bit) | int(value) << tag.bit]
    words, number = _STRUCTS[tag.type, tag.order]
    raw = value if tag.scale == 1 and not tag.offset else (Fraction(value) - tag.offset) / tag.scale
    try:
        return list(words.unpack(number.pack(float(raw) if tag.type[0] == "f" else round(raw))))
    except (OverflowError, struct.error):
        low, high = span(tag)
        raise TagError(f"{value:g} does not fit {tag.place} ({tag.type}), which holds {low:g} to {high:g}") from None


def span(tag: ModbusTag) -> tuple[float, float]:
    """The least and the greatest value that the tag can hold."""
    if tag.type == "bit":
        return 0.0, 1.0
    bits = 16 * tag.count
    largest = 3.4028234663852886e38 if bits == 32 else 1.7976931348623157e308
    ends = {"u": (0, 2**bits - 1), "i": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1), "f": (-largest, largest)}
    low, high = sorted(_scaled(tag, raw) for raw in ends[tag.type[0]])
    return low, high


def _scaled(tag: ModbusTag, raw: float) -> float:
    # Dividing last makes 3 tenths read 0.3, where 3 * 0.1 would not.
    value = raw * tag.scale.numerator / tag.scale.denominator
    return value + float(tag.offset) if tag.offset else value
