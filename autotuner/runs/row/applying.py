"""Writes one set of gains to every zone of a row, or puts the earlier ones back.

Nothing is known of a row in which some zones run the old gains and some the new. So all go to manual first, and each
returns with its new gains: the design holds for any set of zones in automatic.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace

from autotuner.analysis.margins import margins
from autotuner.design.row import RowDesign
from autotuner.errors import InputError, Refusal
from autotuner.loop.changes import take_output
from autotuner.loop.crew import Crew
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.loop.writeback import RECENT, Forecast, await_safe_moment, rounded, write_gains
from autotuner.model.gains import Gains
from autotuner.runs.applying import require_applied, require_untouched
from autotuner.runs.coupled.install import watch_all
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.coupled.run import CoupledRun
from autotuner.runs.install import require_the_dialect
from autotuner.runs.proposal import why_not
from autotuner.runs.row.bump_test import BUMP
from autotuner.runs.station import Station


async def apply_row(
    station: Station, loops: Sequence[LiveLoop], test: CoupledResult, design: RowDesign, handle: Handle | None = None
) -> CoupledResult:
    """`design` is the diagonal one, with a PID."""
    gains, problem = design.controller, design.problem
    assert isinstance(gains, Gains)
    run = CoupledRun(station, test.loop, "group", loops, "apply", BUMP, handle)
    run.update(sources=(test.run,))
    period = math.tau / (margins(problem.plant, gains, problem.block).phase_crossovers or (math.tau / gains.ti,))[0]

    async def prepare(index: int, guard: Guard) -> None:
        settings, real = await rounded(guard.loop, gains, guard.first.values)
        run.members[index].update(gains=real, settings=settings, goal=problem.goal)
        run.members[index].period = period

    async def procedure(crew: Crew) -> None:
        await crew.each(prepare)
        real, *others = run.gathered().all_gains
        if any(
            not math.isclose(*pair, rel_tol=1e-3)
            for each in others
            for pair in zip(astuple(real), astuple(each), strict=True)
        ):
            raise Refusal("The zones' registers round the gains differently, and they must be the same. Use like tags.")
        certificate = await run.worker(crew)(problem.certify, real)
        run.update(certificate=certificate)
        if not certificate.passed:
            raise Refusal(f"The gains were not written, because they fail the certificate. {why_not(certificate)}")
        forecast = Forecast(period, abs(real.kp), certificate.op_noise or 0.0)
        crew.show("settling")
        await crew.each(lambda index, guard: require_the_dialect(run.members[index], guard, ()))
        await crew.each(lambda _, guard: await_safe_moment(guard, forecast))
        await _write_through_manual(run, crew, period)
        await watch_all(run, crew, [forecast] * len(loops))
        await run.keep(crew, status="applied")

    return await run.conduct(procedure)


async def rollback_row(
    station: Station, loops: Sequence[LiveLoop], applied: CoupledResult, *, force: bool, handle: Handle | None
) -> CoupledResult:
    if tuple(loop.name for loop in loops) != applied.names:
        raise InputError(f"The loops of {applied.loop} have changed since run {applied.run}. Enter the gains by hand.")
    for loop, member in zip(loops, applied.members, strict=True):
        require_applied(replace(member, status=applied.status), loop)
    run = CoupledRun(station, applied.loop, "group", loops, "rollback", BUMP, handle)
    for each in (run, *run.members):
        each.update(sources=(applied.run,))

    async def prepare(index: int, guard: Guard) -> None:
        member, earlier = run.members[index], applied.members[index]
        settings = earlier.previous_settings
        member.update(gains=guard.config.to_gains(member.result.switches | settings), settings=settings)
        if not force:
            require_untouched(member, earlier.settings, settings)
        while len(guard.samples) < RECENT:
            await guard.fresh()

    async def procedure(crew: Crew) -> None:
        await crew.each(prepare)
        await _write_through_manual(run, crew, 0.0)
        await run.keep(
            crew, status="rolled_back", reason=f"The gains from before run {applied.run} are back, as asked."
        )

    return await run.conduct(procedure)


async def _write_through_manual(run: CoupledRun, crew: Crew, period: float) -> None:
    async def to_manual(_: int, guard: Guard) -> None:
        if guard.door.last.mode == "auto":
            guard.door.ledger.home_op = guard.door.last["op"]
            await take_output(guard.door)

    written_at = max(guard.samples[-1].time for guard in crew.guards)
    for each in (run, *run.members):
        each.update(written_at=written_at)
    await run.save()
    await crew.each(to_manual)
    await crew.each(lambda index, guard: write_gains(guard, run.members[index].result.settings, lambda _: True, period))
