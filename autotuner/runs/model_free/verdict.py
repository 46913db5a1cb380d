"""What a search by trials proposes: the best gains seen, under the same certificate as any others."""

from autotuner.design.model_free.space import AllGains
from autotuner.errors import Refusal
from autotuner.loop.writeback import rounded
from autotuner.runs.coupled.proposal import CoupledDesigner
from autotuner.runs.coupled.run import CoupledRun
from autotuner.runs.model_free.descent import Descent
from autotuner.runs.model_free.stand import Stand
from autotuner.runs.proposal import AS_GOOD, Designer
from autotuner.runs.result import Search
from autotuner.runs.run import Run

NOISY = 0.1


async def conclude(run: Run, descent: Descent) -> None:
    """Sets the status to `proposed` or `kept`. Raises `Refusal` if no gains that were tried can be trusted."""
    trials, stand = descent.trials, descent.trials.stand
    ended_at, best = stand.time, await descent.best()
    ended = f"The search ended early, because {descent.cut_short}." if descent.cut_short else ""
    if best is None or (best is descent.first and len(descent.visits) == 1 and ended):
        none = "No gains that were tried pass the certificate." if len(descent.visits) > 1 else "No gains were tried."
        raise Refusal(f"{none} {ended}".strip())
    search = Search(
        began=trials.began,
        ended=ended_at,
        horizon=trials.timing.horizon,
        steps=tuple(trials.amplitudes.tolist()),
        iterations=descent.iterations,
        runs=trials.runs,
        writes=max(stand.writes),
        cost_before=descent.first.cost,
        cost=best.cost,
        scatter=descent.scatter,
    )
    kept = best is descent.first
    for member, guard, gains in zip(stand.members, stand.guards, best.gains, strict=True):
        settings = (
            member.result.previous_settings if kept else (await rounded(guard.loop, gains, guard.first.values))[0]
        )
        member.update(gains=gains, settings=settings, search=search)
    run.update(search=search, status="kept" if kept else "proposed", notes=(*run.result.notes, _account(search)))
    if kept:
        run.update(reason="No gains that were tried did clearly better than the present ones, so those are kept.")
    run.warn(ended and f"{ended} These are the best gains seen so far.")
    if search.scatter > NOISY:
        run.warn(
            f"The cost changes by {search.scatter:.0%} between tests of the same gains, so better gains may have been "
            "missed. Raise limits.pv_deviation and limits.op_step, or try at a calmer time."
        )
    loads, loads_before = await _certify(run, stand, best.gains)
    if (ratio := max(new / old for new, old in zip(loads, loads_before, strict=True))) > AS_GOOD:
        run.warn(
            f"These gains were chosen for following SP. On the model, a load causes {ratio - 1:.0%} more error than "
            "with the present gains. If loads matter more, use the method auto."
        )


async def _certify(run: Run, stand: Stand, gains: AllGains) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Notes the certificates. Returns each loop's load IAE on these gains, and on the present ones."""
    if not isinstance(run, CoupledRun):
        (new, iae), (old, iae_before) = await stand.work(Designer.of(run.result).appraise, *gains, *stand.original)
        run.update(certificate=new, previous_certificate=old)
        return (iae,), (iae_before,)
    designer = CoupledDesigner.of(run.gathered())
    (joint, loads), (previous, loads_before) = await stand.work(designer.appraise, gains, stand.original)
    run.update(joint_certificate=joint, previous_joint_certificate=previous)
    run.warn(*joint.warnings)
    return loads, loads_before


def _account(search: Search) -> str:
    return (
        f"The measured cost of a step in SP, over {search.horizon:.3g} s, went from {search.cost_before:.3g} to "
        f"{search.cost:.3g}, give or take {max(search.scatter, 0.001):.1%}. Iterations: {search.iterations}; "
        f"steps and playbacks: {search.runs}; writes of a gain: {search.writes}."
    )
