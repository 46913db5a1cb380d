"""Given tags that read sense: could a run write them, would the link keep up, and what would losing it leave?"""

from collections.abc import Iterator, Mapping
from typing import Protocol, runtime_checkable

from autotuner.loop.commissioning.values import Remark
from autotuner.loop.config.coupled import in_cascade
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.door import HEARTBEAT_TOP
from drivers.link import Link, TagError


@runtime_checkable
class KnowsAccess(Protocol):
    """OPC UA can tell without writing. Modbus cannot."""

    async def writable(self, tag: str) -> bool: ...


def lost_link_warning(loop: LoopConfig) -> str | None:
    """What a link lost in mid-test would leave behind, unless the PLC has a watchdog to put it right."""
    if loop.tags.heartbeat:
        return None
    left = f"in manual with OP up to {loop.limits.op_step:g} from where it was"
    if loop.inject == "setpoint":
        left = f"in automatic with SP up to {loop.sp_step:g} from where it was"
    return (
        f"There is no heartbeat tag, so a link lost during a test would leave the loop {left}, until the link returns "
        "or an operator acts. Add the PLC watchdog (deploy/plc) and tags.heartbeat, or have someone watch the test."
    )


def pace(loop: LoopConfig, read: float, request: float) -> Iterator[Remark]:
    """`read` is the seconds that all tags take, and `request` those for one, which is about what a write takes."""
    needed = read + request * (2 if loop.tags.heartbeat else 1)
    if needed > loop.scan:
        yield Remark(
            "warning",
            "slow_link",
            f"The link is too slow for the scan: reading the tags and writing a move take about {1000 * needed:.0f} "
            f"ms, and the scan is {1000 * loop.scan:g} ms. A test would miss scans. Use a faster link, or on Modbus "
            "put the tags side by side so that one request reads them.",
        )


def state(loop: LoopConfig, values: Mapping[str, float]) -> Iterator[Remark]:
    if loop.mode_role in values and not (loop.mode_of(values) or in_cascade(loop).mode_of(values)):
        message = (
            f"{loop.mode_role} reads {values[loop.mode_role]:g}, which is neither manual nor automatic. "
            "If the loop is in one of those, correct `modes` or the tag."
        )
        yield Remark("warning", "mode", message, loop.mode_role)
    if values.get("permissive") == 0:
        yield Remark("warning", "permissive", "permissive reads 0, so no test would start now.", "permissive")


async def writes(loop: LoopConfig, link: Link, values: Mapping[str, float]) -> list[Remark]:
    """Whether the tags in `values` would take what a run writes. Nothing is written."""
    tags, findings = loop.tags.by_role(), []
    drive = "manual_op" if loop.tags.manual_op else "op"
    wanted = [(write.role, write.value) for mode in ("manual", "auto") for write in loop.mode_writes(mode)]
    for role in (role for role in loop.written_roles if role in values):
        if isinstance(link, KnowsAccess) and not await link.writable(tags[role]):
            findings.append(_read_only(loop, role, drive))
        try:
            for value in (value for written, value in [*wanted, ("heartbeat", HEARTBEAT_TOP)] if written == role):
                await link.representable(tags[role], value)
        except TagError as error:
            findings.append(Remark("error", "type", f"A run writes {role}, and {error}. Check its type.", role))
    moved, step = ("sp", loop.sp_step) if loop.inject == "setpoint" else (drive, loop.limits.op_step)
    shares = {moved: step / 2} | {role: abs(values.get(role, 0.0)) / 5 for role in ("kp", "ti")}
    if loop.dialect.manual_times_gain:
        shares.pop("manual_op", None)
    for role, change in shares.items():
        if role in values and change and await _too_coarse(link, tags[role], values[role], change):
            message = f"{role} cannot hold a change of {change:.3g}. Check its type and scaling, or use a finer tag."
            findings.append(Remark("warning", "resolution", message, role))
    return findings


def _read_only(loop: LoopConfig, role: str, drive: str) -> Remark:
    remedy = "Allow writing it in the server, or log in as a user who may."
    if role in loop.gain_roles:
        return Remark("error", "read_only", f"{role} is read-only, so gains could not be applied. {remedy}", role)
    if loop.inject == "setpoint" and role not in ("sp", "heartbeat"):
        return Remark("warning", "read_only", f"{role} is read-only, so gains cannot be changed in manual.", role)
    if role == drive == "op":
        remedy += " If the block takes its manual output from another tag, give that as tags.manual_op."
    return Remark("error", "read_only", f"{role} is read-only, and a test writes it. {remedy}", role)


async def _too_coarse(link: Link, tag: str, value: float, change: float) -> bool:
    try:
        return await link.representable(tag, value + change) == value
    except TagError:
        return False
