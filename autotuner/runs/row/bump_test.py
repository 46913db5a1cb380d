"""The test of a row of actuators: one zone moves, and its neighbours hold still in manual and are recorded."""

import contextlib
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from statistics import pstdev

from autotuner.design.laws.tuning import bounds_only
from autotuner.design.problem import Problem
from autotuner.design.row import Row
from autotuner.errors import InputError, Refusal
from autotuner.experiments.advisor import Advisor
from autotuner.experiments.conclusion import conclude
from autotuner.experiments.method import Brief, Finding, Move, Steps
from autotuner.experiments.opening import relay_until
from autotuner.experiments.pilot import Pilot
from autotuner.experiments.relay import Relay
from autotuner.experiments.trial import LAST_CALL, Trial
from autotuner.identify.profile import measure_profile
from autotuner.loop.commissioning.readiness import lost_link_warning
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.crew import Crew
from autotuner.loop.excursion import OPENING
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.model.record import Record
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.coupled.run import CoupledRun
from autotuner.runs.result import Result
from autotuner.runs.run import Run
from autotuner.runs.station import Station
from autotuner.runs.store import Store
from autotuner.runs.tuning import brief_of, experiment

BUMP = "bump"
HOLD = Move("holding", 0.0)
CLOSE_ENOUGH = 0.005
"""The standard error of a neighbour's share at which the bumps stop."""
MOST_BUMPS = 24


def bumps(brief: Brief, workers: Executor) -> Steps[Finding]:
    """Up and down by the relay. The neighbours answer faintly, so it goes on longer than the zone's own model needs."""
    trial = yield from Trial.listen(brief, workers)
    advisor, relay, first = Advisor(trial), Relay(trial), len(trial.samples)
    outlook = yield from relay_until(trial, relay, advisor, doubt=1.0, events=4)
    while len(relay.halves) < MOST_BUMPS and 2 * trial.time < LAST_CALL * brief.duration:
        noise, pvs = advisor.fit.estimate.noise, [sample.pv for sample in trial.samples[first:]]
        independent = len(pvs) / (1 + 2 * noise.lag / brief.scan)
        if noise.sigma <= CLOSE_ENOUGH * pstdev(pvs) * math.sqrt(independent):
            break
        outlook = yield from relay_until(trial, relay, advisor, events=max(4, len(relay.halves)))
    yield from Pilot(trial, advisor, outlook, relay.centre).land()
    return (yield from conclude(trial, advisor))


def check_alike(zones: Sequence[LoopConfig]) -> None:
    first = zones[0]
    for zone in zones:
        if (zone.block, zone.pv_range, zone.op_range) != (first.block, first.pv_range, first.op_range):
            raise InputError(
                f"{zone.name} differs from {first.name} in its scan, dialect or ranges, so they are no row of like "
                "zones. Correct the configuration, or use `autotuner tune` on the group."
            )


async def zones_in_manual(station: Station, loops: Sequence[LiveLoop]) -> tuple[int, ...]:
    found = []
    for index, loop in enumerate(loops):
        await Run(station, loop, "tune", BUMP, None).connect()
        found += [index] if (await loop.read()).mode == "manual" else []
    if len(found) == len(loops):  # as at commissioning: the design is for when they are in automatic
        return ()
    return tuple(found)


async def bump_test(
    station: Station, name: str, loops: Sequence[LiveLoop], bumped: int, reach: int, handle: Handle | None = None
) -> CoupledResult:
    """`loops` are the whole row in order. Zones more than `reach` from the one that is `bumped` are left alone."""
    first = max(bumped - reach, 0)
    run = CoupledRun(station, name, "group", loops[first : bumped + reach + 1], "tune", BUMP, handle)
    centre = run.members[bumped - first]
    warnings = [warning for member in run.members if (warning := lost_link_warning(member.loop.config))]
    run.warn(*warnings[:1])

    async def procedure(crew: Crew) -> None:
        mover = crew.guards[bumped - first]
        neighbours = [guard for guard in crew.guards if guard is not mover]

        async def job(_: int, guard: Guard) -> None:
            if guard is not mover:
                return await _hold(guard, mover)
            while not all(each.holding and each.door.last.mode == "manual" for each in neighbours):
                await guard.fresh()
            with contextlib.closing(bumps(brief_of(centre, {}), station.executor)) as steps:
                finding = await experiment(guard, steps)
            centre.update(estimate=finding.estimate)
            return centre.warn(*finding.warnings)

        await crew.each(job)
        run.update(status="finished", reason=f"{centre.loop.name} was bumped, and no gain was changed.")

    return await run.conduct(procedure)


async def _hold(guard: Guard, mover: Guard) -> None:
    guard.testing = True
    while mover.handed_back is None:
        await guard.fresh()
        if len(guard.samples) >= OPENING:
            await guard.move(HOLD)
    await guard.hand_back()


def row_of(store: Store, test: Result, zones: Sequence[LoopConfig]) -> tuple[Row, dict[int, float]]:
    """The row as a stored bump test shows it, and the share measured at each distance."""
    members = test.members if isinstance(test, CoupledResult) and (test.kind, test.method) == ("tune", BUMP) else ()
    centre, names = next((member for member in members if member.estimate), None), [zone.name for zone in zones]
    if not (centre and centre.estimate and centre.experiment):
        raise InputError(f"Run {test.run} is no finished bump test. Give the group's name to make one.")
    tested = [member.loop for member in members]
    if tested[0] not in names or names[names.index(tested[0]) :][: len(tested)] != tested:
        raise InputError(f"The loops of {test.loop} have changed since run {test.run}. Test again.")
    samples = {names.index(loop) - names.index(centre.loop): store.samples(test.run, loop) for loop in tested}
    start = max(next(s.time for s in own if not s.automatic) for distance, own in samples.items() if distance)
    end = max(s.time for s in samples[0] if not s.automatic and s.time <= centre.experiment.seconds)
    records = {distance: Record.of([s for s in own if start <= s.time <= end]) for distance, own in samples.items()}
    estimate, config = centre.estimate, zones[names.index(centre.loop)]
    try:
        profile, shares = measure_profile(records, estimate.plant, config.scan, len(tested) < len(names))
    except Refusal as error:
        raise Refusal(f"The bump test {test.run} gives no profile. {error}") from None
    zone = Problem(estimate.plant, config.block, bounds_only(config.goal), estimate.noise, (), estimate.plausible)
    return Row(zone, profile, len(zones)), shares
