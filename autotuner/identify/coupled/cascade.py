"""Both plants of a cascade from one record of each loop, and how the outer OP reaches the inner SP.

The inner plant runs from the inner OP to the inner PV, and the outer one from there to the outer PV. Neither depends
on the gains, so the loops may be closed (Crowe, 2004).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from autotuner.errors import Refusal
from autotuner.identify.coupled.group import CoupledFit
from autotuner.identify.coupled.uncertainty import DRAWS
from autotuner.identify.fit import Fit, Seed, identify
from autotuner.model.coupled import Cascade
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.plant import Plant
from autotuner.model.record import Record

FOLLOWS = 0.6  # the share of the inner SP's variance that the outer OP must explain
LONGEST_HANDOVER = 8  # scans of the slower loop


def identify_cascade(
    records: Sequence[Record],
    scans: Sequence[float],
    names: tuple[str, ...],
    present: Sequence[float],
    before: CoupledFit | None = None,
) -> CoupledFit:
    """`present` has the kp of each loop. Clear data overrule what they imply."""
    inner, outer = records
    scale, handover = hand_over(records, scans, names)
    seeds = [seed for seed in before.seeds if isinstance(seed, Seed)] if before else [None, None]
    inner_kp, outer_kp = present[0], present[1] * scale
    first = identify(inner, scans[0], seeds[0], sign=float(np.sign(inner_kp)), held_by=inner_kp)
    driven = _driven_by(inner, first, outer)
    second = identify(driven, scans[1], seeds[1], sign=float(np.sign(outer_kp)), held_by=outer_kp)

    def cascade(inner_plant: Plant, outer_plant: Plant) -> Cascade:
        return Cascade(inner_plant, replace(outer_plant, delay=max(outer_plant.delay + handover, 0.0)), scale, names)

    # Draws come in opposite pairs and in order of structure, so one of each pair is taken, and they are mixed.
    inners, outers = (fit.estimate.plausible[:: len(fit.estimate.plausible) // DRAWS] for fit in (first, second))
    order = np.random.default_rng(1).permutation(len(outers))
    estimate = CoupledEstimate(
        cascade(first.estimate.plant, second.estimate.plant),
        tuple(cascade(plant, outers[other]) for plant, other in zip(inners, order, strict=True)),
        (first.estimate.noise, second.estimate.noise),
        (first.estimate.explained, second.estimate.explained),
    )
    loaded = any(fit.load_times or fit.wandering for fit in (first, second))
    return CoupledFit(
        estimate, (first.evidence, second.evidence), (first.friction, None), loaded, (first.seed, second.seed)
    )


def hand_over(records: Sequence[Record], scans: Sequence[float], names: tuple[str, ...]) -> tuple[float, float]:
    """Units of the inner SP for one of the outer OP, and how much later it is seen. Both are measured.

    The delay may be negative, as the two loops are read at different points of their scans. The fit of the outer
    plant holds the same offset with the other sign.
    """
    (inner, outer), quick, slow = records, min(scans), max(scans)
    time, sp = inner.time[-4000:], inner.sp[-4000:] - inner.sp[-4000:].mean()
    delays = np.arange(-slow - quick, LONGEST_HANDOVER * slow, max(quick / 4, slow / 40)) + quick / 8
    scales, left = np.zeros(len(delays)), np.zeros(len(delays))
    for k, delay in enumerate(delays):
        op = outer.op[np.maximum(np.searchsorted(outer.time, time - delay, side="right") - 1, 0)]
        op = op - op.mean()
        scales[k] = op @ sp / (op @ op + 1e-300)
        left[k] = ((sp - scales[k] * op) ** 2).sum()
    if left.min() >= (1 - FOLLOWS) * (sp @ sp):
        raise Refusal(
            f"The SP of {names[0]} does not follow the OP of {names[1]}, so they are not running as a cascade. Check "
            "that inner and outer are not swapped, and that the inner sp tag is the setpoint that the block works to."
        )
    # Any delay within one scan looks the same, and the true one is the longest of them.
    alike = left <= 1.2 * left.min() + 1e-9 * (sp @ sp)
    return float(scales[left.argmin()]), float(delays[alike].mean() + quick / 2)


def _driven_by(inner: Record, fit: Fit, outer: Record) -> Record:
    """The outer loop's record, with the mean of the inner PV from each sample to the next in place of OP.

    That PV is the modelled one. Noise on an input would pass for a signal that the outer plant ignores, and so bias it.
    """
    pv = inner.pv - np.nan_to_num(fit.residual)
    edges = np.append(outer.time, 2 * outer.time[-1] - outer.time[-2])
    time = np.union1d(inner.time, edges)
    area = cumulative_trapezoid(np.interp(time, inner.time, pv), time, initial=0.0)
    return Record(outer.time, outer.pv, outer.sp, np.diff(np.interp(edges, time, area)) / np.diff(edges), outer.time)
