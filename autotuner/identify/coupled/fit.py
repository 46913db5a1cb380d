"""One PV from several inputs. Each input has its own structure and dead time, or no effect.

Like the fit for one input, this is a prediction-error method. It needs no steady start, and the loops may be closed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autotuner.errors import Refusal
from autotuner.identify import grid
from autotuner.identify.coupled.blend import Blend, Path
from autotuner.identify.coupled.disturbances import Account, explain
from autotuner.identify.coupled.search import Bank, closely, roughly
from autotuner.identify.coupled.uncertainty import plausible_blends
from autotuner.identify.fit import FEWEST_SAMPLES, noise_of
from autotuner.identify.regression import Disturbance, Friction, deviance
from autotuner.identify.structures import STRUCTURES, describe, plant_of
from autotuner.identify.trace import Trace, cell_means, scatter, trace_of
from autotuner.model.arrays import Floats
from autotuner.model.estimate import Estimate, Noise
from autotuner.model.plant import Plant
from autotuner.model.record import Record

MOST_INPUTS = 8
MOST_CELLS = 16_000
IN_STEP = 1e-4  # the share of an input's variance that must be its own
SETTLED = 10.0  # a sweep that gains less deviance than this is the last
MOST_SWEEPS = 5
Rivals = dict[int, list[Blend]]


@dataclass(frozen=True)
class BlendSeed:
    """Lets the next fit of a growing record start where this one ended."""

    step: float
    disturbance: Disturbance
    paths: tuple[tuple[int, str, float, tuple[float, ...]], ...]
    """Input, structure, time scale and parameters."""


@dataclass(frozen=True, eq=False)
class BlendFit:
    plants: tuple[Plant | None, ...]
    """From each input. None where the record shows no effect."""
    plausible: tuple[tuple[Plant, ...], ...]
    evidence: tuple[float, ...]
    """Deviance that each input explains beyond all the others."""
    noise: Noise
    explained: float
    residual: Floats
    load_times: tuple[float, ...]
    wandering: bool
    friction: Friction | None
    """Of the valve of the loop's own input."""
    seed: BlendSeed

    def estimate(self, source: int) -> Estimate | None:
        """The plant from one input, with the others held still."""
        plant, draws = self.plants[source], tuple(row[source] for row in self.plausible)
        return Estimate(plant, draws, self.noise, describe(plant), self.explained) if plant else None


def identify_blend(
    records: Sequence[Record],
    scan: float,
    *,
    own: int = 0,
    seed: BlendSeed | None = None,
    stride: int | None = None,
    at_rest: bool = False,
) -> BlendFit:
    """The output is the PV of `records[own]`. The inputs are the OPs of all the records, which share a clock."""
    output = records[own]
    _require_information(records, output)
    coarsest = grid.coarsest_stride(output, scan)
    account, rivals = _search(_start(_traces(records, own, scan, stride or coarsest, at_rest), own, seed))
    if not stride and (path := account.path(own)):
        gain = float(account.blend.coefficients[account.paths.index(path)][-1])
        needed = grid.finest_needed(plant_of(path.shape, gain, coarsest * scan), scan)
        finer = max(2 * needed, int(grid.cells(output, scan) / MOST_CELLS) + 1)
        if finer < coarsest:
            account, rivals = _search(_start(_traces(records, own, scan, finer, at_rest), own, _seed(account)))
    return _summary(output, account, rivals)


def _require_information(records: Sequence[Record], output: Record) -> None:
    fewest = FEWEST_SAMPLES * len(records)
    if len(records) > MOST_INPUTS:
        raise Refusal(f"There are {len(records)} inputs, and a fit takes up to {MOST_INPUTS}. Leave out the weakest.")
    if len(output.time) < fewest:
        raise Refusal(f"Only {len(output.time)} samples were recorded, and {len(records)} inputs need {fewest}.")
    if not np.ptp(output.pv):
        raise Refusal("No input has an effect on PV, which never moved. Check the PV tag and the transmitter.")
    for number, record in enumerate(records, 1):
        if not np.ptp(record.op):
            raise Refusal(f"Input {number} never moved, so the record says nothing about it. Leave it out, or move it.")


def _traces(records: Sequence[Record], own: int, scan: float, stride: int, at_rest: bool) -> list[Trace]:
    base = replace(trace_of(records[own], scan, stride), at_rest=at_rest)
    ops = [cell_means((r.op_time - base.start) / base.step, r.op - r.op[0], len(base.op)) for r in records]
    if len(ops) > 1 and (not np.ptp(ops, axis=1).all() or np.linalg.eigvalsh(np.corrcoef(ops))[0] < IN_STEP):
        raise Refusal("The inputs only moved in step, so their effects cannot be told apart. Move them one at a time.")
    return [replace(base, op=op) for op in ops]


def _start(traces: list[Trace], own: int, seed: BlendSeed | None) -> Account:
    step = traces[0].step
    account = Account.of(traces, own, seed.disturbance if seed and seed.step == step else Disturbance(settled=True))
    if seed is None:
        return account
    structures = {structure.name: structure for structure in STRUCTURES}
    paths = (
        Path(account.regressions[source], structures[name], scale * seed.step / step, np.array(raw), source)
        for source, name, scale, raw in seed.paths
    )
    return replace(account, paths=tuple(path.within_limits() for path in paths)).polished(5)


def _search(account: Account) -> tuple[Account, Rivals]:
    """Structures come before disturbances, since wander can pass for a path that is missing or wrong."""
    if not account.paths:
        account = _sweep(account, None)
    rivals: Rivals = {}
    for _ in range(MOST_SWEEPS):
        before = account.score
        account = explain(_sweep(account, rivals))
        if account.score > before - SETTLED:
            break
    disturbance = account.disturbance
    if len(account.paths) < len(account.traces) and (disturbance.wander or sum(disturbance.colour) > 0.8):
        white = replace(disturbance, colour=Disturbance().colour, wander=0, corner=0.0)
        others: Rivals = {}
        second = explain(_sweep(explain(_sweep(account.under(white), None)), others))
        if second.score < account.score - 1.0:
            return second, others
    return account, rivals


def _sweep(account: Account, rivals: Rivals | None) -> Account:
    """Refit each path in turn. With `rivals` to fill, every structure competes."""
    for source in sorted(range(len(account.traces)), key=lambda source: source != account.own):
        bank, backdrop = Bank(account.regressions[source], source), account.blend.around(account.regression, source)
        paths = roughly(bank, backdrop, account.path(source))[0].paths
        if paths and rivals is not None:
            own = account.path(account.own)
            rivals[source] = closely(bank, backdrop, paths[0], source != account.own and bool(own and own.integrates))
            paths = rivals[source][0].paths
        account = account.with_paths(source, paths)
    return account.polished()


def _summary(output: Record, account: Account, rivals: Rivals) -> BlendFit:
    regression, blend, errors = account.regression, account.blend, account.errors
    trace, sources = regression.trace, range(len(account.traces))
    plants = {
        path.source: plant_of(path.shape, float(weights[-1]), trace.step)
        for path, weights in zip(blend.paths, blend.coefficients, strict=True)
    }
    modelled = np.interp((output.time - trace.start) / trace.step, trace.at, trace.pv - errors)
    residual = output.pv - trace.pv_base - modelled
    noise = noise_of(errors[trace.good], account.disturbance, trace.step)
    return BlendFit(
        tuple(plants.get(source) for source in sources),
        plausible_blends(account, rivals),
        tuple(
            deviance(blend.around(regression, j).left) - blend.solution.misfit if j in plants else 0.0 for j in sources
        ),
        replace(noise, sigma=max(noise.sigma, scatter(np.diff(residual)) / 2**0.5)),  # a coarse grid hides noise
        max(0.0, 1.0 - float(errors[trace.good].var() / regression.pv.var())),
        residual,
        tuple(sorted(trace.start + trace.step * float(time) for path in account.paths for time in path.loads)),
        bool(account.disturbance.wander),
        account.disturbance.friction,
        _seed(account),
    )


def _seed(account: Account) -> BlendSeed:
    paths = tuple((path.source, path.structure.name, path.scale, tuple(path.raw.tolist())) for path in account.paths)
    return BlendSeed(account.regression.trace.step, account.disturbance, paths)
