"""Puts certified gains into several loops, one at a time and in an order in which every state is stable."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from statistics import median

import numpy as np

from autotuner.analysis.coupled.certificate import MANUAL
from autotuner.analysis.coupled.winding import is_stable
from autotuner.design.coupled.order import GainChange
from autotuner.errors import InputError, Refusal
from autotuner.loop.crew import Crew
from autotuner.loop.guard import Guard
from autotuner.loop.probation import watch
from autotuner.loop.writeback import RECENT, SATURATED_PERIODS, Forecast, await_safe_moment, rounded, write_gains
from autotuner.model.coupled import INNER, OUTER, Cascade
from autotuner.model.gains import Gains
from autotuner.model.record import Sample
from autotuner.runs.coupled.proposal import CoupledDesigner, CoupledForecast
from autotuner.runs.coupled.run import CoupledRun
from autotuner.runs.install import CHANGING_MODE, audit_new_gains, require_the_dialect
from autotuner.runs.proposal import why_not

# Shares of a limit that correcting the present errors may take: at once, and after waiting in vain.
GENTLE = 0.35
BEARABLE = 0.8


async def install(run: CoupledRun, crew: Crew, earlier: Sequence[Sequence[Sequence[Sample]]] = ()) -> None:
    """Write the gains of `run.result` and watch them. `earlier` has each loop's past samples on its present gains."""
    result, work = run.gathered(), run.worker(crew)
    certificate, designer = result.joint_certificate, CoupledDesigner.of(result)
    assert certificate
    if not certificate.passed:
        raise Refusal(
            f"The gains were not written, because they fail the certificate. {why_not(certificate)} "
            "`autotuner redesign` gives certified gains from the same test."
        )
    order = result.order or await work(designer.order, result.all_previous, result.all_gains)
    forecast = await foresee(run, crew, result.all_gains)
    forecasts = [
        Forecast(period, 0.0, noise) for period, noise in zip(forecast.periods, certificate.op_noise, strict=True)
    ]
    if isinstance(system := designer.problem.system, Cascade):
        forecasts[INNER] = replace(forecasts[INNER], sp_noise=abs(system.scale) * certificate.op_noise[OUTER])
    crew.show("settling")
    await crew.each(lambda i, guard: require_the_dialect(run.members[i], guard, earlier[i] if earlier else ()))
    _require_a_credible_past(run, crew)
    await _await_calm(crew, forecast)
    await crew.each(lambda i, guard: await_safe_moment(guard, forecasts[i]))
    await write_in_order(run, crew, order, forecast)
    await watch_all(run, crew, forecasts)
    await run.keep(crew, status="applied")


async def foresee(run: CoupledRun, crew: Crew, gains: tuple[Gains, ...]) -> CoupledForecast:
    """Also tells each member its time scale, which the audit of its block needs."""
    forecast = await run.worker(crew)(CoupledDesigner.of(run.gathered()).forecast, gains)
    for member, period in zip(run.members, forecast.periods, strict=True):
        member.period = period
    return forecast


async def write_in_order(run: CoupledRun, crew: Crew, order: Sequence[GainChange], forecast: CoupledForecast) -> None:
    """The guards take all of it back, in reverse, unless the run then keeps it."""
    result = run.gathered()
    problem, running = CoupledDesigner.of(result).problem, list(result.all_previous)
    steps = []
    for write in order:  # rounded first, so that a value that does not fit stops the run before anything is written
        own, guard = result.members[write.loop], crew.guards[write.loop]
        last = write.after == own.gains
        settings, gains = (
            (own.settings, write.after) if last else await rounded(guard.loop, write.after, guard.first.values)
        )
        steps.append((write.loop, settings, gains))

    @cache
    def holds(state: tuple[Gains, ...]) -> bool:
        try:
            return is_stable(problem.system, state, problem.blocks)
        except InputError:  # no such set can run in this block
            return False

    def stable(loop: int, gains: Gains) -> bool:
        return holds((*running[:loop], gains, *running[loop + 1 :]))

    written_at = max(guard.samples[-1].time for guard in crew.guards)
    for each in (run, *run.members):
        each.update(status="running", written_at=written_at)
    run.update(order=tuple(order))
    await run.save()
    for turn, (loop, settings, gains) in enumerate(steps):
        if not stable(loop, gains):
            raise Refusal(
                "A step on the way is unstable once rounded to the registers. Give the gain tags a finer scale."
            )
        keys = {"settle": forecast.periods[loop], "turn": turn, "may_open": stable(loop, MANUAL)}
        await crew.on(loop, partial(write_gains, settings=settings, stable=partial(stable, loop), **keys))  # type: ignore[arg-type]
        running[loop] = gains


def _require_a_credible_past(run: CoupledRun, crew: Crew) -> None:
    """The order of writes starts from the present gains, so it is worth nothing if those are misread."""
    old = run.result.previous_joint_certificate
    tested_closed = run.result.kind == "tune" and all(sample.automatic for g in crew.guards for sample in g.samples)
    if old and not old.stable and tested_closed:
        raise Refusal(
            "The gains were not written: on the model the present gains are unstable, yet the loops stayed within "
            "their limits in automatic. Check the dialects' units, or use `autotuner apply` with all in manual."
        )


async def _await_calm(crew: Crew, forecast: CoupledForecast) -> None:
    """Brisker gains turn one loop's leftover error into moves of every other loop, so wait until those are small."""
    guards, period = crew.guards, max(forecast.periods)
    limits = np.array([(guard.config.limits.pv_deviation, guard.config.limits.op_step) for guard in guards]).T
    slowest = int(np.argmax([guard.config.scan for guard in guards]))
    began = guards[slowest].door.now()
    while True:
        await crew.on(slowest, lambda guard: guard.door.look())
        if min(len(guard.samples) for guard in guards) < RECENT:
            continue
        errors = [_error(guard, own) for guard, own in zip(guards, forecast.periods, strict=True)]
        shares = np.tensordot(errors, forecast.moves, 1) / limits
        waited = (guards[slowest].door.now() - began) / period / SATURATED_PERIODS
        if shares.max() <= GENTLE + (BEARABLE - GENTLE) * min(waited, 1.0):
            return
        if waited > 2:
            worst = int(np.argmax(errors * (forecast.moves / limits).max(axis=(1, 2))))
            raise Refusal(
                f"The PV of {guards[worst].loop.name} stayed {errors[worst]:.3g} from its SP, and the new gains would "
                "pass a limit in correcting that. They were not written. Use `autotuner apply` once it has settled."
            )


def _error(guard: Guard, period: float) -> float:
    """The larger of the latest error and that over half a period, since PV may only be passing through SP."""
    if guard.door.last.mode != "auto":
        return 0.0
    errors = [s.sp - s.pv for s in guard.samples[-min(max(RECENT, round(period / 2 / guard.config.scan)), 200) :]]
    latest = abs(median(errors[-RECENT:])) - guard.pv.noise
    return max(latest, abs(median(errors)) - guard.pv.noise / 2, 0.0)


async def watch_all(run: CoupledRun, crew: Crew, forecasts: Sequence[Forecast]) -> None:
    """Each loop is judged on its own time scale, again and again until the slowest has passed."""
    closed = [index for index, guard in enumerate(crew.guards) if guard.door.last.mode == "auto"]
    unproven = set(closed)

    async def watch_one(index: int, guard: Guard) -> None:
        member = run.members[index]
        if index not in closed:
            member.warn("The loop was in manual and stays in manual, so its new gains have not been seen at work.")
            return
        audit = partial(audit_new_gains, member, guard, len(guard.samples) + CHANGING_MODE)
        await watch(guard, forecasts[index], audit)
        unproven.discard(index)
        while unproven:
            await watch(guard, forecasts[index], _already_audited)

    await crew.each(watch_one)


async def _already_audited() -> None:
    """A block that computed what its dialect says through one whole watch is not asked again."""
