"""Writes a stored proposal, or puts back the gains that a run replaced."""

import math
from dataclasses import replace

from autotuner.analysis.margins import is_stable
from autotuner.errors import InputError, Refusal
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.loop.writeback import RECENT, rounded, write_gains
from autotuner.runs.cautions import UNSTABLE, unstable_as_found
from autotuner.runs.history import PROPOSAL, last_written, samples_on
from autotuner.runs.install import install, worker
from autotuner.runs.proposal import Designer
from autotuner.runs.result import Kind, Result
from autotuner.runs.run import Run
from autotuner.runs.station import Station


async def apply(
    station: Station, loop: LiveLoop, proposal: Result, *, force: bool = False, handle: Handle | None = None
) -> Result:
    """Round, certify, write and watch, as `tune` would have. `force` allows that somebody changed the gains since."""
    require_proposal(proposal)
    run = _follow_up(station, loop, "apply", proposal, handle)

    async def procedure(guard: Guard) -> None:
        assert proposal.gains
        ours = last_written(station.store, loop.name)
        if not force:
            require_untouched(run, proposal.previous_settings, *([ours.settings] if ours else []))
        if run.result.switches != proposal.switches and loop.config.dialect == proposal.dialect:
            raise Refusal("The block's action or form was switched after the test. Tune again.")
        settings, gains = await rounded(loop, proposal.gains, guard.first.values)
        run.update(gains=gains, settings=settings)
        await _appraise(run, guard)
        if same_settings(settings, run.result.previous_settings):
            run.update(status="kept", reason="The PLC holds these gains already.")
            return
        if unstable_as_found(run.result):
            run.announce(UNSTABLE)
        await install(run, guard, *samples_on(station.store, proposal, run.result.previous_settings))

    return await run.conduct(procedure)


async def rollback(
    station: Station, loop: LiveLoop, applied: Result, *, force: bool = False, handle: Handle | None = None
) -> Result:
    """Put back the very numbers that `applied` found. They ran before, so they need no certificate and no watch."""
    require_applied(applied, loop)
    run = _follow_up(station, loop, "rollback", applied, handle)

    async def procedure(guard: Guard) -> None:
        settings, config = applied.previous_settings, loop.config
        run.update(gains=config.to_gains(run.result.switches | settings), settings=settings)
        if same_settings(settings, run.result.previous_settings):
            run.update(status="kept", reason="The PLC holds the earlier gains already.")
            return
        if not force:
            require_untouched(run, applied.settings)
        await _appraise(run, guard)
        if run.result.certificate and not run.result.certificate.stable:
            run.warn("On the model of the process, the earlier gains are unstable. Watch the loop.")
        while len(guard.samples) < RECENT:
            await guard.fresh()
        designer = Designer.of(run.result)
        plant, size = designer.estimate.plant, 0.1 * config.limits.pv_deviation
        forecast = await worker(run, guard)(designer.forecast, applied.gains, guard.first["op"], config.op_range, size)
        run.update(written_at=guard.samples[-1].time)
        await run.save()
        await write_gains(guard, settings, lambda gains: is_stable(plant, gains, config.block), forecast.period)
        run.update(status="rolled_back", reason=f"The gains from before run {applied.run} are back, as asked.")
        await run.save()
        guard.keep_gains()

    return await run.conduct(procedure)


def require_proposal(proposal: Result) -> None:
    if not PROPOSAL.fits(proposal):
        raise InputError(
            f"Run {proposal.run} holds no proposal: its status is {proposal.status}. "
            "`autotuner runs CONFIG` lists the runs, and `autotuner redesign` makes a new proposal from one."
        )


def require_applied(applied: Result, loop: LiveLoop) -> None:
    if applied.status != "applied":
        raise InputError(
            f"Run {applied.run} left no new gains to take back: its status is {applied.status}. "
            "`autotuner runs CONFIG` lists the runs."
        )
    if any(getattr(loop.config.tags, role) != getattr(applied.config.tags, role) for role in ("kp", "ti", "td")):
        raise InputError(f"The gain tags of {loop.name} have changed since run {applied.run}. Enter the gains by hand.")


def _follow_up(station: Station, loop: LiveLoop, kind: Kind, source: Result, handle: Handle | None) -> Run:
    run = Run(station, loop, kind, source.method, handle)
    run.update(
        sources=(source.run,),
        goal=source.goal,
        estimate=source.estimate,
        others=source.others,
        response=source.response,
        record=source.record,
    )
    return run


async def _appraise(run: Run, guard: Guard) -> None:
    result = run.result
    (new, _), (old, _) = await worker(run, guard)(Designer.of(result).appraise, result.gains, result.previous)
    run.result = replace(run.result, certificate=new, previous_certificate=old)


def require_untouched(run: Run, *expected: dict[str, float]) -> None:
    present = run.result.previous_settings
    if not any(same_settings(present, settings) for settings in expected):
        now = ", ".join(f"{role} = {value:g}" for role, value in present.items())
        raise Refusal(
            f"Somebody has changed the gains since run {run.result.sources[0]}: the PLC holds {now}. "
            "They were left alone. Add --force to replace them all the same."
        )


def same_settings(one: dict[str, float], other: dict[str, float]) -> bool:
    return one.keys() == other.keys() and all(math.isclose(one[role], other[role], rel_tol=1e-5) for role in one)
