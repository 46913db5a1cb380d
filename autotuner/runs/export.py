"""A run's samples and its measured frequency response as CSV. Both hold numbers only."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from autotuner.errors import InputError
from autotuner.model.record import Sample
from autotuner.model.response import FrequencyResponse


def export(path: Path, samples: Sequence[Sample], response: FrequencyResponse | None) -> list[Path]:
    """Write the samples to `path`, and a measured response beside it as NAME-response.csv. Returns the files."""
    written = [_write(path, samples_csv(samples))]
    if response and response.points:
        written.append(_write(path.with_name(f"{path.stem}-response{path.suffix or '.csv'}"), response_csv(response)))
    return written


def samples_csv(samples: Sequence[Sample]) -> str:
    rows = ((s.time, s.pv, s.sp, s.op, s.op_time, int(s.automatic)) for s in samples)
    return _table("time,pv,sp,op,op_time,automatic", rows)


def response_csv(response: FrequencyResponse) -> str:
    points = ((p.omega, p.gain, math.degrees(p.phase), p.error, p.harmonics) for p in response.points)
    return _table("omega,gain,phase_deg,error,harmonics", points)


def _table(header: str, rows: Iterable[Sequence[float]]) -> str:
    return "\n".join([header, *(",".join(f"{value:.10g}" for value in row) for row in rows), ""])


def _write(path: Path, text: str) -> Path:
    try:
        path.write_text(text, "utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another file.") from error
    return path
