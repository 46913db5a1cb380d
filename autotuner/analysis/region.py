"""The joint changes of process gain and dead time that a loop survives (Segall 1993)."""

from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.margins import Margins, is_stable, margins
from autotuner.control.law import Controller
from autotuner.model.block import Block
from autotuner.model.plant import Plant


@dataclass(frozen=True)
class Slice:
    """With the process gain times `gain`, the seconds by which the dead time may grow and shrink. None: any amount."""

    gain: float
    delay_up: float | None
    delay_down: float | None


def _first_unstable(plant: Plant, gains: Controller, block: Block, changes: list[float]) -> float | None:
    def stable(change: float) -> bool:
        return is_stable(replace(plant, delay=max(0.0, plant.delay + change)), gains, block)

    good = 0.0
    for bad in changes:
        if not stable(bad):
            while abs(bad - good) > 1e-3 * max(abs(bad), abs(changes[0]) / 10):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if stable(middle) else (good, middle)
            return abs(good)
        good = bad
    return None


def delay_room(plant: Plant, gains: Controller, block: Block, found: Margins) -> tuple[float | None, float | None]:
    """How far the dead time of a stable loop may grow and shrink.

    In a sampled loop the crossovers can overstate that threefold, since part of a scan's dead time changes the gain
    too. There they only set the range, and the plant is sampled anew for each dead time that is tried.
    """
    down = found.delay_down if found.delay_down is not None and found.delay_down <= plant.delay else None
    if not block.scan:
        return found.delay, down
    scan = block.scan

    def tries(guess: float, direction: int) -> list[float]:
        near = guess + scan * np.array([-0.5, 0.0, 0.5, 1.0, 2.0])
        changes = np.concatenate((scan * np.arange(1, 4) / 4, guess * np.arange(1, 5) / 5, near))
        # The gain is highest at a whole number of scans, so a narrow band of instability lies around one.
        whole = np.round((plant.delay + direction * changes) / scan) * scan - plant.delay
        changes = np.minimum(np.concatenate((changes, direction * whole)), np.inf if direction > 0 else plant.delay)
        return [direction * float(change) for change in np.unique(changes[changes > 1e-6 * scan])]

    up = _first_unstable(plant, gains, block, tries(found.delay or 0.0, 1))
    less = _first_unstable(plant, gains, block, tries(down or plant.delay, -1))
    return found.delay if up is None else up, less


def region(plant: Plant, gains: Controller, block: Block, factors: list[float] | None = None) -> tuple[Slice, ...]:
    """Slices at those gain factors that the loop survives, by default across their whole range. Empty if unstable."""
    nominal = margins(plant, gains, block)
    if not nominal.stable:
        return ()
    low, high = nominal.gm_down or 0.0, nominal.gm or np.inf
    if factors is None:
        below = np.linspace(max(1.02 * low, 0.25), 1, 4)[:-1]
        factors = [*below[below < 1].tolist(), *np.geomspace(1, max(1.0, min(0.99 * high, 10.0)), 9).tolist()]
    slices = []
    for factor in dict.fromkeys(factors):
        changed = plant.scaled(gain=factor)
        if low < factor < high and (found := margins(changed, gains, block)).stable:
            slices.append(Slice(factor, *delay_room(changed, gains, block, found)))
    return tuple(slices)
