"""A file's bytes to a model and certified gains, or to the reason why there are none."""

from dataclasses import replace

import numpy as np

from autotuner.analysis.margins import ultimate
from autotuner.errors import InputError, Refusal
from autotuner.experiments.conclusion import STICKS
from autotuner.identify import grid
from autotuner.identify.feedback import follows_pv
from autotuner.identify.files.reading import read_recording
from autotuner.identify.files.recording import Recording
from autotuner.identify.stretches import Stretch, halves, outside_moves
from autotuner.loop.dialect.presets import PRESETS, find
from autotuner.model.record import Record
from autotuner.runs.recorded.assessing import health_of
from autotuner.runs.recorded.gains import with_gains
from autotuner.runs.recorded.modelling import Found, Modeller
from autotuner.runs.recorded.options import FileOptions
from autotuner.runs.recorded.result import FileResult
from autotuner.runs.recorded.selection import STATE_EARLIER_OP, choose_stretches, op_range_of, record_of, usable

SHOWN = 20_000  # rows kept for plots
VARIED = 8  # moves of each OP that make a test rich enough for the subspace method
REPAIR = "Have the valve repaired, then record again."


def fit_file(content: bytes, name: str, options: FileOptions) -> FileResult:
    """Raises InputError for a bad or ambiguous file. Data that cannot support gains give a refused result."""
    dialect = find(options.dialect, PRESETS)
    if dialect.scaling == "span" and options.pv_range is None:
        raise InputError(f"{dialect.name} scales its gain by the span of PV. Give it, as in --pv-range 0 400.")
    recording = read_recording(content, name, options)
    inputs, outputs = len(recording.op), len(recording.pv)
    if outputs > inputs:
        raise InputError(f"{name}: each PV needs an OP of its own. Give as many --op as --pv, in the same order.")
    if options.op_before is not None and inputs > 1:
        raise InputError("--op-before is for one OP. With several, the record must show each of them move.")
    scan = options.scan or float(f"{recording.interval:.3g}")
    thin = slice(None, None, len(recording.time) // SHOWN + 1)
    shown = tuple(recording.record(thin, min(n, outputs - 1), n) for n in range(inputs))
    result = FileResult(
        name,
        recording.columns,
        len(recording.time),
        recording.interval,
        dialect,
        dialect.block(scan),
        options.goal,
        shown,
    )
    warnings = list(recording.notes)
    try:
        healths = [health_of(recording, options, n) for n in range(outputs)]
        result = replace(result, health=healths[0] if inputs == 1 else None)
        if inputs == 1 and healths[0].stiction:
            sticking = next(finding for finding in healths[0].findings if "sticks" in finding)
            raise Refusal(f"{sticking} No linear model holds while there is stiction. {REPAIR}")
        result = (_one if inputs == 1 else _several)(result, recording, options, warnings)
        result = replace(result, notes=result.notes + _notes(result, options), warnings=tuple(warnings))
        low, high = op_range_of(recording, options)
        pv_span = options.pv_range[1] - options.pv_range[0] if options.pv_range else 100.0
        return with_gains(result, pv_span, high - low if options.op_range else 100.0)
    except Refusal as refusal:
        return replace(result, reason=str(refusal), warnings=tuple(warnings))


def _one(result: FileResult, recording: Recording, options: FileOptions, warnings: list[str]) -> FileResult:
    chosen = choose_stretches(recording, options, result.block.scan or 0.0, warnings)
    best = chosen[0]
    whole = [best.record]
    parts = [whole, *([each.record] for each in chosen[1:])]
    if len(chosen) == 1:
        parts = [[grid.part(best.record, span)] for span in halves([best.moves])]
    varied = _varied([best], options)
    found = Modeller(recording.interval).model(whole, parts, options.method, varied, warnings)
    _require_trust(found, best.record, recording, options, warnings)
    used = tuple((max(float(each.record.time[0]), 0.0), float(each.record.time[-1])) for each in chosen)
    notes = ("The load changed during the record. The fit allowed for it.",) * bool(found.load_times)
    return replace(result, models=(found.model,), stretches=used, notes=notes)


def _several(result: FileResult, recording: Recording, options: FileOptions, warnings: list[str]) -> FileResult:
    spans = usable(recording, options, warnings)
    if not spans:
        raise Refusal("No stretch is long enough between the bad values and the gaps. Export a cleaner period.")
    rows = max(spans, key=lambda rows: (int(np.count_nonzero(np.ptp(recording.op[:, rows], axis=1))), int(rows.sum())))
    scan, inputs, outputs = result.block.scan or 0.0, range(len(recording.op)), range(len(recording.pv))
    loops = [record_of(recording, rows, scan, min(n, outputs[-1]), n) for n in inputs]
    moved = [Stretch(record, outside_moves(record, None)) for record in loops]
    for name, stretch in zip(recording.columns["op"], moved, strict=True):
        if not stretch.moves.any():
            cause = "only answers its PV, which is pure feedback" if np.ptp(stretch.record.op) else "never moves"
            raise Refusal(f"There is no excitation from {name!r}: it {cause}. Leave it out, or move it or its SP.")
    models, varied = [], _varied(moved, options)
    for pv in outputs:
        whole = [record_of(recording, rows, scan, pv, op) for op in inputs]
        parts = [[grid.part(record, span) for record in whole] for span in halves([each.moves for each in moved])]
        found = Modeller(recording.interval, pv).model(whole, parts, options.method, varied, warnings)
        if not found.clear or found.model.plants[pv] is None:
            pair = f"{recording.columns['op'][pv]!r} has no clear effect on {recording.columns['pv'][pv]!r}"
            raise Refusal(f"{pair}. Give --op and --pv in the order in which they pair, or record larger moves.")
        _require_trust(found, whole[pv], recording, options, warnings)
        models.append(found.model)
    warnings[:] = dict.fromkeys(warnings)
    return replace(result, models=tuple(models), stretches=((float(loops[0].time[0]), float(loops[0].time[-1])),))


def _varied(stretches: list[Stretch], options: FileOptions) -> bool:
    closed = any(follows_pv(each.record.pv - np.nan_to_num(each.record.sp), each.record.op) for each in stretches)
    if closed and options.method == "subspace":
        raise Refusal("The loop was closed, and feedback biases the subspace method. Leave out --method.")
    return not closed and all(np.count_nonzero(each.moves) >= VARIED for each in stretches)


def _require_trust(
    found: Found, record: Record, recording: Recording, options: FileOptions, warnings: list[str]
) -> None:
    fitted = found.model.fitted
    if not found.clear or fitted.drive < 0.3 * fitted.error:
        steady = options.op_before is None and np.ptp(record.op) < 0.1 * np.abs(record.op).max()
        raise Refusal(
            "No model explains how PV followed OP: there is too little excitation against the noise and the loads, or "
            "these are not one loop's columns. Record larger moves, and check --op and --pv."
            + f" {STATE_EARLIER_OP}"
            * bool(steady)
        )
    low, high = op_range_of(recording, options)
    if found.friction and found.friction.band > 0.1 * STICKS * (high - low):
        finding = f"The valve sticks: it ignores OP until OP is about {found.friction.band:.2g} away from it."
        if found.friction.band > max(STICKS * (high - low), 0.05 * float(np.ptp(np.quantile(record.op, [0.05, 0.95])))):
            raise Refusal(f"{finding} New gains would not cure stiction. {REPAIR}")
        warnings.append(f"{finding} The model is of the plant behind it; have the valve looked at.")
    poles = [abs(pole) for plant in found.model.plants if plant for pole in plant.poles.tolist() if pole]
    if poles and min(poles) * (record.time[-1] - record.time[0]) < 2:
        warnings.append("The record is too short for PV to settle, so the model's slowest lag and gain are a guess.")
    if found.model.explained < 0.8:
        warnings.append(f"The model accounts for only {max(found.model.explained, 0):.0%} of the variation in PV.")


def _notes(result: FileResult, options: FileOptions) -> tuple[str, ...]:
    notes = []
    if options.scan is None:
        notes.append(f"The gains are for a block that runs every {result.block.scan:g} s. Give another with --scan.")
    plant = result.models[0].plants[0]
    point = ultimate(plant, options.scan) if plant and options.scan and options.scan < 0.9 * result.interval else None
    if point and point.tu < 4 * result.interval:
        raise Refusal(
            f"The rows are {result.interval:g} s apart, too far to show the lags that matter at a scan of "
            f"{options.scan:g} s. Record faster, or leave out --scan for gentle gains that suit these rows."
        )
    if result.models[0].left_out is None:
        notes.append("No part could be left out to test the model on, as the record holds too few moves.")
    return tuple(notes)
