"""Compares what a block did in automatic with what its dialect and gains say that it should have done.

The configured gains get every benefit of the doubt: some tolerance, an unknown filter on PV or on the derivative, and
OP read a scan early or late. They are rejected only if other gains explain OP well, and ten times better than all that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import lsq_linear

from autotuner.errors import Refusal
from autotuner.loop.config_loop import LoopConfig
from autotuner.loop.dialect.evidence import Stretch, regression, stretches
from autotuner.loop.dialect.registers import Raw
from autotuner.model.arrays import Floats
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.record import Record

EVIDENT = 10.0
TOLERANCE = (1.3, 2.0, 3.0)
"""Factors by which kp, ki and kd may be off."""
_WIDTHS = (1, 2, 4, 8, 16, 32)
_FILTERS = 0.25 * 1.45 ** np.arange(18)
"""In samples."""
_FEWEST_MOVES = 10
_UNITS = {"ms": "milliseconds", "s": "seconds", "min": "minutes"}


@dataclass(frozen=True)
class Audit:
    verdict: Literal["agrees", "cannot_tell", "disagrees"]
    reason: str


@dataclass(frozen=True, eq=False)
class _Fit:
    """Free gains (kp, ki, kd), fitted under one guess at the filters and the lag."""

    terms: Floats
    moves: Floats
    gains: Floats
    misfit: float
    doubt: float
    """The misfit, and what rounding and the guess could hide."""
    blur: float
    """Seconds by which PV may be misplaced, which looks like derivative action."""
    smooth: bool
    """Wrong gains can mimic a smooth transient closely, but not noise."""

    def allows(self, gains: Floats, bound: float) -> bool:
        # In a transient the terms nearly cancel, so a small flaw in one, such as a deadband, looms large in OP.
        bound += 0.15**2 * float(np.sum((self.terms * gains) ** 2)) if self.smooth else 0.0
        return self.misfit < bound and self.misfit_near(gains, TOLERANCE) < bound

    def misfit_near(self, gains: Floats, tolerance: Sequence[float]) -> float:
        low, high = np.sort([gains / tolerance, gains * tolerance], axis=0)
        slack = abs(gains[0]) * self.blur
        low[2], high[2] = min(low[2], 0) - slack, max(high[2], 0) + slack
        sizes, size = np.linalg.norm(self.terms, axis=0) + 1e-300, np.linalg.norm(self.moves)
        bounds = (low * sizes / size - 1e-9, high * sizes / size + 1e-9)
        return float(2 * lsq_linear(self.terms / sizes, self.moves / size, bounds, method="bvls").cost * size**2)


def audit(loop: LoopConfig, raw: Raw, records: Sequence[Record]) -> Audit:
    """`records` were taken in automatic, while the registers held `raw`."""
    gains, found = loop.to_gains(raw), stretches(records, loop.op_range)
    configured, confirmed = _parallel(gains), False
    # Inside a deadband only the derivative acts.
    innocent = [configured, np.array([0.0, 0.0, gains.kd])] if gains.td else [configured]
    for width in _WIDTHS if found and gains.kp else ():
        fits = sorted(_fits(loop, gains, found, width), key=lambda fit: fit.misfit)
        best = min(fits, key=lambda fit: fit.doubt, default=None)
        if best is None or not _explains(best):
            continue
        if not any(fit.allows(each, EVIDENT * best.doubt) for each in innocent for fit in fits):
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


def _fits(loop: LoopConfig, gains: Gains, found: list[Stretch], width: int) -> Iterator[_Fit]:
    block, step = loop.block if gains.td else Block(), found[0].step
    d_filter = (gains.td / block.filter_ratio if block.filter_ratio else 0) + (block.filter_time if gains.td else 0)
    guesses = [(0.0, d_filter), *((lag, d_filter) for lag in _FILTERS * step)]
    guesses += [(0.0, lag) for lag in (0.0, *_FILTERS * step)] if gains.td else []
    pv_grain = max(stretch.pv_resolution for stretch in found)
    op_grain = max(stretch.op_resolution for stretch in found)
    # The block may see a finer PV than its tag shows.
    rounding = (op_grain**2 + (pv_grain * gains.kp * (1 + gains.td / (d_filter + width * step))) ** 2) / 6
    for index, (pv_lag, d_lag) in enumerate(guesses):
        table = regression(found, block, pv_lag, d_lag, width)
        enough = table.spare >= _FEWEST_MOVES
        if not (enough or index):
            return
        solutions = np.linalg.lstsq(table.terms, table.moves, rcond=None)[0]
        for moves, solution in zip(table.moves.T, solutions.T, strict=True):
            if power := float(moves @ moves):
                misfit = float(np.sum((moves - table.terms @ solution) ** 2))
                smooth = bool(moves[1:] @ moves[:-1] > 0.3 * power)
                mimicry = 0.05 if index else 0.03 if smooth or width > 1 else 0.0003
                doubt = max(misfit, rounding * len(moves)) + mimicry**2 * table.power if enough else np.inf
                yield _Fit(table.terms, moves, solution, misfit, doubt, step, smooth)


def _explains(fit: _Fit) -> bool:
    """A few moves prove nothing: one sample out of step would be enough to mislead."""
    clear = np.abs(fit.moves) > 2 * np.sqrt(fit.misfit / len(fit.moves)) + 0.01 * np.abs(fit.moves).max()
    return bool(fit.misfit < 0.2 * (fit.moves @ fit.moves) and clear.sum() >= _FEWEST_MOVES / 2)


def _pins_down(fit: _Fit, configured: Floats) -> bool:
    """Whether the configured gains fit, and a gross error in kp or ki would not have."""
    errors = [(3, 3, 3), (1 / 3, 1 / 3, 1 / 3)] + ([(1, 20, 1), (1, 1 / 20, 1)] if configured[1] else [])
    near = (1.1, 1.1, 3.0)
    fitted = max(fit.misfit_near(configured, near), fit.doubt)
    return fitted < 2 * fit.doubt and all(fit.misfit_near(configured * off, near) > 3 * fitted for off in errors)


def _complaint(loop: LoopConfig, raw: Raw, best: _Fit) -> str:
    scored = [(best.misfit_near(_parallel(gains), (1.1, 1.2, 3.0)), cause) for cause, gains in _misreadings(loop, raw)]
    likely = [cause for misfit, cause in sorted(scored) if misfit < 2 * best.doubt]
    opening = f"The block does not compute what the dialect {loop.dialect.name} says"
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
