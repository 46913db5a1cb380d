"""The health of each loop in a file."""

from dataclasses import dataclass
from typing import Any

from autotuner.identify.files.reading import read_loops
from autotuner.identify.files.recording import Recording
from autotuner.identify.health.diagnosis import Health, History, assess_health
from autotuner.runs.recorded.options import FileOptions
from autotuner.runs.recorded.result import as_json_data
from autotuner.runs.recorded.selection import op_range_of


@dataclass(frozen=True)
class Assessed:
    loop: str
    columns: dict[str, list[str]]
    health: Health
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        summary = {"loop": self.loop, **self.health.summary(), "columns": self.columns, "warnings": self.warnings}
        return as_json_data(summary)


def health_of(recording: Recording, options: FileOptions, loop: int = 0) -> Health:
    pv, sp, op = recording.pv[loop], recording.sp[loop], recording.op[loop]
    history = History(recording.time, pv, sp, op, recording.automatic, recording.gains)
    return assess_health(history, op_range_of(recording, options), options.dead_time)


def assess_file(content: bytes, name: str, options: FileOptions) -> list[Assessed]:
    """Worst first. Raises InputError for a bad or ambiguous file."""
    found = [
        Assessed(loop, recording.columns, health_of(recording, options), recording.notes)
        for loop, recording in read_loops(content, name, options)
    ]
    return sorted(found, key=lambda each: -each.health.severity)
