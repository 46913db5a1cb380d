"""From a model to gains that fit the PLC's registers and pass the certificate."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from autotuner.analysis.certificate import Certificate, certify
from autotuner.analysis.coupled.certificate import CoupledCertificate
from autotuner.analysis.margins import margins, ultimate
from autotuner.analysis.performance import load_iae
from autotuner.analysis.prediction import predict
from autotuner.design.result import Design, Unreachable
from autotuner.design.tuning import design
from autotuner.errors import Refusal
from autotuner.loop.writeback import Forecast
from autotuner.model.block import Block
from autotuner.model.estimate import Estimate
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.runs.result import Result

T = TypeVar("T")
AS_GOOD = 1.15
"""Present gains within this factor of the design's load IAE are not worth changing."""
TIGHTER = (1.0, 0.92, 0.8, 0.6)
"""Shares of the goal's room above 1 to design for, until the gains survive their rounding."""

Rounder = Callable[[Gains], Awaitable[tuple[dict[str, float], Gains]]]


class Work(Protocol):
    """Runs a slow function somewhere, and waits for it without leaving the loop unwatched."""

    def __call__(self, function: Callable[..., T], /, *args: Any) -> Awaitable[T]: ...


@dataclass(frozen=True)
class Designer:
    """All that design and certificate need, small enough to send to a worker."""

    estimate: Estimate
    block: Block
    goal: Goal
    others: tuple[Plant, ...] = ()

    @classmethod
    def of(cls, result: Result) -> "Designer":
        assert result.estimate
        return cls(result.estimate, result.block, result.goal, result.others)

    def design(self, share: float) -> Design:
        goal = self.goal if share == 1 else self.goal.model_copy(update={"ms": 1 + share * (self.goal.ms - 1)})
        return design(self.estimate.plant, self.block, goal, **self._uncertainty())

    def certify(self, gains: Gains) -> Certificate:
        return certify(self.estimate.plant, gains, self.block, self.goal, **self._uncertainty())

    def appraise(self, *gains: Gains) -> list[tuple[Certificate, float]]:
        """The certificate and the load IAE of each."""
        return [(self.certify(each), load_iae(self.estimate.plant, each, self.block)) for each in gains]

    def period(self, gains: Gains) -> float:
        """The time scale of the loop on these gains, in seconds."""
        plant = self.estimate.plant
        point, crossovers = ultimate(plant, self.block.scan), margins(plant, gains, self.block).crossovers
        # Gentle gains, or PI on a plant with little lag, make a loop much slower than its ultimate period.
        periods = [point.tu if point else 0.0, 2 / max(crossovers) if crossovers else 0.0, 4 * (self.block.scan or 0)]
        return max(periods)

    def forecast(self, gains: Gains, op: float, op_range: tuple[float, float], error: float) -> Forecast:
        """How the loop will answer an error of this size from this OP, with the OP limits in force."""
        plant = self.estimate.plant
        error *= plant.sign * (1 if op < sum(op_range) / 2 else -1)
        answer = predict(plant, gains, self.block, setpoint=error, op=op, op_limits=op_range).op - op
        furthest = float(answer[np.argmax(abs(answer))])
        upset = predict(plant, gains, self.block, load=1.0).peak
        return Forecast(self.period(gains), furthest / error, self.certify(gains).op_noise or 0.0, upset)

    def _uncertainty(self) -> dict[str, Any]:
        return {"noise": self.estimate.noise, "plausible": self.estimate.plausible, "others": self.others}


async def propose(result: Result, work: Work, rounder: Rounder, by_rule: Gains | None = None) -> Result:
    """`result` with its status `proposed` or `kept`. Raises `Refusal` when no gains can be trusted."""
    designer, present = Designer.of(result), result.previous
    assert present
    if present.kp * designer.estimate.plant.sign < 0:
        moves = "rises" if designer.estimate.plant.sign > 0 else "falls"
        raise Refusal(
            f"The process sign is opposite to what the present gains imply: PV {moves} when OP rises, and kp is "
            f"{present.kp:g}. Check the controller's action, the dialect, and that PV and OP are this loop's tags."
        )
    notes: tuple[str, ...] = ()
    for share in TIGHTER:
        if by_rule is None:
            designed = await _design(designer, share, work, result.run)
            notes = designed.notes + _weight_note(designed, designer.block)
        wanted = by_rule or designed.gains
        settings, gains = await rounder(wanted)
        (certificate, iae), (old_certificate, old_iae) = await work(designer.appraise, gains, present)
        if certificate.passed or by_rule or alike(gains, wanted):
            break
    result = replace(result, previous_certificate=old_certificate, warnings=result.warnings + notes)
    as_good = comparable(designer.goal, present) and math.isfinite(old_iae) and old_iae <= AS_GOOD * iae
    if by_rule is None and old_certificate.passed and as_good:
        reason = "The present gains are already as good as new ones would be, so they are kept."
        kept = replace(result, status="kept", reason=reason, gains=present, settings=result.previous_settings)
        return replace(kept, certificate=old_certificate)
    if not certificate.passed:
        if by_rule is None:
            cause = (
                "Give the gain tags a finer scale." if not alike(gains, wanted) else "Test again with larger limits."
            )
            raise Refusal(
                f"No gains pass the certificate as the registers would hold them. {why_not(certificate)} {cause}"
            )
        warning = f"These gains fail the certificate, so they will not be written. {why_not(certificate)}"
        result = replace(result, warnings=(*result.warnings, warning))
    return replace(result, status="proposed", gains=gains, settings=settings, certificate=certificate)


def why_not(certificate: Certificate | CoupledCertificate) -> str:
    return " ".join(reason[0].upper() + reason[1:].rstrip(".") + "." for reason in certificate.reasons)


async def _design(designer: Designer, share: float, work: Work, run: str) -> Design:
    try:
        return await work(designer.design, share)
    except Unreachable as error:
        if share < 1:
            raise Refusal(
                "No gains meet the goal once rounded to the registers. Give the gain tags a finer scale."
            ) from error
        if error.peak is None or error.peak > 4.5:
            raise
        hint = f"`autotuner redesign CONFIG {run} --ms {math.ceil(error.peak * 10.5) / 10:g}` needs no new test."
        raise Refusal(f"{error} {hint}" if error.peak > designer.goal.ms else str(error)) from error


def _weight_note(designed: Design, block: Block) -> tuple[str, ...]:
    if designed.p_weight is None or math.isclose(designed.p_weight, block.p_weight, abs_tol=0.005):
        return ()
    return (f"The overshoot bound needs the block's setpoint weight at {designed.p_weight:.2f}. Set that by hand.",)


def alike(one: Gains, other: Gains) -> bool:
    pairs = ((one.kp, other.kp), (one.ti, other.ti), (one.td, other.td))
    return all(math.isclose(a, b, rel_tol=1e-4) for a, b in pairs)


def comparable(goal: Goal, present: Gains) -> bool:
    """Whether load IAE alone says which gains meet the goal better."""
    plain = goal.aim == "load" and not goal.exact and goal.closed_loop is None
    return plain and (goal.structure == "pid" or not present.td)
