"""Compares what a block did in automatic with what its dialect and gains say that it should have done.

The configured gains get every benefit of the doubt: some tolerance, an unknown filter on PV or on the derivative, and
OP read a scan early or late. They are rejected only if other gains explain OP well, and ten times better than all that.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from autotuner.errors import Refusal
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.dialect.evidence import stretches
from autotuner.loop.dialect.fits import BlockFit, fits
from autotuner.loop.dialect.registers import Raw
from autotuner.model.arrays import Floats
from autotuner.model.gains import Gains
from autotuner.model.record import Record

EVIDENT = 10.0
TOLERANCE = (1.3, 2.0, 3.0)
"""Factors by which kp, ki and kd may be off."""
HARMLESS_FILTER = 1 / 8
"""Of the loop's period. A longer filter that the PV tag does not show makes the model wrong."""
_WIDTHS = (1, 2, 4, 8, 16, 32)
_UNITS = {"ms": "milliseconds", "s": "seconds", "min": "minutes"}


@dataclass(frozen=True)
class Audit:
    verdict: Literal["agrees", "cannot_tell", "disagrees"]
    reason: str


def audit(loop: LoopConfig, raw: Raw, records: Sequence[Record], period: float = math.inf) -> Audit:
    """`records` were taken in automatic, while the registers held `raw`. `period` is about the ultimate period."""
    gains, found = loop.to_gains(raw), stretches(records, loop.op_range)
    configured, confirmed = _parallel(gains), False
    # Inside a deadband only the derivative acts.
    innocent = [configured, np.array([0.0, 0.0, gains.kd])] if gains.td else [configured]
    for width in _WIDTHS if found and gains.kp else ():
        tried = sorted(fits(found, loop.block, gains, width), key=lambda fit: fit.doubt)
        if not tried or not (best := tried[0]).explains:
            continue
        harmless = [fit for fit in tried if fit.pv_filter <= max(HARMLESS_FILTER * period, 2 * fit.step)]
        bound, lenient = EVIDENT * best.doubt, not best.flawless
        if not any(fit.allows(each, TOLERANCE, bound, lenient) for each in innocent for fit in harmless):
            return Audit("disagrees", _complaint(loop, raw, best))
        confirmed = confirmed or _pins_down(best, configured)
    if confirmed:
        return Audit("agrees", f"The block's output follows the dialect {loop.dialect.name}.")
    return Audit(
        "cannot_tell",
        f"The loop moved too little in automatic to confirm the dialect {loop.dialect.name}. "
        "Compare its units with the block's manual.",
    )


def _parallel(gains: Gains) -> Floats:
    return np.array([gains.kp, gains.ki, gains.kd])


def _pins_down(fit: BlockFit, configured: Floats) -> bool:
    """Whether the configured gains fit, and a gross error in kp or ki would not have."""
    errors = [(3, 3, 3), (1 / 3, 1 / 3, 1 / 3)] + ([(1, 20, 1), (1, 1 / 20, 1)] if configured[1] else [])
    near = (1.1, 1.1, 3.0)
    fitted = max(fit.misfit_near(configured, near), fit.doubt)
    return fitted < 2 * fit.doubt and all(fit.misfit_near(configured * off, near) > 3 * fitted for off in errors)


def _complaint(loop: LoopConfig, raw: Raw, best: BlockFit) -> str:
    scored = [(best.misfit_near(_parallel(gains), (1.1, 1.2, 3.0)), cause) for cause, gains in _misreadings(loop, raw)]
    likely = [cause for misfit, cause in sorted(scored) if misfit < 2 * best.doubt]
    opening = f"The block does not compute what the dialect {loop.dialect.name} says"
    if best.pv_filter and best.allows(_parallel(loop.to_gains(raw)), TOLERANCE, 2 * best.doubt):
        return (
            f"The block seems to filter PV by about {best.pv_filter:.2g} s, which the pv tag does not show. "
            "Point the tag at the value that the block acts on, then run again."
        )
    if likely:
        return f"{opening}: it seems {', or '.join(likely[:2])}. Correct the dialect, then run again."
    kp, ki, _ = _parallel(loop.to_gains(raw))
    return (
        f"{opening}: it acts with a gain near {best.gains[0]:.2g} and an integral gain near {best.gains[1]:.2g}/s, "
        f"where its registers should mean {kp:.2g} and {ki:.2g}/s. Check the dialect, the ranges and the gains' tags."
    )


def _misreadings(loop: LoopConfig, raw: Raw) -> Iterator[tuple[str, Gains]]:
    """The usual mistakes, each with what the registers would mean if it had been made."""
    registers, dialect = loop.registers(raw), loop.dialect
    parallel = dialect.form == "parallel"
    changes: list[tuple[str, dict[str, object]]] = [
        (f"to count in {name}, not {_UNITS[dialect.time_unit]}", {"time_unit": unit, "derivative_unit": None})
        for unit, name in _UNITS.items()
    ]
    changes += [
        ("to take a proportional band, not a gain", {"proportional": "band"}),
        ("to take a gain, not a proportional band", {"proportional": "gain"}),
        ("to scale its gain by the spans of PV and OP", {"scaling": "span"}),
        ("to take its gain in the units of the tags, not of their spans", {"scaling": "units"}),
        ("to take a band in % of span, not a gain", {"proportional": "band", "scaling": "span"}),
        ("to take an integral rate, not a time", {"integral": "rate"}),
        ("to take an integral time, not a rate", {"integral": "time"}),
        (
            f"to run the {'ideal' if parallel else 'parallel'} form",
            {"form": "ideal", "integral": "time"} if parallel else {"form": "parallel", "integral": "rate"},
        ),
    ]
    gains = registers.gains(raw)
    yield "to act in the opposite direction", replace(gains, kp=-gains.kp)
    seen = {gains}
    for cause, change in changes:
        try:
            meant = replace(registers, dialect=dialect.model_copy(update=change)).gains(raw)
        except Refusal:
            continue
        if meant not in seen:
            seen.add(meant)
            yield cause, meant
