"""Numbers to typed variants and back, and what a status means."""

import math
import struct

from asyncua import ua

from drivers.link import Reading, TagError

_Type = ua.VariantType
_FORMATS = {
    _Type.Boolean: "?",
    _Type.SByte: "b",
    _Type.Byte: "B",
    _Type.Int16: "h",
    _Type.UInt16: "H",
    _Type.Int32: "i",
    _Type.UInt32: "I",
    _Type.Int64: "q",
    _Type.UInt64: "Q",
    _Type.Float: "f",
    _Type.Double: "d",
}
_ABSENT = 'Find it with autotuner browse. A namespace index can move, which "nsu=URI;..." survives'
_UNREADABLE = {
    "BadNodeIdUnknown": _ABSENT,
    "BadNodeIdInvalid": _ABSENT,
    "BadAttributeIdInvalid": "It is not a variable: find the one that holds the value with autotuner browse",
    "BadNotReadable": "Allow reading it in the server",
    "BadUserAccessDenied": "Allow it in the server, or log in as a user who may",
}
REFUSALS = _UNREADABLE | {
    "BadNotWritable": "Allow writing it in the server",
    "BadWriteNotSupported": "Allow writing it in the server",
    "BadSecurityModeInsufficient": 'Set security = "Basic256Sha256"',
    "BadTypeMismatch": "Its type has changed: run autotuner check",
    "BadOutOfRange": "The value is outside the range that the server allows",
}
"""Statuses after which a write has certainly had no effect, each with its remedy."""


def reading_of(tag: str, data: ua.DataValue, time: float) -> Reading:
    value = data.Value.Value if data.Value else None
    status = data.StatusCode
    if status is not None and not status.is_good():
        if status.name in _UNREADABLE:
            raise TagError(f"The server would not read {tag!r} ({status.name}). {_UNREADABLE[status.name]}.")
        return Reading(float(value) if isinstance(value, int | float) else math.nan, time, status.name)
    if isinstance(value, int | float):
        return Reading.of(float(value), time)
    if value is None:
        return Reading(math.nan, time, "the server has no value yet")
    kind = "an array" if isinstance(value, list) else f"a {data.Value.VariantType.name}" if data.Value else "nothing"
    raise TagError(f"{tag!r} holds {kind}, not one number. Choose a numeric or Boolean variable.")


def numeric_type(value: ua.DataValue, data_type: ua.DataValue) -> ua.VariantType | None:
    """The value's own type comes first, since it sees through enumerations and subtypes such as Duration."""
    if value.Value and value.Value.Value is not None:
        return value.Value.VariantType if isinstance(value.Value.Value, int | float) else None
    declared = data_type.Value.Value if data_type.Value else None
    return next((kind for kind in _FORMATS if ua.NodeId(ua.Int32(kind.value)) == declared), None)


def variant_of(tag: str, value: float, kind: ua.VariantType) -> ua.Variant:
    """The nearest value of that type."""
    value, code = float(value), "<" + _FORMATS[kind]
    try:
        if not math.isfinite(value) or (kind == _Type.Boolean and value not in (0, 1)):
            raise OverflowError
        packed = struct.pack(code, value if kind in (_Type.Float, _Type.Double) else round(value))
    except (OverflowError, struct.error):
        raise TagError(f"{value:g} does not fit {tag!r}, whose type is {kind.name}") from None
    return ua.Variant(struct.unpack(code, packed)[0], kind)
