"""From a model of several loops to gains that fit the registers, pass the certificate and can be written safely."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autotuner.analysis.coupled.certificate import CoupledCertificate, certificate_of
from autotuner.analysis.coupled.interaction import interaction
from autotuner.analysis.coupled.loci import coupled_margins
from autotuner.analysis.coupled.prediction import load_iae, predict_coupled
from autotuner.analysis.coupled.verdict import CoupledProblem
from autotuner.design.coupled.order import GainChange, plan_writes
from autotuner.design.coupled.tuning import CoupledDesign, design_for
from autotuner.design.result import Unreachable
from autotuner.errors import Refusal
from autotuner.model.arrays import Floats
from autotuner.model.coupled import INNER, Cascade, Group
from autotuner.model.gains import Gains
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.proposal import AS_GOOD, TIGHTER, Rounder, Work, alike, comparable, why_not

AllGains = tuple[Gains, ...]


@dataclass(frozen=True, eq=False)
class CoupledForecast:
    """What the model says of the loops on their new gains."""

    periods: tuple[float, ...]
    moves: Floats
    """[loop with the error, PV or OP, loop]: the furthest that each goes while one unit of SP - PV is corrected."""


@dataclass(frozen=True)
class CoupledDesigner:
    """Small enough to send to a worker."""

    problem: CoupledProblem

    @classmethod
    def of(cls, result: CoupledResult) -> "CoupledDesigner":
        model, members = result.model, result.members
        assert model
        blocks, goals = tuple(member.block for member in members), tuple(member.goal for member in members)
        return cls(CoupledProblem(model.system, blocks, goals, model.noises, model.plausible, result.other_systems))

    def design(self, share: float, start: AllGains | None) -> CoupledDesign:
        goals = tuple(goal.model_copy(update={"ms": 1 + share * (goal.ms - 1)}) for goal in self.problem.goals)
        return design_for(self.problem if share == 1 else replace(self.problem, goals=goals), start)

    def appraise(self, *sets: AllGains) -> list[tuple[CoupledCertificate, tuple[float, ...]]]:
        """The certificate of each, and the load IAE of its loops."""
        problem = self.problem
        return [(certificate_of(problem, gains), load_iae(problem.system, gains, problem.blocks)) for gains in sets]

    def order(self, old: AllGains, new: AllGains) -> tuple[GainChange, ...]:
        problem = self.problem
        return plan_writes(problem.system, problem.blocks, old, new, plausible=(*problem.others, *problem.plausible))

    def order_back(self, present: AllGains, earlier: AllGains) -> tuple[GainChange, ...]:
        """The way out, reversed. A draw on which the earlier gains are unstable is ruled out, since they ran."""
        return tuple(
            GainChange(write.loop, write.after, write.before) for write in reversed(self.order(earlier, present))
        )

    def forecast(self, gains: AllGains) -> CoupledForecast:
        system, blocks = self.problem.system, self.problem.blocks
        periods, moves = [], np.zeros((system.size, 2, system.size))
        for loop, margins in enumerate(coupled_margins(system, gains, blocks).loops):
            # Gentle gains make a loop much slower than its ultimate period.
            by_gain = 2 / max(margins.crossovers) if margins.crossovers else 0.0
            by_phase = math.tau / max(margins.phase_crossovers[:1], default=math.inf)
            periods.append(max(by_gain, min(by_phase, 10 * by_gain or math.inf), 4 * (blocks[loop].scan or 0.0)))
            if loop == INNER and isinstance(system, Cascade):
                continue  # its error is mostly the outer OP on the move
            answer = predict_coupled(system, gains, blocks, setpoints=np.eye(system.size)[loop].tolist())
            moves[loop] = np.abs(answer.pv).max(axis=1), np.abs(answer.op).max(axis=1)
            moves[loop, 0, loop] = 0.0  # moving to SP is PV's job
        return CoupledForecast(tuple(periods), moves)


async def propose(
    result: CoupledResult, work: Work, rounders: Sequence[Rounder], start: AllGains | None = None
) -> CoupledResult:
    """`result` with its status `proposed` or `kept`. Raises `Refusal` when no gains can be trusted."""
    designer, present = CoupledDesigner.of(result), result.all_previous
    [(old_certificate, old_iae)] = await work(designer.appraise, present)
    result = replace(result, previous_joint_certificate=old_certificate)
    if isinstance(system := designer.problem.system, Group):
        result = replace(result, notes=(*result.notes, *interaction(system).sentences))
    for share in TIGHTER:
        designed = await _design(designer, share, start, work, result.run)
        held = [await rounder(wanted) for rounder, wanted in zip(rounders, designed.gains, strict=True)]
        start = gains = tuple(own for _, own in held)
        [(certificate, iae)] = await work(designer.appraise, gains)
        if certificate.passed or (exact := all(map(alike, gains, designed.gains))):
            break
    as_good = all(
        comparable(member.goal, old) and math.isfinite(before) and before <= AS_GOOD * after
        for member, old, before, after in zip(result.members, present, old_iae, iae, strict=True)
    )
    if old_certificate.passed and as_good:
        reason = "The present gains are already as good as new ones would be, so they are kept."
        kept = result.with_members(lambda _, own: replace(own, gains=own.previous, settings=own.previous_settings))
        warnings = (*result.warnings, *old_certificate.warnings)
        return replace(kept, status="kept", reason=reason, joint_certificate=old_certificate, warnings=warnings)
    if not certificate.passed:
        cause = "Test again with larger limits." if exact else "Give the gain tags a finer scale."
        raise Refusal(f"No gains pass the certificate as the registers would hold them. {why_not(certificate)} {cause}")
    _require_the_signs(result.names, present, gains)
    notes = [*designed.notes, *certificate.warnings]
    order: tuple[GainChange, ...] = ()
    try:
        order = await work(designer.order, present, gains)
    except Refusal as error:
        notes.append(f"`autotuner apply` will not write these gains. {error}")
    result = result.with_members(lambda i, own: replace(own, gains=gains[i], settings=held[i][0]))
    warnings = tuple(dict.fromkeys((*result.warnings, *notes)))
    return replace(result, status="proposed", joint_certificate=certificate, warnings=warnings, order=order)


def _require_the_signs(names: Sequence[str], present: AllGains, new: AllGains) -> None:
    if wrong := [name for name, old, own in zip(names, present, new, strict=True) if old.kp * own.kp < 0]:
        raise Refusal(
            f"In {' and '.join(wrong)} the process sign is opposite to what the present gains imply. Check the "
            "controller's action, the dialect, and that PV and OP are that loop's tags."
        )


async def _design(
    designer: CoupledDesigner, share: float, start: AllGains | None, work: Work, run: str
) -> CoupledDesign:
    try:
        return await work(designer.design, share, start)
    except Unreachable as error:
        if share < 1:
            raise Refusal(
                "No gains meet the goal once rounded to the registers. Give the gain tags a finer scale."
            ) from error
        if error.peak is None or not designer.problem.peak_bound < error.peak <= 4.5:
            raise
        hint = f"`autotuner redesign CONFIG {run} --ms {math.ceil(error.peak * 10.5) / 10:g}` needs no new test."
        raise Refusal(f"{error} {hint}") from error
