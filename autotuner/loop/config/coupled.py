"""The [cascades.NAME] and [groups.NAME] tables: loops that are tuned together."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field

from autotuner.errors import InputError
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.dialect.definition import Modes, Settings
from autotuner.mistakes import key_path, quoted, suggest, validate
from autotuner.model.goal import Goal

Layout = Literal["cascade", "group"]
MOST_MEMBERS = 500
_ROBUSTNESS = {"ms", "style", "gm", "pm", "lambda"}


class CoupledConfig(Settings):
    kind: ClassVar[Layout]
    description: str = Field("", max_length=1000)
    goal: Goal | None = None
    """Laid over the goal of each loop."""
    method: str = Field("auto", min_length=1, max_length=100)

    @property
    def members(self) -> tuple[str, ...]:
        raise NotImplementedError

    def goal_of(self, loop: LoopConfig, changes: Mapping[str, Any] | None = None) -> Goal:
        goal = loop.goal
        for layer in (self.goal.model_dump(by_alias=True, exclude_unset=True) if self.goal else {}, changes or {}):
            goal = overlaid(goal, {**layer, **({} if loop.tags.td else {"structure": "pi"})})
        return goal

    def member(self, loop: LoopConfig, inject: Literal["output", "setpoint"]) -> LoopConfig:
        """The loop as a run on all the members sees it."""
        return loop.model_copy(update={"goal": self.goal_of(loop), "inject": inject})


class CascadeConfig(CoupledConfig):
    kind = "cascade"
    outer: str = Field(description="the name of the loop whose OP sets the other's SP")
    inner: str = Field(description="the name of the loop that moves the valve")

    @property
    def members(self) -> tuple[str, ...]:
        return self.inner, self.outer

    def member(self, loop: LoopConfig, inject: Literal["output", "setpoint"]) -> LoopConfig:
        loop = super().member(loop, inject)
        return in_cascade(loop) if loop.name == self.inner else loop


class GroupConfig(CoupledConfig):
    kind = "group"
    loops: tuple[str, ...] = Field(
        min_length=2, max_length=MOST_MEMBERS, description='a list of loops, such as ["TOP", "BOTTOM"]'
    )

    @property
    def members(self) -> tuple[str, ...]:
        return self.loops


def in_cascade(loop: LoopConfig) -> LoopConfig:
    """An inner loop, for which cascade is the mode that counts as automatic: the one to expect and to return to.

    Without a cascade mode, the PLC's program is taken to write SP while the block is in automatic.
    """

    def as_automatic(modes: Modes | None) -> Modes | None:
        return modes if modes is None or modes.cascade is None else Modes(manual=modes.manual, auto=modes.cascade)

    request = {"request_auto": loop.tags.request_cascade, "request_cascade": None} if loop.tags.request_cascade else {}
    return loop.model_copy(
        update={
            "modes": as_automatic(loop.modes or loop.dialect.modes),
            "actual_modes": as_automatic(loop.actual_modes or loop.dialect.actual_modes),
            "tags": loop.tags.model_copy(update=request),
            "remote_sp": True,
        }
    )


def overlaid(goal: Goal, changes: Mapping[str, Any]) -> Goal:
    stated = goal.model_dump(by_alias=True, exclude_unset=True) | {"structure": goal.structure}
    # Who states robustness anew means it to replace the peak that was there, not to add to it.
    if changes.keys() & _ROBUSTNESS:
        stated = {key: value for key, value in stated.items() if key not in ("ms", "style")}
    return validate(Goal, stated | dict(changes), "the goal")


def mistakes_in_coupled(
    loops: Mapping[str, LoopConfig], cascades: Mapping[str, CascadeConfig], groups: Mapping[str, GroupConfig]
) -> Iterator[str]:
    for table, entries in (("cascades", cascades), ("groups", groups)):
        for name, entry in entries.items():
            where = key_path(table, name)
            if name in loops or (table == "groups" and name in cascades):
                other = "loop" if name in loops else "cascade"
                yield f"{where}: {quoted(name)} is also the name of a {other}. Rename one."
            if len(set(entry.members)) < len(entry.members):
                yield f"{where} names a loop twice. Give each loop once."
            for member in entry.members:
                if member not in loops:
                    advice = suggest(member, loops) or " Add a [loops.NAME] table."
                    yield f"{where}: there is no loop {quoted(member)}.{advice}"
                    continue
                try:
                    entry.goal_of(loops[member])
                except InputError as error:
                    yield f"{where}.goal does not go with the goal of {quoted(member)}: {error}"
    for name, cascade in cascades.items():
        if cascade.inner in loops and (gap := _no_way_back_to_cascade(loops[cascade.inner])):
            yield f"{key_path('cascades', name, 'inner')}: {quoted(cascade.inner)} {gap}"


def _no_way_back_to_cascade(loop: LoopConfig) -> str | None:
    asked = loop.modes or loop.dialect.modes
    actual = (loop.actual_modes or loop.dialect.actual_modes or asked) if loop.tags.actual_mode else asked
    assert asked
    assert actual
    if loop.tags.request_manual and (actual.cascade is None) != (loop.tags.request_cascade is None):
        return "changes mode on request, so it needs both tags.request_cascade and cascade in its modes."
    if not loop.tags.request_manual and (asked.cascade is None) != (actual.cascade is None):
        return "needs cascade in both modes and actual_modes."
    return None
