"""Gains from a measured frequency response."""

from collections.abc import Sequence
from dataclasses import replace

from autotuner.analysis.measured import caveats, is_covered, measured_margins, strays
from autotuner.analysis.response_fit import Fitted, fit_response
from autotuner.design.result import Design
from autotuner.design.tuning import design
from autotuner.errors import Refusal
from autotuner.model.block import CONTINUOUS, Block
from autotuner.model.estimate import NO_NOISE, Noise
from autotuner.model.goal import DEFAULT_GOAL, Goal
from autotuner.model.plant import Plant
from autotuner.model.response import FrequencyResponse


def design_from_response(
    response: FrequencyResponse,
    block: Block = CONTINUOUS,
    goal: Goal = DEFAULT_GOAL,
    *,
    noise: Noise = NO_NOISE,
    others: Sequence[Plant] = (),
    fitted: Fitted | None = None,
) -> Design:
    """Designed on a fit and its errors, then judged on the points themselves, whose margins are the ones returned."""
    fitted = fitted or fit_response(response)
    found = design(fitted.plant, block, goal, noise=noise, plausible=fitted.plausible, others=others)
    actual = measured_margins(fitted, found.gains, found.applied_to(block))
    if not is_covered(fitted, actual):
        low, high = (
            min(actual.crossovers, default=actual.ms_omega) / 2,
            max(actual.ms_omega, *actual.crossovers, 0.0) * 1.5,
        )
        raise Refusal(
            f"The response was measured from {fitted.omega[0]:.3g} to {fitted.omega[-1]:.3g} rad/s, but this loop is "
            f"decided between about {low:.2g} and {high:.2g} rad/s. Sweep that band."
        )
    if strays(actual, max(goal.ms, found.margins.peak)):
        raise Refusal(
            f"The points stray from every smooth plant near {actual.ms_omega:.3g} rad/s, where they give a peak of "
            f"{actual.ms:.2f}. Measure there again, with more points."
        )
    return replace(found, margins=actual, notes=(*found.notes, *caveats(response, fitted, actual)))
