"""Record in, model and uncertainty out.

Every sample counts: the initial state and the loads are unknowns of the fit, so no steady start or steady cycle is
waited for. The noise is modelled too, which keeps the fit unbiased under feedback (Ljung's prediction-error method).
"""

from dataclasses import dataclass, replace

import numpy as np

from autotuner.errors import Refusal
from autotuner.identify import grid, kernels
from autotuner.identify.candidates import Candidate, best, outline_of, placed, survey
from autotuner.identify.disturbances import explain, revised, runners_up, total_score
from autotuner.identify.regression import Disturbance, Friction, Regression, deviance
from autotuner.identify.structures import FIRST_ORDER, SECOND_ORDER, STRUCTURES, describe
from autotuner.identify.trace import Trace, scatter, trace_of
from autotuner.identify.uncertainty import plausible_plants
from autotuner.model.arrays import Floats
from autotuner.model.estimate import Estimate, Noise
from autotuner.model.plant import Plant
from autotuner.model.record import Record

FEWEST_SAMPLES = 24
CLEAR_EVIDENCE = 80.0
OUTGROWN = 2.5  # a seed from a far quicker start of the record is no guide
HOPELESS = 60.0  # a structure this far behind after a few steps gets no more


@dataclass(frozen=True, eq=False)
class Fit:
    estimate: Estimate
    residual: Floats
    """Measured less modelled PV, at each sample. NaN outside the stretch that was fitted, in a very long record."""
    evidence: float
    """Deviance that OP explains. Chance gives about 20; see CLEAR_EVIDENCE."""
    load_times: tuple[float, ...]
    wandering: bool
    friction: Friction | None
    """Play found between OP and the valve. The model is of the plant behind it."""
    first_order: Plant
    """The best first-order or integrating model, for the tuning rules that want one."""
    seed: "Seed"

    @property
    def calm(self) -> bool:
        """The plant was at rest to begin with, and no load moved it."""
        return self.seed.disturbance.settled and not (self.load_times or self.wandering)


@dataclass(frozen=True)
class Seed:
    """Lets the next fit of a growing record start where this one ended."""

    step: float
    stride_needed: int
    scale: float
    disturbance: Disturbance
    parameters: dict[str, tuple[float, ...]]


def identify(
    record: Record,
    scan: float,
    seed: Seed | None = None,
    *,
    stride: int | None = None,
    sign: float = 0.0,
    held_by: float = 0.0,
    at_rest: bool = False,
    low_order: bool = False,
) -> Fit:
    """`sign` is that which the process gain is expected to have, and `held_by` a kp that was holding the loop. Clear
    data overrule both.

    `stride` fixes the grid, in scans. `at_rest` and `low_order` are for plain step and sine tests: see `Trace`.
    """
    if len(record.time) < FEWEST_SAMPLES:
        raise Refusal(f"Only {len(record.time)} samples were recorded, and a model needs {FEWEST_SAMPLES} or more.")
    if not np.ptp(record.op):
        raise Refusal("OP never moved, so the record says nothing about the plant. Move OP or SP while recording.")
    if not np.ptp(record.pv):
        raise Refusal("OP has no effect on PV, which never moved. Check the PV tag, the transmitter and the valve.")
    span = slice(0, len(record.time))
    if seed and not stride:
        stride = max(round(seed.step / scan), min(grid.coarsest_stride(record, scan), seed.stride_needed))
    elif not stride:
        stride, seed = _zoom(record, scan, sign)
        span = grid.liveliest(record, grid.MOST_CELLS * stride * scan)
    trace = trace_of(grid.part(record, span), scan, stride, sign)
    trace = replace(trace, held_by=held_by, at_rest=at_rest, low_order=low_order)
    return _summary(record, span, _compete(trace, seed if seed and seed.step == trace.step else None), scan)


def _zoom(record: Record, scan: float, sign: float) -> tuple[int, Seed | None]:
    """Look at ever shorter stretches of a long record, on ever finer grids, until the plant is resolved."""
    stride = grid.coarsest_stride(record, scan)
    if grid.cells(record, scan) < 2 * grid.SEARCH_CELLS:
        return 1, None
    while True:
        stretch = grid.part(record, grid.liveliest(record, grid.SEARCH_CELLS * stride * scan))
        fit = identify(stretch, scan, stride=stride, sign=sign)
        if stride == 1 or (fit.evidence > CLEAR_EVIDENCE and fit.seed.stride_needed >= stride):
            # Load times are counted from the start of a stretch, so they do not carry over.
            return stride, replace(fit.seed, disturbance=replace(fit.seed.disturbance, loads=(), settled=False))
        stride = max(stride // 8, min(stride // 2, fit.seed.stride_needed))


def _compete(trace: Trace, seed: Seed | None) -> list[Candidate]:
    """All structures, fitted under the account of the disturbances that suits the best of them."""
    scale = _time_scale(trace)
    if seed and scale > OUTGROWN * seed.scale:
        seed = None
    scale = seed.scale if seed else scale
    regression = Regression(trace, seed.disturbance if seed else Disturbance())
    known = [
        placed(regression, structure, scale, np.array(seed.parameters[structure.name]))
        for structure in STRUCTURES
        if seed
    ]
    field = _fit_all(regression, scale, known, afresh=True)
    for attempt in range(3):
        leader = revised(best(field))
        explained = explain(leader)
        plain = best([c for c in field if c.structure is SECOND_ORDER])
        if attempt == 0 and len(leader.own) > len(plain.own):
            # An elaborate structure may be leading only because it mimics a load.
            explained = min(explained, explain(plain), key=total_score)
        if (
            explained.regression.disturbance.settled == leader.regression.disturbance.settled
            and abs(total_score(explained) - total_score(leader)) < 4.0
        ):
            break
        afresh = total_score(explained) < total_score(leader) - 60.0
        field = _fit_all(
            explained.regression, scale, [explained, *(c.under(explained.regression) for c in field)], afresh
        )
    return field


def _fit_all(regression: Regression, scale: float, known: list[Candidate], afresh: bool) -> list[Candidate]:
    simple = [c.polished(8) for c in known if c.structure in (FIRST_ORDER, SECOND_ORDER)]
    if afresh:
        simple += survey(regression, scale)
    outlines = [outline_of(best([c for c in simple if c.structure is s])) for s in (FIRST_ORDER, SECOND_ORDER)]
    field = []
    for structure in (FIRST_ORDER, SECOND_ORDER) if regression.trace.low_order else STRUCTURES:
        starts = [c for c in (*simple, *known) if c.structure is structure]
        if afresh:
            starts += [placed(regression, structure, scale, own) for o in outlines for own in structure.starts(o)]
        field.append(best(starts).polished(6))
    leading = best(field).score
    return [c.polished() if c.score < leading + HOPELESS else c for c in field]


def _time_scale(trace: Trace) -> float:
    """1/omega of the excitation in grid steps: the lag at which OP has lost about half its likeness to itself."""
    op = trace.op - trace.op.mean()
    spectrum = np.abs(np.fft.rfft(op, 2 * len(op))) ** 2
    likeness = np.fft.irfft(spectrum)[: len(op)]
    return max(1.5 * float(np.argmax(likeness < 0.5 * likeness[0])), 2.0)


def _summary(record: Record, span: slice, field: list[Candidate], scan: float) -> Fit:
    winner = revised(best(field))
    regression, trace = winner.regression, winner.regression.trace
    disturbance = regression.disturbance
    everywhere = regression.errors(winner.shape)
    errors = everywhere[trace.good]
    estimate = Estimate(
        winner.plant,
        plausible_plants([*field, *runners_up(winner)]),
        noise_of(errors, disturbance, trace.step),
        describe(winner.plant),
        max(0.0, 1.0 - float(errors.var() / regression.pv.var())),
    )
    residual = np.full(len(record.time), np.nan)
    modelled = np.interp((record.time[span] - trace.start) / trace.step, trace.at, trace.pv - everywhere)
    residual[span] = record.pv[span] - trace.pv_base - modelled
    # A coarse grid averages noise away, but the PLC's block sees all of it.
    sigma = max(estimate.noise.sigma, scatter(np.diff(residual[span])) / 2**0.5)
    estimate = replace(estimate, noise=replace(estimate.noise, sigma=sigma))
    parameters = {candidate.structure.name: tuple(candidate.own.tolist()) for candidate in field}
    return Fit(
        estimate,
        residual,
        _evidence(winner),
        tuple(sorted(trace.start + trace.step * time for time in disturbance.loads)),
        bool(disturbance.wander),
        disturbance.friction,
        best([c for c in field if c.structure is FIRST_ORDER]).plant,
        Seed(trace.step, grid.finest_needed(winner.plant, scan), winner.scale, disturbance, parameters),
    )


def noise_of(errors: Floats, disturbance: Disturbance, step: float) -> Noise:
    fast = replace(disturbance, colour=Disturbance().colour).whiten((errors - errors[0])[None])[0]
    likeness = float(np.clip(np.corrcoef(fast[1:], fast[:-1])[0, 1], 1e-9, 0.99)) if any(disturbance.colour) else 0.0
    return Noise(scatter(fast), -step / float(np.log(likeness)) if likeness else 0.0)


def _evidence(winner: Candidate) -> float:
    solution = winner.solution
    target = winner.regression.disturbance.whiten(winner.regression.pv[None])[0]
    if winner.shape.unstable_pole:
        mirrored = kernels.all_pass(winner.regression.at, winner.regression.pv, winner.shape.unstable_pole)
        target = winner.regression.disturbance.whiten(mirrored[None])[0]
    from_op = solution.basis[-1]
    return deviance(solution.residual + (from_op @ target) * from_op) - solution.misfit
