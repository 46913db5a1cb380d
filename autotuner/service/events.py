"""Tells the listeners of the event stream what happens. A slow listener is dropped, and never waited for."""

import asyncio
import contextlib
from collections.abc import Iterator
from typing import Any

from autotuner.service.denials import TooMany

MAX_LISTENERS, BACKLOG = 50, 1000

Event = tuple[str, Any]
Inbox = asyncio.Queue[Event | None]
"""None ends the stream."""


class Events:
    def __init__(self) -> None:
        self._inboxes: set[Inbox] = set()

    def publish(self, name: str, data: Any) -> None:
        for inbox in tuple(self._inboxes):
            if inbox.qsize() < BACKLOG:
                inbox.put_nowait((name, data))
            else:
                self._end(inbox)

    def require_room(self) -> None:
        if len(self._inboxes) >= MAX_LISTENERS:
            raise TooMany(f"{MAX_LISTENERS} event streams are open already. Close one, or share one between clients.")

    @contextlib.contextmanager
    def listen(self) -> Iterator[Inbox]:
        inbox: Inbox = asyncio.Queue()
        self._inboxes.add(inbox)
        try:
            yield inbox
        finally:
            self._inboxes.discard(inbox)

    def close(self) -> None:
        for inbox in tuple(self._inboxes):
            self._end(inbox)

    def _end(self, inbox: Inbox) -> None:
        self._inboxes.discard(inbox)
        inbox.put_nowait(None)
