"""From a file's models to certified gains, as they would be typed into the block."""

from dataclasses import replace
from typing import Any

import numpy as np

from autotuner.analysis.certificate import certify
from autotuner.analysis.coupled.certificate import certify_coupled
from autotuner.design.coupled.tuning import design_coupled
from autotuner.design.result import Unreachable
from autotuner.design.tuning import design
from autotuner.errors import Refusal
from autotuner.experiments.conclusion import COSTLY_DOUBT
from autotuner.loop.dialect.registers import Registers
from autotuner.model.gains import Gains
from autotuner.runs.recorded.modelling import CLOSE
from autotuner.runs.recorded.result import FileResult

DIGITS = 4
BUSY = 0.05  # of the OP range
LARGER_TEST = "Record larger or more moves, at a calmer time."


def with_gains(result: FileResult, pv_span: float, op_span: float) -> FileResult:
    """Raises Refusal if no gains can be trusted."""
    result = _single(result) if len(result.models) == 1 else _group(result)
    dialect, notes = result.dialect, list(result.notes)
    gains, settings = [], []
    for wanted in result.loop_gains:
        registers = Registers(dialect, pv_span, op_span, -1 if wanted.kp < 0 else 1, max(1.0, op_span / 100))
        settings.append({role: float(f"{value:.{DIGITS}g}") for role, value in registers.raw(wanted).items()})
        gains.append(registers.gains(settings[-1]))
        if dialect.action == "switch":
            switch, way = (
                (dialect.action_positive, "rises") if wanted.kp > 0 else (1 - dialect.action_positive, "falls")
            )
            notes.append(f"The block's action switch must be {switch}, for PV that {way} as OP rises.")
    result = _certified(replace(result, loop_settings=tuple(settings), notes=tuple(notes)), tuple(gains))
    assert result.certificate
    if not result.certificate.passed:
        raise Refusal(f"No gains pass the certificate: {'; '.join(result.certificate.reasons)}. {LARGER_TEST}")
    noise = float(np.max(np.array(result.certificate.op_noise, float)))
    if noise > BUSY * op_span and result.goal.op_noise is None:
        busy = (
            f"Sensor noise will move OP by about ±{noise:.2g}. For a calmer valve, give --op-noise or --structure pi."
        )
        result = replace(result, warnings=(*result.warnings, busy))
    return replace(result, status="proposed")


def _single(result: FileResult) -> FileResult:
    estimate = result.models[0].estimate()
    sure = design(estimate.plant, result.block, result.goal, noise=estimate.noise)
    try:
        safe = design(estimate.plant, result.block, result.goal, noise=estimate.noise, plausible=estimate.plausible)
    except Unreachable as error:
        raise Refusal(f"The record leaves the model too uncertain for the goal. {error}") from None
    cost = safe.iae / sure.iae
    # A close fit with next to no dead time promises so much that any doubt costs dearly, and yet it is good data.
    if cost > COSTLY_DOUBT and estimate.explained < CLOSE:
        raise Refusal(f"The record leaves the model too uncertain for gains that can be trusted. {LARGER_TEST}")
    warnings = result.warnings + safe.notes
    if cost > 1.25:
        cautious = f"The model is uncertain, so the gains are cautious: a load may cause {cost - 1:.0%} more error"
        warnings += (f"{cautious} than it need. {LARGER_TEST}",)
    return replace(result, loop_gains=(safe.gains,), block=safe.applied_to(result.block), warnings=warnings)


def _uncertainty(result: FileResult) -> dict[str, Any]:
    models = result.models
    draws = range(max(len(model.plausible) for model in models))
    rows = (tuple(model.plausible[n % len(model.plausible)] for model in models) for n in draws)
    return {
        "noises": [model.noise for model in models],
        "plausible": [replace(result.group, rows=each) for each in rows],
    }


def _group(result: FileResult) -> FileResult:
    size = len(result.models)
    try:
        found = design_coupled(result.group, [result.block] * size, [result.goal] * size, **_uncertainty(result))
    except Unreachable as error:
        alone = "For one loop with the others in manual, give one --pv, with its own --op before the others."
        raise Refusal(f"{error} Let each move settle. {alone}") from None
    return replace(result, loop_gains=tuple(found.gains), warnings=result.warnings + tuple(found.notes))


def _certified(result: FileResult, gains: tuple[Gains, ...]) -> FileResult:
    size, block, goal = len(gains), result.block, result.goal
    if size > 1:
        coupled = certify_coupled(result.group, gains, [block] * size, [goal] * size, **_uncertainty(result))
        return replace(result, loop_gains=gains, certificate=coupled, warnings=result.warnings + coupled.warnings)
    estimate = result.models[0].estimate()
    certificate = certify(estimate.plant, gains[0], block, goal, noise=estimate.noise, plausible=estimate.plausible)
    return replace(result, loop_gains=gains, certificate=certificate)
