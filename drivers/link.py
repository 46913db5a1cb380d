"""What every protocol offers: read tags, write a tag."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol


class LinkError(Exception):
    """A request failed. The message names the cause and the remedy."""


class LinkDown(LinkError):
    """The device cannot be reached or did not answer. A write that raises this itself had no effect."""


class WriteUncertain(LinkDown):
    """A write went out and no valid answer came back. It may have been applied: read it back."""


class TagError(LinkError):
    """A tag is malformed, absent or read-only, or a value does not fit it. Trying again will not help."""


@dataclass(frozen=True, slots=True)
class Reading:
    value: float
    time: float
    """When the device most likely served it: the middle of the round trip, on the event loop's clock."""
    problem: str | None = None
    """Why the value cannot be trusted, such as an OPC UA status. None means good quality."""

    @classmethod
    def of(cls, value: float, time: float) -> "Reading":
        """A value that the device offered as good, which NaN and infinity never are."""
        return cls(value, time, None if math.isfinite(value) else f"the value is {value}")


class Link(Protocol):
    """One shared connection to one device. Safe for concurrent callers; reconnects on the next request."""

    async def connect(self) -> None:
        """Connect now rather than on the first request."""

    async def close(self) -> None: ...

    async def read(self, tags: Sequence[str]) -> list[Reading]:
        """Read tags in as few requests as the device allows. Booleans read as 0 and 1."""

    async def write(self, tag: str, value: float) -> float:
        """Send one write, once. Returns when the device most likely received it, on the clock of `Reading.time`."""

    async def representable(self, tag: str, value: float) -> float:
        """What the tag would read after `value` was written. Writes nothing; raises TagError if it does not fit."""
