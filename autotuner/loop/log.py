"""Log lines that name their loop and run.

They go through the standard library's handlers, which never raise: a full disk or a closed pipe must not stop a loop
from being restored.
"""

import logging

import structlog

LOGGER = logging.getLogger("autotuner")
LOGGER.addHandler(logging.NullHandler())

Log = structlog.stdlib.BoundLogger


def run_log(loop: str, run: str) -> Log:
    processors = [structlog.stdlib.filter_by_level, structlog.stdlib.render_to_log_kwargs]
    return Log(LOGGER, processors, {"loop": loop, "run": run})
