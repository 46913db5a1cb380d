"""Given loops that read sense: are they running as the cascade or the group that the configuration says?"""

from collections.abc import Iterator, Mapping, Sequence

from autotuner.loop.commissioning.values import Observed, Remark
from autotuner.loop.config.coupled import CascadeConfig, CoupledConfig, in_cascade
from autotuner.loop.config.loop import LoopConfig

APART = 0.03  # of the inner PV range; the two tags are not read at one instant


def coupled_findings(
    name: str, table: CoupledConfig, loops: Sequence[LoopConfig], tags: Sequence[Mapping[str, Observed]]
) -> Iterator[tuple[str, Remark]]:
    """Each with the loop that it concerns."""
    latest = [{role: seen.values[-1] for role, seen in own.items() if seen.values} for own in tags]
    if any(not {loop.mode_role, "sp", "op"} <= values.keys() for loop, values in zip(loops, latest, strict=True)):
        return
    closed = True
    for loop, values in zip(loops, latest, strict=True):
        inner = isinstance(table, CascadeConfig) and loop.name == table.inner
        if (in_cascade(loop) if inner else loop).mode_of(values) != "auto":
            closed, wanted = False, "cascade" if inner else "automatic"
            message = f"The default test of the {table.kind} {name} needs this loop in {wanted}, and it is not."
            hint = " If it is, add that mode's value to modes, as in cascade = 2." * inner
            yield loop.name, Remark("warning", "coupled_mode", message + hint, loop.mode_role)
    if not isinstance(table, CascadeConfig):
        return
    (inner_loop, outer_loop), sp, op = loops, latest[0]["sp"], latest[1]["op"]
    if inner_loop.scan > outer_loop.scan:
        message = (
            f"It runs less often than its outer loop {outer_loop.name}. Check that inner and outer are not swapped."
        )
        yield inner_loop.name, Remark("warning", "cascade_scan", message)
    (low, high), (op_low, op_high) = inner_loop.pv_range, outer_loop.op_range
    scaled = low + (op - op_low) / (op_high - op_low) * (high - low)
    if closed and min(abs(sp - scaled), abs(sp - op)) > APART * (high - low):
        message = (
            f"SP reads {sp:g}, and the OP of {outer_loop.name} reads {op:g}, which over these ranges is {scaled:g}. A "
            f"test of {name} measures the scaling, but check the ranges, and that this is the working SP."
        )
        yield inner_loop.name, Remark("warning", "cascade_scale", message, "sp")
