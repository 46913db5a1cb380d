"""The one test that gains must pass before they are written, and its result in plain words."""

import math
from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from autotuner.analysis.margins import Margins
from autotuner.analysis.region import delay_room
from autotuner.analysis.uncertainty import DRAWS_PER_EXCUSE
from autotuner.analysis.verdict import Verdict, judge
from autotuner.control.law import Controller
from autotuner.model.block import Block
from autotuner.model.estimate import NO_NOISE, Noise
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant

ROUNDING = 0.015
"""What rounding each gain by 1% can cost a design that sits on its bound: a peak of 1.43 passes for 1.4."""


class Certificate(BaseModel):
    """None stands for a figure without bound, or one that does not apply."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    passed: bool
    stable: bool
    """On the model, by an exact count of closed-loop poles."""
    reasons: tuple[str, ...]
    """Why it did not pass."""
    sentences: tuple[str, ...]
    gains: dict[str, float]
    margins: dict[str, float | None]
    peak_bound: float
    worst_peak: float | None
    """Over the model and its uncertainty. None if any of those loops is unstable."""
    op_noise: float | None
    gain_up: float | None = None
    gain_down: float | None = None
    """Factors on the process gain between which the loop is stable."""
    delay_up: float | None = None
    delay_down: float | None = None
    """Seconds by which the dead time may grow and shrink."""


def cautious(value: float, rounding: str = "down") -> str:
    """Two digits, or three just above 1, rounded so as never to promise more than there is."""
    if value <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) - (2 if 1 < value < 1.2 else 1))
    return f"{(math.floor if rounding == 'down' else math.ceil)(round(value / unit, 6)) * unit:g}"


def survives(found: Margins, delay_up: float | None, delay_down: float | None) -> list[str]:
    gain = f"grows {cautious(found.gm)} times" if found.gm else "grows by any factor"
    delay = "by any amount" if delay_up is None else f"by {cautious(delay_up)} s"
    sentences = [f"The loop stays stable if the process gain {gain} or the dead time {delay}."]
    if delay_up == 0:
        sentences = [f"The loop stays stable if the process gain {gain}, but the least added dead time upsets it."]
    if found.gm_down:
        sentences.append(
            f"It turns unstable if the process gain falls below {cautious(100 * found.gm_down, 'up')}% of the model's, "
            "as it may when the valve is on a limit."
        )
    if delay_down is not None:
        sentences.append(f"It turns unstable if the dead time shrinks by more than {cautious(delay_down)} s.")
    return sentences


def _peak_sentences(verdict: Verdict, goal: Goal, plausible: int) -> list[str]:
    sentences = [f"No disturbance is amplified more than {verdict.margins.peak:.2f} times (the bound is {goal.ms:g})."]
    if verdict.stated_peak is not None and math.isfinite(verdict.stated_peak):
        sentences.append(
            f"It is stable for every plant that was stated, with a peak of {verdict.stated_peak:.2f} at worst."
        )
    if verdict.plausible_peak is not None and math.isfinite(verdict.plausible_peak):
        counted = plausible - plausible // DRAWS_PER_EXCUSE
        sentences.append(
            f"It is stable on all {plausible} models that fit the data, and on {counted} of them the peak is at most "
            f"{verdict.plausible_peak:.2f}."
        )
    if math.isinf(verdict.op_noise):
        sentences.append("With no filter on the derivative, sensor noise moves OP without bound.")
    elif verdict.op_noise:
        sentences.append(f"Sensor noise moves OP by {verdict.op_noise:.2g} (standard deviation).")
    return sentences


def certify(
    plant: Plant,
    gains: Controller,
    block: Block,
    goal: Goal,
    *,
    noise: Noise = NO_NOISE,
    plausible: Sequence[Plant] = (),
    others: Sequence[Plant] = (),
) -> Certificate:
    """Judge `gains`, as the PLC's registers will hold them, in the equation that its block runs."""
    verdict = judge(plant, gains, block, goal, noise, plausible, others)
    found, reasons = verdict.margins, verdict.breaches(ROUNDING)
    worst = max(found.peak, verdict.stated_peak or 0.0, verdict.plausible_peak or 0.0)
    up = down = None
    sentences = ["The loop is unstable with these gains."]
    if found.stable:
        up, down = delay_room(plant, gains, block, found)
        sentences = survives(found, up, down) + _peak_sentences(verdict, goal, len(plausible))
    return Certificate(
        passed=not reasons,
        stable=found.stable,
        reasons=reasons,
        sentences=tuple(sentences),
        gains=gains.as_dict(),
        margins=found.as_dict() | ({"delay": up} if found.stable else {}),
        peak_bound=goal.ms,
        worst_peak=worst if math.isfinite(worst) else None,
        op_noise=verdict.op_noise if found.stable and math.isfinite(verdict.op_noise) else None,
        gain_up=found.gm if found.stable else None,
        gain_down=found.gm_down,
        delay_up=up,
        delay_down=down,
    )
