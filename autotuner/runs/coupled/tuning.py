"""One tune of a cascade or a group: experiment, design, and on request the writes."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from autotuner.errors import Refusal
from autotuner.experiments.coupled.method import DONE, CoupledBrief, CoupledFinding, Turns
from autotuner.experiments.coupled.methods import COUPLED_METHODS
from autotuner.experiments.method import Move
from autotuner.loop.commissioning.readiness import lost_link_warning
from autotuner.loop.config.coupled import CoupledConfig
from autotuner.loop.crew import Crew
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.loop.writeback import rounded
from autotuner.model.record import Sample
from autotuner.runs.coupled.install import foresee, install
from autotuner.runs.coupled.proposal import propose
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.coupled.run import CoupledRun
from autotuner.runs.install import audit_block
from autotuner.runs.station import Station
from autotuner.runs.tuning import brief_of


async def tune_coupled(
    station: Station,
    name: str,
    table: CoupledConfig,
    loops: Sequence[LiveLoop],
    method: str,
    *,
    apply: bool = False,
    handle: Handle | None = None,
    on_hand_back: Callable[[], None] | None = None,
) -> CoupledResult:
    """`loops` are configured as `table.member` gives them for this method."""
    run = CoupledRun(station, name, table.kind, loops, "tune", method, handle)
    run.update(description=table.description)

    async def procedure(crew: Crew) -> None:
        _before_the_test(run, crew)
        brief = CoupledBrief(table.kind == "cascade", run.result.names, tuple(brief_of(m, {}) for m in run.members))
        with contextlib.closing(COUPLED_METHODS[table.kind][method].run(brief, station.executor)) as turns:
            finding = await _experiment(crew, turns, on_hand_back)
        run.update(model=finding.estimate, notes=finding.notes)
        run.warn(*finding.warnings)
        crew.show("designing")
        await run.save()
        rounders = [partial(rounded, guard.loop, present=guard.first.values) for guard in crew.guards]
        run.adopt(await propose(run.gathered(), run.worker(crew), rounders, finding.start))
        await (install(run, crew) if apply and run.result.status == "proposed" else _audit(run, crew))

    return await run.conduct(procedure)


async def _experiment(
    crew: Crew, turns: Turns[CoupledFinding], on_hand_back: Callable[[], None] | None
) -> CoupledFinding:
    """Feed the method every sample of every loop, and make its moves. All are handed back when this returns."""
    found: list[CoupledFinding] = []
    stopped = False

    def answer(index: int, samples: Sequence[Sample]) -> Move:
        nonlocal stopped
        move = DONE
        try:
            for sample in samples if not stopped else ():
                move = turns.send((index, sample))
        except StopIteration as end:
            found.append(end.value)
            move, stopped = DONE, True
        except Exception as error:
            stopped = True
            crew.fail(error)  # the method's own verdict is no fault of the loop whose turn it was
            raise
        return move

    async def take_part(index: int, guard: Guard) -> None:
        guard.testing = True
        while not found or guard.handed_back is None:
            move = answer(index, await guard.fresh())
            if move is DONE and guard.handed_back is None:
                guard.show(move.phase)
                await guard.hand_back()
                if on_hand_back and all(each.handed_back is not None for each in crew.guards):
                    on_hand_back()
            elif move.offset is None and guard.holding:
                await guard.let_go()
            else:
                await guard.move(move)

    next(turns)
    await crew.each(take_part)
    return found[0]


def _before_the_test(run: CoupledRun, crew: Crew) -> None:
    other = "relay" if run.result.layout == "cascade" else "steps"
    for member, guard in zip(run.members, crew.guards, strict=True):
        config, name, present = guard.config, guard.loop.name, member.result.previous
        closed = config.inject == "setpoint" or config.remote_sp
        if closed and guard.first.mode == "manual":
            wanted = "cascade" if config.remote_sp else f"automatic, or use --method {other}"
            raise Refusal(f"{name} is in manual, and this test needs it closed. Put it in {wanted}.")
        if closed and not (present and present.kp):
            remedy = "Tune it alone first." if config.remote_sp else f"Use --method {other}."
            raise Refusal(f"The gain of {name} is 0, so its SP cannot move the plant. {remedy}")
        if guard.first.mode == "manual":
            member.warn("The loop was found in manual. It was tested in manual and is left in manual.")
    moved = [guard for guard in crew.guards if guard.config.inject == "output" or not guard.config.remote_sp]
    if bare := [(guard.loop.name, warning) for guard in moved if (warning := lost_link_warning(guard.config))]:
        likewise = f" The same goes for {', '.join(name for name, _ in bare[1:])}." if bare[1:] else ""
        run.warn(warning := f"{bare[0][0]}: {bare[0][1]}{likewise}")
        run.log.warning(warning)


async def _audit(run: CoupledRun, crew: Crew) -> None:
    """Nobody should type in settings for a block that does not compute what its dialect says."""
    await foresee(run, crew, run.result.all_gains)
    audits = await crew.each(
        lambda i, guard: audit_block(run.members[i], guard, run.members[i].result.previous_settings, guard.samples)
    )
    names = run.result.names
    doubts = " ".join(f"{n}: {a.reason}" for n, a in zip(names, audits, strict=True) if a.verdict == "disagrees")
    if doubts and run.result.status == "kept":
        forgotten = run.gathered().with_members(lambda _, own: replace(own, gains=None, settings={}))
        run.adopt(replace(forgotten, joint_certificate=None))
        raise Refusal(f"The present gains cannot be judged. {doubts}")
    if doubts:
        run.adopt(run.gathered().with_members(lambda _, own: replace(own, settings={})))
        run.warn(f"No settings are given to type in, and none will be written. {doubts}")
