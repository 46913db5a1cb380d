"""One JSON object a line on standard error, written by a thread: a reader that stalls must not stall a test."""

import contextlib
import logging
import os
import queue
import threading
from collections.abc import Iterator

import structlog

from autotuner.loop.log import LOGGER

BACKLOG = 10_000


class _Background(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[bytes | None] = queue.Queue(BACKLOG)
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(Exception):
            self._lines.put_nowait(f"{self.format(record)}\n".encode())

    def drain(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(2)

    def _write(self) -> None:
        # Past sys.stderr, whose lock a stalled thread would hold when the interpreter ends.
        for line in iter(self._lines.get, None):
            with contextlib.suppress(OSError):
                while line:
                    line = line[os.write(2, line) :]


@contextlib.contextmanager
def json_logs(level: int = logging.INFO) -> Iterator[None]:
    """Ours from `level` up, and the libraries' errors."""
    stamps: list[structlog.typing.Processor] = [
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.stdlib.ExtraAdder(),
        structlog.processors.TimeStamper("iso", key="time"),
        structlog.processors.format_exc_info,
    ]
    handler, root, before = _Background(), logging.getLogger(), LOGGER.level
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(structlog.processors.JSONRenderer(), foreign_pre_chain=stamps)
    )
    handler.addFilter(lambda record: record.name == LOGGER.name or record.levelno >= logging.ERROR)
    LOGGER.setLevel(level)
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
        LOGGER.setLevel(before)
        handler.drain()
