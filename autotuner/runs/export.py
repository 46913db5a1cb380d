"""A run's samples and its measured frequency response as CSV. Both hold numbers only."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from autotuner.errors import InputError
from autotuner.model.record import Sample
from autotuner.model.response import FrequencyResponse


def export(path: Path, samples: Sequence[Sample], response: FrequencyResponse | None) -> list[Path]:
    """Write the samples to `path`, and a measured response beside it as NAME-response.csv. Returns the files."""
    rows = ((s.time, s.pv, s.sp, s.op, s.op_time, int(s.automatic)) for s in samples)
    written = [_write(path, ("time", "pv", "sp", "op", "op_time", "automatic"), rows)]
    if response and response.points:
        points = ((p.omega, p.gain, math.degrees(p.phase), p.error, p.harmonics) for p in response.points)
        beside = path.with_name(f"{path.stem}-response{path.suffix or '.csv'}")
        written.append(_write(beside, ("omega", "gain", "phase_deg", "error", "harmonics"), points))
    return written


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[float]]) -> Path:
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(header)
            writer.writerows([f"{value:.10g}" for value in row] for row in rows)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another file.") from error
    return path
