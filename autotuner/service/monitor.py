"""One loop as the daemon sees it from day to day: its latest values, and a trend of fixed length."""

import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from autotuner.identify.health.diagnosis import Health
from autotuner.loop.config.coupled import in_cascade
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.live import LiveLoop, Snapshot
from drivers.link import Reading

ROW = np.dtype([("time", "f8"), ("pv", "f4"), ("sp", "f4"), ("op", "f4"), ("automatic", "?")])
STALE_POLLS, STALE_SECONDS = 3, 3.0
_LARGEST = float(np.finfo("f4").max)
_TRENDED = ("pv", "sp", "op")


class Monitor:
    def __init__(self, loop: LiveLoop, period: float, depth: int) -> None:
        self.loop, self.name, self.period = loop, loop.name, period
        self.patience = max(STALE_POLLS * period, STALE_SECONDS)
        """Values that are older are stale."""
        self.faceplate = loop.config.faceplate.by_role()
        self.tags = (*loop.addresses, *self.faceplate.values())
        self.snapshot: Snapshot | None = None
        self.panel: dict[str, float] = {}
        """What the faceplate's tags read. Those of bad quality are left out."""
        self.fault: str | None = None
        """Why the loop cannot be read."""
        self.retry_at = -math.inf
        self.health: Health | None = None
        self.judged_at = -math.inf
        self.undisturbed_since = -math.inf
        """When a run last had the loop. What came before says nothing of its health."""
        self.gain_changes: deque[tuple[float, tuple[float, ...]]] = deque(maxlen=16)
        self._gain_roles = loop.config.gain_roles
        self._rows, self._count = np.zeros(depth, ROW), 0

    def take(self, readings: Sequence[Reading]) -> None:
        """The readings of `tags`."""
        own = len(self.loop.addresses)
        self.snapshot = snapshot = self.loop.snapshot(readings[:own])
        self.fault = None
        values, problems = snapshot.values, snapshot.problems
        trended = [math.nan if role in problems or abs(values[role]) > _LARGEST else values[role] for role in _TRENDED]
        self._append((snapshot.time, *trended, self.in_control(snapshot)))
        gains = tuple([values[role] for role in self._gain_roles])
        if not (self.gain_changes and self.gain_changes[-1][1] == gains) and problems.keys().isdisjoint(
            self._gain_roles
        ):
            self.gain_changes.append((snapshot.time, gains))
        if self.faceplate:
            shown = zip(self.faceplate, readings[own:], strict=True)
            self.panel = {role: reading.value for role, reading in shown if not reading.problem}

    def lose(self, why: str, now: float) -> None:
        if self.snapshot and not self.fault:
            self._append((now, math.nan, math.nan, math.nan, False))  # breaks the trend's line
        self.fault, self.panel = why, {}

    def in_control(self, snapshot: Snapshot) -> bool:
        """In automatic, or in cascade."""
        return snapshot.mode == "auto" or (snapshot.mode is None and self._as_inner.mode_of(snapshot.values) == "auto")

    @cached_property
    def _as_inner(self) -> LoopConfig:
        return in_cascade(self.loop.config)

    def is_stale(self, now: float) -> bool:
        return self.snapshot is None or now - self.snapshot.time > self.patience

    def trend(self, since: float = -math.inf) -> NDArray[Any]:
        """A copy of the rows after `since`, oldest first."""
        split = self._count % len(self._rows)
        parts = (self._rows[split:] if self._count > split else self._rows[:0], self._rows[:split])
        return np.concatenate([part[np.searchsorted(part["time"], since, "right") :] for part in parts])

    def inherit(self, earlier: "Monitor") -> None:
        """Keep the trend across a change of configuration, if it is still of the same signals."""
        old, new = earlier.loop, self.loop
        if old.config.connection == new.config.connection and all(old.tags[r] == new.tags[r] for r in _TRENDED):
            rows = earlier.trend()[-len(self._rows) :]
            self._rows[: len(rows)], self._count = rows, len(rows)
            self.undisturbed_since = earlier.undisturbed_since

    def _append(self, row: tuple[float, ...]) -> None:
        self._rows[self._count % len(self._rows)] = row
        self._count += 1
