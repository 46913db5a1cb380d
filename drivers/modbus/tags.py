"""The notation of a Modbus tag: TABLE:ADDRESS:TYPE[:ORDER][*SCALE or /DIVISOR][+OFFSET]."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, cast, get_args

from drivers.link import TagError

ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Table = Literal["hr", "ir", "coil", "di"]

BYTE_ORDERS: tuple[ByteOrder, ...] = get_args(ByteOrder)
BIT_TABLES = ("coil", "di")
REGISTERS = {"u16": 1, "i16": 1, "u32": 2, "i32": 2, "f32": 2, "u64": 4, "i64": 4, "f64": 4}

_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?"
_TAG = re.compile(
    r"(?P<table>[a-z]+):(?P<address>0x[0-9a-f]+|[0-9]+)(?::(?P<type>[a-z0-9]+))?(?::(?P<order>[a-z]+))?"
    rf"(?: *(?P<operator>[*/]) *(?P<factor>-?{_NUMBER}))?(?: *(?P<sign>[+-]) *(?P<offset>{_NUMBER}))?"
)
_TABLE_OF_PREFIX = {"0": "coil", "1": "di", "3": "ir", "4": "hr"}


@dataclass(frozen=True, slots=True)
class ModbusTag:
    """Its value is raw * scale + offset."""

    table: Table
    address: int
    """On the wire, counted from 0."""
    type: str
    """A key of REGISTERS, or "bit"."""
    order: ByteOrder = "ABCD"
    bit: int | None = None
    """Within a register; 0 is the least significant."""
    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    @property
    def count(self) -> int:
        """Addresses that it takes up."""
        return REGISTERS.get(self.type, 1)

    @property
    def place(self) -> str:
        return f"{self.table}:{self.address}" + ("" if self.bit is None else f":bit{self.bit}")

    def require_writable(self, write_function: int) -> None:
        if self.table in ("ir", "di"):
            raise TagError(f"{self.place} is an input, which Modbus cannot write: use an hr or coil tag")
        if write_function == 6 and self.count > 1:
            raise TagError(
                f"{self.place} spans {self.count} registers, and function 6 would leave it half written: "
                "use write_function = 16 or a 16-bit tag"
            )


def parse_tag(text: str, byte_order: ByteOrder = "ABCD") -> ModbusTag:
    """`byte_order` holds for values of several registers, unless the tag names its own."""
    try:
        return _parse(text, byte_order)
    except ValueError as error:
        raise TagError(f"{text[:80]!r} is not a Modbus tag: {error}") from None


def respelled(text: str, **parts: str | int | None) -> str:
    """A valid tag with another table, address, type or order. Its scaling stays as it was written."""
    text = text.strip().lower()
    found = _TAG.fullmatch(text)
    assert found, text
    table, address, kind, order = (parts.get(key, found[key]) for key in ("table", "address", "type", "order"))
    scaling = text[max(found.end(key) for key in ("address", "type", "order")) :]
    return f"{table}:{address}" + (f":{kind}" if kind else "") + (f":{str(order).upper()}" if order else "") + scaling


def _parse(text: str, byte_order: ByteOrder) -> ModbusTag:
    found = _TAG.fullmatch(text.strip().lower()) if len(text) <= 80 else None
    if not found:
        raise ValueError(_notation_hint(text))
    if found["table"] not in get_args(Table):
        raise ValueError("the table must be hr (holding register), ir (input register), coil or di (discrete input)")
    table = cast(Table, found["table"])
    kind, bit = _type(table, found["type"])
    address = int(found["address"], 16 if "x" in found["address"] else 10)
    count = REGISTERS.get(kind, 1)
    if address + count > 0x10000:
        raise ValueError("addresses on the wire end at 65535; a manual's 400001 is hr:0")
    if kind == "bit" and (found["factor"] or found["offset"] or found["order"]):
        raise ValueError("a bit takes neither scaling nor a byte order")
    factor = Fraction(found["factor"] or 1)
    offset = Fraction(found["sign"] + found["offset"]) if found["offset"] else Fraction(0)
    if not 1e-30 <= abs(factor) <= 1e30:
        raise ValueError("the size of the scale must be between 1e-30 and 1e30")
    scale = 1 / factor if found["operator"] == "/" else factor
    return ModbusTag(table, address, kind, _order(found["order"], count, byte_order), bit, scale, offset)


def _type(table: Table, name: str | None) -> tuple[str, int | None]:
    if table in BIT_TABLES:
        if name not in (None, "bit", "bool"):
            raise ValueError(f'a {table} is one bit and needs no type, as in "{table}:5"')
        return "bit", None
    if name in REGISTERS:
        return str(name), None
    if bit := re.fullmatch(r"bit([0-9]|1[0-5])", name or ""):
        return "bit", int(bit[1])
    raise ValueError(f"after the address comes the type, one of {', '.join(REGISTERS)} or bit0 to bit15")


def _order(name: str | None, count: int, default: ByteOrder) -> ByteOrder:
    # The standard fixes the byte order within a lone register, so the connection's setting leaves those alone.
    choices: dict[str | None, ByteOrder] = {None: "ABCD", "ab": "ABCD", "ba": "BADC"}
    if count > 1:
        choices = {None: default} | {order.lower(): order for order in BYTE_ORDERS}
    if name not in choices:
        raise ValueError(f"the byte order must be one of {', '.join(key.upper() for key in choices if key)}")
    return choices[name]


def _notation_hint(text: str) -> str:
    manual = re.fullmatch(r"([0134])([0-9]{4,5})(:.{1,20})?", text)
    if manual and int(manual[2]):
        table = _TABLE_OF_PREFIX[manual[1]]
        kind = "" if table in BIT_TABLES else manual[3] or ":f32"
        return f'give the table and the address on the wire, which counts from 0: "{table}:{int(manual[2]) - 1}{kind}"'
    return 'write it like "hr:0:f32", "ir:7:i16*0.1", "hr:12:bit3" or "coil:5"'
