"""Writes a stored proposal for several loops, or puts back the gains that a run replaced, in a stable order."""

from collections.abc import Sequence
from dataclasses import replace

from autotuner.design.coupled.order import GainChange
from autotuner.errors import InputError, Refusal
from autotuner.loop.crew import Crew
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.loop.writeback import RECENT, rounded
from autotuner.model.record import Sample
from autotuner.runs.applying import require_applied, require_proposal, require_untouched, same_settings
from autotuner.runs.coupled.install import foresee, install, write_in_order
from autotuner.runs.coupled.proposal import CoupledDesigner
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.coupled.run import CoupledRun
from autotuner.runs.history import last_written, samples_on
from autotuner.runs.result import Kind
from autotuner.runs.station import Station
from autotuner.runs.store import Store


async def apply_coupled(
    station: Station, loops: Sequence[LiveLoop], proposal: CoupledResult, *, force: bool, handle: Handle | None
) -> CoupledResult:
    require_proposal(proposal)
    run = _follow_up(station, loops, "apply", proposal, handle)

    async def procedure(crew: Crew) -> None:
        ours = last_written(station.store, proposal.loop)

        async def prepare(index: int, guard: Guard) -> None:
            member, proposed = run.members[index], proposal.members[index]
            assert proposed.gains
            written = (
                [m.settings for m in ours.members if m.loop == proposed.loop] if isinstance(ours, CoupledResult) else []
            )
            if not force:
                require_untouched(member, proposed.previous_settings, *written)
            if member.result.switches != proposed.switches and guard.config.dialect == proposed.dialect:
                raise Refusal("The block's action or form was switched after the test. Tune again.")
            settings, gains = await rounded(guard.loop, proposed.gains, guard.first.values)
            member.update(gains=gains, settings=settings)

        await crew.each(prepare)
        await _appraise(run, crew)
        if _unchanged(run):
            run.update(status="kept", reason="The PLC holds these gains already.")
            return
        await install(run, crew, [_earlier(station.store, proposal, run, i) for i in range(len(loops))])

    return await run.conduct(procedure)


async def rollback_coupled(
    station: Station, loops: Sequence[LiveLoop], applied: CoupledResult, *, force: bool, handle: Handle | None
) -> CoupledResult:
    """The earlier gains need no certificate and no watch, but the way to them has to be stable."""
    for loop, member in zip(loops, applied.members, strict=True):
        require_applied(replace(member, status=applied.status), loop)
    run = _follow_up(station, loops, "rollback", applied, handle)

    async def procedure(crew: Crew) -> None:
        for member, earlier in zip(run.members, applied.members, strict=True):
            settings = earlier.previous_settings
            member.update(gains=member.loop.config.to_gains(member.result.switches | settings), settings=settings)
        if _unchanged(run):
            run.update(status="kept", reason="The PLC holds the earlier gains already.")
            return

        async def prepare(index: int, guard: Guard) -> None:
            if not force:
                require_untouched(
                    run.members[index], applied.members[index].settings, run.members[index].result.settings
                )
            while len(guard.samples) < RECENT:
                await guard.fresh()

        await crew.each(prepare)
        await _appraise(run, crew)
        await write_in_order(run, crew, await _way_back(run, crew), await foresee(run, crew, applied.all_gains))
        await run.keep(
            crew, status="rolled_back", reason=f"The gains from before run {applied.run} are back, as asked."
        )

    return await run.conduct(procedure)


async def _way_back(run: CoupledRun, crew: Crew) -> tuple[GainChange, ...]:
    result, work = run.gathered(), run.worker(crew)
    designer, ends = CoupledDesigner.of(result), (result.all_previous, result.all_gains)
    if result.joint_certificate and not result.joint_certificate.stable:
        raise Refusal(
            "On the model the earlier gains are unstable together, so they were not put back. To have them all the "
            "same, put the loops in manual and enter them by hand."
        )
    running = result.previous_joint_certificate
    # Somebody may have entered gains since that no certified way leads to, and then there is none to reverse.
    return await work(designer.order_back if running and running.worst_peak else designer.order, *ends)


def _follow_up(
    station: Station, loops: Sequence[LiveLoop], kind: Kind, source: CoupledResult, handle: Handle | None
) -> CoupledRun:
    if tuple(loop.name for loop in loops) != source.names:
        raise InputError(f"The loops of {source.loop} have changed since run {source.run}. Tune again.")
    run = CoupledRun(station, source.loop, source.layout, loops, kind, source.method, handle)
    sources = (source.run,)
    run.update(sources=sources, model=source.model, other_systems=source.other_systems, description=source.description)
    for member, earlier in zip(run.members, source.members, strict=True):
        member.update(sources=sources, goal=earlier.goal, record=earlier.record)
    return run


async def _appraise(run: CoupledRun, crew: Crew) -> None:
    result = run.gathered()
    designer = CoupledDesigner.of(result)
    (new, _), (old, _) = await run.worker(crew)(designer.appraise, result.all_gains, result.all_previous)
    run.update(joint_certificate=new, previous_joint_certificate=old)
    run.warn(*new.warnings)


def _unchanged(run: CoupledRun) -> bool:
    return all(same_settings(member.result.settings, member.result.previous_settings) for member in run.members)


def _earlier(store: Store, source: CoupledResult, run: CoupledRun, index: int) -> list[list[Sample]]:
    if source.kind == "tune":
        return samples_on(store, source.members[index], run.members[index].result.previous_settings)
    loaded = (store.load(each) for each in source.sources)
    return [found for each in loaded if isinstance(each, CoupledResult) for found in _earlier(store, each, run, index)]
