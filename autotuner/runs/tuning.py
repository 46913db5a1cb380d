"""One tune of one loop: experiment, design, and on request the write."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from autotuner.errors import InputError, Refusal
from autotuner.experiments.method import Brief, Finding, Method, Move, Steps
from autotuner.experiments.methods import METHODS, check_options
from autotuner.loop.cadence import Cadence
from autotuner.loop.commissioning.readiness import lost_link_warning
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.loop.stops import Abort
from autotuner.loop.writeback import rounded
from autotuner.runs.cautions import UNSTABLE, unstable_as_found
from autotuner.runs.install import announce_spikes, gather_evidence, install, worker
from autotuner.runs.proposal import propose
from autotuner.runs.result import Result
from autotuner.runs.run import Run
from autotuner.runs.station import Station


async def tune(
    station: Station,
    loop: LiveLoop,
    method: str | Method = "auto",
    *,
    apply: bool = False,
    options: Mapping[str, str] | None = None,
    handle: Handle | None = None,
    on_hand_back: Callable[[], None] | None = None,
    warnings: Sequence[str] = (),
) -> Result:
    """A refusal, an abort and a roll-back are results. Only a run that could not begin raises."""
    options = dict(options or {})
    if isinstance(method, str):
        check_options(method, options, loop.config.inject, loop.config.goal)
        name, method = method, METHODS[method]
    else:
        name = getattr(method, "__name__", "custom")
    run = Run(station, loop, "tune", name, handle)
    run.warn(*warnings)

    async def procedure(guard: Guard) -> None:
        guard.on_hand_back = on_hand_back
        _before_the_test(run, guard)
        with contextlib.closing(method(brief_of(run, options), station.executor)) as steps:
            finding = await experiment(guard, steps)
        run.update(estimate=finding.estimate, response=finding.response, notes=finding.notes)
        run.warn(*finding.warnings)
        await _conclude(run, guard, finding, apply)

    return await run.conduct(procedure)


async def experiment(guard: Guard, steps: Steps[Finding]) -> Finding:
    """Feed a method every sample and make its moves. The loop is handed back when this returns."""
    guard.testing, guard.door.cadence = True, Cadence()
    try:
        move: Move = next(steps)
        while True:
            holding = guard.holding
            for sample in await guard.fresh():
                move = steps.send(sample)
                # Samples queue up while the mode changes. Only the latest move counts, but a hand-back is final.
                if holding and move.offset is None:
                    await guard.move(move)
                    holding = False
            await guard.move(move)
    except StopIteration as end:
        finding: Finding = end.value
    except InputError as error:
        if guard.holding:
            raise Abort(str(error)) from error
        raise
    await guard.hand_back()
    return finding


def _before_the_test(run: Run, guard: Guard) -> None:
    config = guard.config
    if guard.first.mode == "manual" and config.inject == "setpoint":
        raise Refusal(
            'The loop is in manual, and inject = "setpoint" needs it in automatic. '
            'Put it in automatic, or set inject = "output".'
        )
    if guard.first.mode == "manual":
        run.warn("The loop was found in manual. It was tested in manual and is left in manual.")
    run.announce(lost_link_warning(config))


def brief_of(run: Run, options: dict[str, str]) -> Brief:
    config, limits = run.loop.config, run.loop.config.limits
    assert run.result.previous
    return Brief(
        scan=config.scan,
        block=config.block,
        goal=config.goal,
        present=run.result.previous,
        inject=config.inject,
        pv_deviation=limits.pv_deviation,
        op_step=limits.op_step,
        duration=limits.duration,
        pv_range=config.pv_range,
        op_range=config.op_range,
        sp_step=config.sp_step,
        options=options,
    )


async def _conclude(run: Run, guard: Guard, finding: Finding, apply: bool) -> None:
    guard.show("designing")
    if await worker(run, guard)(unstable_as_found, run.result):
        run.announce(UNSTABLE)
    await run.save()
    rounder = partial(rounded, run.loop, present=guard.first.values)
    run.result = await propose(run.result, worker(run, guard), rounder, finding.gains)
    if run.result.status == "proposed":
        if apply:
            await install(run, guard)
            return
        announce_spikes(run, guard.samples)
    found = await gather_evidence(run, guard)
    if found.verdict == "disagrees":
        if run.result.status == "kept":
            run.update(gains=None, settings={}, certificate=None)
            raise Refusal(f"The present gains cannot be judged. {found.reason}")
        run.update(settings={})
        run.warn(f"No settings are given to type in, and none will be written. {found.reason}")
