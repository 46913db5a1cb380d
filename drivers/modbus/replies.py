"""Does a reply answer its request, and what does a refusal mean?"""

from pymodbus.pdu import ModbusPDU

from drivers.link import LinkDown, LinkError, TagError, WriteUncertain

GATEWAY_TIMEOUT = 11

_ECHOED = {
    5: ("address", "bits"),
    6: ("address", "registers"),
    16: ("address", "count"),
    22: ("address", "and_mask", "or_mask"),
}
_OTHER_FUNCTION = {
    6: "Set write_function = 16",
    16: "Set write_function = 6",
    22: 'Set bit_write = "read-modify-write"',
}


class BlockRefused(TagError):
    """The device objects to the addresses or to their number, so a shorter read might pass."""


def is_write(request: ModbusPDU) -> bool:
    return request.function_code in _ECHOED


def answers(reply: ModbusPDU, request: ModbusPDU) -> bool:
    if reply.function_code & 0x7F != request.function_code:
        return False
    if reply.isError():
        return True
    if is_write(request):
        return all(getattr(reply, field) == getattr(request, field) for field in _ECHOED[request.function_code])
    if request.function_code in (1, 2):
        return len(reply.bits) == -(-request.count // 8) * 8
    return len(reply.registers) == request.count


def refusal(code: int, request: ModbusPDU, preamble: str) -> LinkError:
    """The error for an exception reply."""
    writing = is_write(request)
    # After these the standard does not promise that a write had no effect.
    unsure = WriteUncertain if writing else LinkDown
    kind, meaning = {
        1: (
            TagError,
            f"function {request.function_code} is not supported. "
            + _OTHER_FUNCTION.get(request.function_code, "Check the tag's table"),
        ),
        2: (
            BlockRefused,
            ("the address is absent or read-only" if writing else "there is no such address")
            + ". Tags count from 0, so a manual's 40001 is hr:0",
        ),
        3: (BlockRefused, "the value or length is not allowed. Check the tag's type and the device's limits"),
        4: (unsure, "the device reports a failure. Look at its diagnostics"),
        5: (unsure, "the device needs more time. Try again"),
        6: (LinkDown, "the device is busy. Try again"),
        10: (LinkDown, "the gateway has no path to this unit. Check the unit id"),
        GATEWAY_TIMEOUT: (unsure, "the unit did not answer the gateway. Check the unit id and the device"),
    }.get(code, (unsure, "the device refused. Look the code up in its manual"))
    return kind(f"{preamble} (exception {code}): {meaning}.")
