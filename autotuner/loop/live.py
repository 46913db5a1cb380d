"""One configured loop on its link, and what its tags read at one moment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from autotuner.loop.config.loop import LoopConfig, Mode
from drivers.link import Link, Reading, TagError

STATE = "state"
"""A role with no tag of its own: the block's mode as a number that means the same in every dialect."""
STATES: dict[Mode | None, float] = {"manual": 0.0, "auto": 1.0, None: 2.0}
MODE_BITS = ("mode_pulse", "request_manual", "request_auto")


@dataclass(slots=True)
class Snapshot:
    time: float
    """When PV was read, on the event loop's clock."""
    values: dict[str, float]
    problems: dict[str, str]
    """Why a role's value cannot be trusted."""
    mode: Mode | None

    def __getitem__(self, role: str) -> float:
        return self.values[role]


class LiveLoop:
    """Reads a loop. Writes go through a `Door`."""

    def __init__(self, name: str, config: LoopConfig, link: Link, place: str | None = None) -> None:
        self.name, self.config, self.link = name, config, link
        self.place = place
        """Names the memory behind OP, so that two configurations of one loop are known to be the same."""
        self.tags = config.tags.by_role()
        self.drive_role = "manual_op" if config.tags.manual_op not in (None, config.tags.op) else "op"
        """The role that sets the output in manual."""
        self._roles = tuple(role for role in self.tags if role != "heartbeat")
        self.addresses = tuple(self.tags[role] for role in self._roles)

    async def read(self, roles: tuple[str, ...] | None = None) -> Snapshot:
        """All roles, or only `roles`, which must include the mode's."""
        addresses = self.addresses if roles is None else tuple(self.tags[role] for role in roles)
        return self.snapshot(await self.link.read(addresses), roles)

    def snapshot(self, readings: Sequence[Reading], roles: tuple[str, ...] | None = None) -> Snapshot:
        """From the readings of `addresses`, which a poll of many loops takes in one go."""
        values, problems = {}, {}
        for role, reading in zip(roles or self._roles, readings, strict=True):
            values[role] = reading.value
            # Some blocks spell "integral off" as an infinite time.
            if reading.problem and not (role == "ti" and reading.value == math.inf):
                problems[role] = reading.problem
            elif reading.value != reading.value:
                problems[role] = "it is not a number"
        mode = self.config.mode_of(values)
        values[STATE] = STATES[mode]
        if self.config.mode_role in problems:
            problems[STATE] = problems[self.config.mode_role]
        return Snapshot(readings[0].time, values, problems, mode)

    async def resolution(self, role: str, near: float, span: float) -> float:
        """The smallest change that a tag can show, or 0 when that is under a hundred-thousandth of `span`."""
        tag = self.tags[role]
        for direction in (1, -1):
            try:
                base = await self.link.representable(tag, near)
                for power in range(16):
                    moved = await self.link.representable(tag, base + direction * span * 1e-5 * 2**power)
                    if moved != base:
                        return abs(moved - base) if power else 0.0
            except TagError:
                continue
        return 0.0
