"""Chooses the stretches of a recording to fit, or says why none will do."""

from dataclasses import replace

import numpy as np

from autotuner.errors import Refusal
from autotuner.identify import stretches
from autotuner.identify.feedback import answers_at_once
from autotuner.identify.files.recording import Recording
from autotuner.identify.fit import FEWEST_SAMPLES
from autotuner.identify.plain_tests import without_jitter
from autotuner.identify.stretches import Stretch
from autotuner.identify.trace import sample_noise
from autotuner.model.arrays import Flags
from autotuner.model.record import Record
from autotuner.runs.recorded.options import FileOptions

MOST_STRETCHES = 3
TOO_EARLY = 3  # samples before a first move, too few to show that the plant was at rest
STATE_EARLIER_OP = (
    "If OP was stepped just before the first row, with the plant at rest, give its earlier value with --op-before."
)


def op_range_of(recording: Recording, options: FileOptions) -> tuple[float, float]:
    """Percent, unless OP shows otherwise."""
    low, high = float(np.nanmin(recording.op)), float(np.nanmax(recording.op))
    if options.op_range:
        return options.op_range
    if low >= -10 and 1 < high <= 110:
        return 0.0, 100.0
    if low >= 0 and high <= 1:
        return 0.0, 1.0
    return (0.0 if low >= 0 else 2 * low), max(2 * high, 0.0)


def usable(recording: Recording, options: FileOptions, warnings: list[str], cut_saturated: bool = True) -> list[Flags]:
    """The rows of each unbroken stretch."""
    skipped = np.isnan(recording.pv.sum(axis=0) + recording.op.sum(axis=0))
    if options.pv_range:
        skipped |= ((recording.pv <= options.pv_range[0]) | (recording.pv >= options.pv_range[1])).any(axis=0)
    unusable = np.any([stretches.frozen(pv) for pv in recording.pv], axis=0)
    if unusable.any():
        warnings.append(f"PV is frozen or at the end of its range in {unusable.sum()} rows, which were left out.")
    limits = op_range_of(recording, options)
    limited = np.any([stretches.saturated(op, limits, recording.automatic) for op in recording.op], axis=0)
    if limited.any():
        fate = "which were left out" if cut_saturated else "which were kept, as too little is left without them"
        warnings.append(f"OP rests on a limit in {limited.sum()} rows, {fate}.")
    found = stretches.unbroken(recording.time, recording.pv[0], unusable | (limited & cut_saturated), skipped)
    rows: list[Flags] = []
    for span in sorted(found, key=lambda span: span.start - span.stop)[:40]:
        rows.append(np.zeros(len(skipped), bool))
        rows[-1][span] = ~skipped[span]
    return rows


def record_of(recording: Recording, rows: Flags, scan: float, pv: int = 0, op: int = 0) -> Record:
    record = recording.record(rows, pv, op)
    record = replace(record, op=without_jitter(record.op))
    known = np.isfinite(record.sp)
    sp = record.sp[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]
    # A controller that runs between the rows has on average made half of each change by then.
    early = max(recording.interval - scan, 0.0) / 2 if np.mean(np.diff(record.op) != 0) > 0.5 else 0.0
    if answers_at_once(record.pv, record.op):
        early = recording.interval
    return Record(record.time, record.pv, sp, record.op, record.op_time - early)


def choose_stretches(recording: Recording, options: FileOptions, scan: float, warnings: list[str]) -> list[Stretch]:
    """The best first."""
    ranked: list[tuple[list[Stretch], list[str]]] = []
    for cut in (True, False):
        said: list[str] = []
        found = []
        for rows in usable(recording, options, said, cut):
            record = record_of(recording, rows, scan)
            automatic = None if recording.automatic is None else recording.automatic[rows]
            stretch = Stretch(record, stretches.outside_moves(record, automatic))
            if rows[:TOO_EARLY].any():
                stretch = _from_rest(stretch, options.op_before, recording.interval, said)
            found += [part for part in stretches.informative(stretch) if part.moves[TOO_EARLY:-10].any()]
        ranked.append((sorted(found, key=lambda part: -part.worth), said))
        if not any("limit" in warning for warning in said):
            break
    (found, said), (uncut, _) = ranked[0], ranked[-1]
    if uncut and (not found or found[0].worth < 0.2 * uncut[0].worth):
        found, said = ranked[-1]
    warnings += said
    if not found:
        raise Refusal(_why_none(recording, options))
    return [part for part in found[:MOST_STRETCHES] if part.worth > 0.2 * found[0].worth]


def _from_rest(stretch: Stretch, op_before: float | None, interval: float, warnings: list[str]) -> Stretch:
    """With the rest before the first row written out, as a fit cannot otherwise tell a step from a drift."""
    record, moves = stretch.record, stretch.moves
    if op_before is None:
        if not moves.any() or moves[TOO_EARLY + 1 :].any():
            return stretch
        warnings.append("OP moves in the very first rows, so the plant was taken to be at rest until then.")
        op_before = float(record.op[0])
    count, noise = int(np.clip(len(moves) // 8, FEWEST_SAMPLES, 400)), sample_noise(record.pv)
    first = record.pv[: max(len(moves) // 50, 1)]
    unmoved = np.abs(first - first[0]) <= 3 * noise
    level = float(first[: min(len(first) if unmoved.all() else int(unmoved.argmin()), 5)].mean())
    jitter = noise * np.random.default_rng(0).standard_normal(count)
    time = record.time[0] - interval * np.arange(count, 0, -1)
    before = (time, level + jitter - jitter.mean(), np.full(count, record.sp[0]), np.full(count, op_before), time)
    after = (record.time, record.pv, record.sp, record.op, np.maximum(record.op_time, record.time[0]))
    moves = np.concatenate([np.zeros(count), moves])
    moves[count] = abs(record.op[0] - op_before)
    return Stretch(Record(*(np.concatenate(pair) for pair in zip(before, after, strict=True))), moves)


def _why_none(recording: Recording, options: FileOptions) -> str:
    good = np.isfinite(recording.pv[0] + recording.op[0])
    pv, op, sp = (values[0, good] for values in (recording.pv, recording.op, recording.sp))
    if len(pv) < FEWEST_SAMPLES:
        return f"Only {len(pv)} rows are good, and a model needs {FEWEST_SAMPLES} or more. Record for longer or faster."
    if not np.ptp(op):
        drifts = np.ptp(pv) > 12 * sample_noise(pv) and options.op_before is None
        cause = f"There is no excitation: OP stays at {op[0]:g} throughout"
        if drifts:
            return f"{cause}, while PV moves as if after a step from before the record. {STATE_EARLIER_OP}"
        return f"{cause}, so the record says nothing about the plant. Record a step of OP in manual, or of SP."
    if not usable(recording, options, []):
        return "No stretch is long enough between bad values, gaps and time on a limit. Export a cleaner period."
    if stretches.outside_moves(record_of(recording, good, np.inf), None).any():
        return (
            "OP or SP moves only next to bad values, gaps or an end of the record, so the response is not in the file. "
            "Export from well before a move until PV has settled."
        )
    remedy = "Record a step of SP, or of OP in manual."
    if not np.isfinite(sp).any():
        remedy += " If SP did move, give its column with --sp."
    return (
        "The record is pure feedback: the loop is closed and SP does not move, so OP only answers PV. With no "
        f"excitation from outside, a fit would find the controller and not the plant. {remedy}"
    )
