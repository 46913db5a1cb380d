"""Moves a set of gains from one dialect to another."""

from dataclasses import dataclass

from autotuner.errors import InputError, Refusal
from autotuner.loop.dialect.definition import Dialect
from autotuner.loop.dialect.registers import Raw, Registers
from autotuner.model.gains import Gains


@dataclass(frozen=True)
class Translation:
    raw: dict[str, float]
    gains: Gains
    notes: tuple[str, ...]
    """What the three numbers cannot carry over."""


def translate(
    raw: Raw, source: Dialect, target: Dialect, *, pv_span: float | None, op_span: float, sign: int | None
) -> Translation:
    """`sign` is that of the process gain, which a source with an action switch does not hold in its numbers."""
    if pv_span is None and (source.scaling == "span") != (target.scaling == "span"):
        raise InputError(
            f"Only one of {source.name} and {target.name} scales its gain by the span of PV. Give it with --pv-span."
        )
    op_percent = max(1.0, op_span / 100)
    try:
        gains = Registers(source, pv_span or 100.0, op_span, sign or 1, op_percent).gains(raw)
    except Refusal:
        raise InputError(
            f"These numbers make no sense in {source.name}. They must be finite, times cannot be negative, "
            "a band cannot be 0, and parallel gains share one sign."
        ) from None
    negative = gains.kp < 0
    if sign and gains.kp and negative != (sign < 0):
        raise InputError(f"In {source.name} the sign of this gain contradicts --process-gain. Leave one of them out.")
    translated = Registers(target, pv_span or 100.0, op_span, -1 if negative else 1, op_percent).raw(gains)
    notes = []
    if source.action == "switch" and sign is None:
        notes.append("PV is taken to rise with OP. If it falls, add --process-gain negative.")
    if target.action == "switch":
        value = 1 - target.action_positive if negative else target.action_positive
        notes.append(f"Set the action switch to {value}, for PV that {'falls' if negative else 'rises'} as OP rises.")
    if gains.td and _filter(source) != _filter(target):
        notes.append(f"The derivative filter changes from {_filter(source)} to {_filter(target)}. Check the margins.")
    if source.p_weight != target.p_weight or (gains.td and source.d_weight != target.d_weight):
        notes.append("The blocks weight the setpoint differently, so setpoint changes will not look the same.")
    return Translation(translated, gains, tuple(notes))


def _filter(dialect: Dialect) -> str:
    parts = [f"Td/{dialect.filter_ratio:g}"] if dialect.filter_ratio else []
    parts += [f"{dialect.filter_time:g} s"] if dialect.filter_time else []
    parts += ["four samples"] if dialect.derivative == "four_sample" else []
    return " + ".join(parts) or "none"
