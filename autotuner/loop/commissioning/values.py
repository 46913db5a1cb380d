"""What each tag of a loop showed during a check, and whether that can be what its role says."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from autotuner.loop.config.loop import LoopConfig
from drivers.link import Link, Reading, TagError

BITS = ("action", "form", "mode_pulse", "request_manual", "request_auto")
OVERRANGE = 0.1
"""The share of its span by which a healthy signal may leave its range."""
TINY = 1e-12
_FLOAT_TOPS = range(0x3C00, 0x4600)
"""The upper registers of the floats from 0.01 to 8,000."""


@dataclass(frozen=True)
class Remark:
    level: Literal["error", "warning"]
    kind: str
    message: str
    role: str | None = None


@dataclass
class Observed:
    tag: str
    values: list[float] = field(default_factory=list)
    refusal: str | None = None
    """Why it cannot be read at all."""
    quality: str | None = None


async def observe(link: Link, tags: Mapping[str, Observed]) -> None:
    """Add one value to each tag that the device will read."""
    readable = [seen for seen in tags.values() if seen.refusal is None]
    try:
        readings = await link.read([seen.tag for seen in readable])
    except TagError as error:
        if len(readable) == 1:
            readable[0].refusal = str(error)
        else:
            for role, seen in tags.items():
                await observe(link, {role: seen})
        return
    for seen, reading in zip(readable, readings, strict=True):
        seen.values.append(reading.value)
        if reading.problem != Reading.of(reading.value, reading.time).problem:  # NaN and infinity are judged as values.
            seen.quality = seen.quality or reading.problem


def objection(loop: LoopConfig, role: str, seen: Observed) -> Remark | None:
    """An error if the tag cannot be right, a warning if it only looks odd."""
    if seen.refusal:
        return Remark("error", "unreadable", seen.refusal, role)
    if seen.quality:
        return Remark("error", "quality", f"{role} has bad quality ({seen.quality}). Mend that before tuning.", role)
    verdicts = [(verdict, value) for value in seen.values if (verdict := _judge(loop, role, value))]
    # One wild sample of PV is a spike, and says nothing of the configuration.
    if len(verdicts) > (len(seen.values) // 4 if role == "pv" else 0):
        (level, why), value = min(verdicts)
        return Remark(level, "value", f"{role} reads {value:.6g}, {why}.", role)
    if role in loop.gain_roles and len(set(seen.values)) > 1:
        return Remark("warning", "value", f"{role} changes by itself, which would stop a run.", role)
    return None


def _judge(loop: LoopConfig, role: str, value: float) -> tuple[Literal["error", "warning"], str] | None:
    if role == "ti" and value == loop.dialect.integral_off:
        return None
    if not math.isfinite(value):
        return "error", "which is not a usable number"
    if 0 < abs(value) < TINY:
        # A filtered measurement does decay to such values; a setting does not.
        return "warning" if role in ("pv", "op", "manual_op") else "error", "which looks like misread bytes"
    if role in ("pv", "sp", "op"):
        key, (low, high) = ("op_range", loop.op_range) if role == "op" else ("pv_range", loop.pv_range)
        beyond = max(low - value, value - high) / (high - low)
        if beyond > OVERRANGE:
            return "warning" if role == "sp" and value == 0 else "error", f"outside {key} [{low:g}, {high:g}]"
    elif role in loop.gain_roles:
        return _judge_gain(loop, role, value)
    elif role in BITS and value not in (0, 1):
        return "error", "where 0 or 1 is expected"
    elif role in ("mode", "actual_mode"):
        modes = loop.modes or loop.dialect.modes
        known = (modes and value in (modes.manual, modes.auto)) or loop.mode_of({loop.mode_role: value})
        if not known and not (value.is_integer() and 0 <= value < 256):
            return "error", "which is neither manual nor automatic, nor like any other mode"
    return None


def _judge_gain(loop: LoopConfig, role: str, value: float) -> tuple[Literal["error", "warning"], str] | None:
    if role == "kp":
        if value == 0 and loop.dialect.form != "parallel":
            return "warning", "so the block does not act"
        (pv_low, pv_high), (op_low, op_high) = loop.pv_range, loop.op_range
        largest = 1e4 * max(1.0, (op_high - op_low) / (pv_high - pv_low))
        if loop.dialect.proportional == "band":
            largest = 1e4 * max(100.0, pv_high - pv_low)
    else:
        if value < 0 and loop.dialect.form != "parallel":
            return "error", "which cannot be negative"
        in_ms = "ms" in (loop.dialect.time_unit, loop.dialect.derivative_unit)
        if not in_ms and int(value) in _FLOAT_TOPS and re.fullmatch(r".*:[ui]16", getattr(loop.tags, role)):
            return "warning", "which looks like one half of a float"
        largest = 1e9 if in_ms else 1e7
    return ("warning", "which is implausibly large") if abs(value) > largest else None
