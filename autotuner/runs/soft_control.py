"""Controls a loop or a group from outside the PLC, whose own PID waits in manual to take over."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial

from autotuner.analysis.coupled import winding
from autotuner.analysis.margins import is_stable
from autotuner.control.law import Law, RunningLaw
from autotuner.control.pid import PID
from autotuner.control.predictive import PredictiveLaw, RunningPredictive
from autotuner.design.laws.soft import SoftDesign
from autotuner.errors import Refusal
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.crew import Crew
from autotuner.loop.excursion import OPENING
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.loop.soft.guard import SoftGuard
from autotuner.loop.soft.watch import Expected
from autotuner.loop.stops import Abort
from autotuner.model.plant import Plant
from autotuner.runs.coupled.run import CoupledRun
from autotuner.runs.result import Result
from autotuner.runs.run import Run
from autotuner.runs.station import Station

KEPT_WRITES, KEPT_CHUNKS, TRIM_EVERY = 5000, 2000, 500
"""The store keeps a run's latest writes and chunks of ten or more samples, and is trimmed every so many scans."""
LATE, OUT_OF = 10, 40
Blame = Callable[[Exception, Guard], None]


@dataclass(frozen=True)
class Orders:
    duration: float = math.inf
    band: float | None = None
    """How far PV may be from SP. By default the loop's pv_deviation."""
    sources: tuple[str, ...] = ()


def check_controllable(config: LoopConfig) -> None:
    """What can be told without the PLC."""
    name, dialect = config.name, config.dialect
    if not config.tags.heartbeat:
        raise Refusal(
            f"{name} has no heartbeat tag, so nothing would take it out of manual if this computer failed. "
            "Add the watchdog of deploy/plc to the PLC, and its tag as tags.heartbeat."
        )
    if not dialect.tracks_manual:
        raise Refusal(f"The block of {name} does not follow OP in manual, so it could not take over without a bump.")
    if {"op", "manual_op"} & set(dialect.wears):
        raise Refusal(f"{name} keeps its OP in memory that a write on every scan would wear out.")


async def control(
    station: Station,
    name: str,
    loops: Sequence[LiveLoop],
    design: SoftDesign,
    orders: Orders,
    handle: Handle | None = None,
) -> Result:
    """Runs until the duration is up, or a fault, an operator or the handle stops it."""
    if not design.certificate.passed:
        raise Refusal(f"The law is not certified, so it was not run. {' '.join(design.certificate.reasons)}")
    for loop in loops:
        check_controllable(loop.config)
    configs = [loop.config for loop in loops]
    ours = {"inject": "output", "scan": design.block.scan}
    loops = [LiveLoop(loop.name, loop.config.model_copy(update=ours), loop.link, loop.place) for loop in loops]
    run: Run

    async def procedure(guards: Sequence[Guard], blame: Blame) -> None:
        controller = _Controller(run, [guard for guard in guards if isinstance(guard, SoftGuard)], design, blame)
        run.update(sources=orders.sources, notes=(f"The law was {design.name}, with {design.controller}.",))
        await controller.take_over(configs, orders.band)
        await controller.run(orders.duration)
        run.update(status="finished", reason=f"The {orders.duration:g} s are up, and the PLC's PID has the loop again.")

    if len(loops) == 1:
        run = Run(station, loops[0], "control", design.name, handle)
        run.update(written_at=0.0)
        return await run.conduct(lambda guard: procedure([guard], lambda *_: None), SoftGuard)

    async def with_all(crew: Crew) -> None:
        await crew.hold_still(partial(procedure, crew.guards, crew.fail))

    run = several = CoupledRun(station, name, "group", loops, "control", design.name, handle, SoftGuard)
    return await several.conduct(with_all)


class _Controller:
    def __init__(self, run: Run, guards: Sequence[SoftGuard], design: SoftDesign, blame: Blame) -> None:
        self._run, self._guards, self._design, self._blame = run, guards, design, blame
        self._scan = guards[0].config.scan

    async def _together(self, job: Callable[[SoftGuard], Awaitable[object]]) -> None:
        """Every job is seen to its end, so that no write is under way when the loops are handed back."""
        outcomes = await asyncio.gather(*map(job, self._guards), return_exceptions=True)
        for guard, outcome in zip(self._guards, outcomes, strict=True):
            if isinstance(outcome, BaseException):
                if isinstance(outcome, Exception):
                    self._blame(outcome, guard)
                raise outcome

    async def take_over(self, configs: Sequence[LoopConfig], band: float | None) -> None:
        guards, design = self._guards, self._design
        for guard in guards:
            if guard.first.mode != "auto":
                raise Refusal(f"{guard.loop.name} is in manual, so no PID could take over. Put it in automatic first.")
        present = [config.to_gains(guard.first.values) for config, guard in zip(configs, guards, strict=True)]
        blocks = [config.block for config in configs]
        if isinstance(design.model, Plant):
            safe = is_stable(design.model, present[0], blocks[0])
        else:
            safe = winding.is_stable(design.model, present, blocks)
        if not (safe and all(gains.kp for gains in present)):
            raise Refusal(
                "On this model the gains in the PLC do not give stable control, so either the model is wrong or they "
                "could not take over. Run `autotuner tune --apply` first."
            )
        noise = design.certificate.op_noise or 0.0

        async def take(guard: SoftGuard) -> None:
            limits = guard.config.limits
            expected = Expected(band or limits.pv_deviation, max(limits.op_step / 2, 8 * noise), design.response_time)
            while len(guard.samples) < OPENING:
                await guard.fresh()
            if (error := abs(guard.pv.start - guard.sp)) > expected.band:
                raise Refusal(f"{guard.loop.name} is {error:.3g} from its SP. Start again when the loop has settled.")
            expectations[guard] = expected

        expectations: dict[SoftGuard, Expected] = {}
        await self._together(take)
        await self._together(lambda guard: guard.take_control(expectations[guard]))

    async def run(self, duration: float) -> None:
        guards, store, door = self._guards, self._run.station.store, self._guards[0].door
        await self._together(SoftGuard.fresh)
        step, hold = self._start()
        began = last = door.last.time
        late: deque[bool] = deque(maxlen=OUT_OF)
        scans = 0
        while last - began < duration:
            ops = dict(zip(guards, step([g.sp for g in guards], [g.samples[-1].pv for g in guards]), strict=True))
            await self._together(lambda guard: guard.drive(ops[guard]))  # noqa: B023
            if not (scans := scans + 1) % TRIM_EVERY:
                await store.off_the_loop(
                    store.trim, self._run.result.run, KEPT_WRITES * len(guards), KEPT_CHUNKS * len(guards)
                )
            await self._together(SoftGuard.fresh)
            # The law's model keeps time with the plant through scans that were missed.
            missed = max(round((door.last.time - began) / self._scan) - round((last - began) / self._scan) - 1, 0)
            for _ in range(min(missed, 100_000)):
                hold()
            last = door.last.time
            late.append(missed > 0)
            if sum(late) > LATE:
                raise Abort(
                    f"The link or this computer cannot keep up with a scan of {self._scan:g} s, and the law is not "
                    "certified for that much delay. Start again with a longer --scan."
                )

    def _start(self) -> tuple[Callable[[list[float], list[float]], list[float]], Callable[[], None]]:
        """What gives the OPs of a scan, and what lets a scan pass."""
        guards, law = self._guards, self._design.controller
        limits = [guard.config.op_range for guard in guards]
        ops = [min(max(g.door.ledger.home_op or 0.0, low), high) for g, (low, high) in zip(guards, limits, strict=True)]
        sps, pvs = [guard.sp for guard in guards], [guard.samples[-1].pv for guard in guards]
        moves = [guard.config.limits.op_step for guard in guards]
        if isinstance(law, PredictiveLaw):
            several = RunningPredictive(law, ops, sps, pvs, limits, moves)
            return several.step, several.hold
        start = partial(RunningLaw, law) if isinstance(law, Law) else partial(PID, law, self._design.block)
        one = start(op=ops[0], sp=sps[0], pv=pvs[0], op_limits=limits[0], op_rate=moves[0] / self._scan)
        low, high = limits[0]
        return lambda sp, pv: [min(max(one.step(sp[0], pv[0]), low), high)], getattr(one, "hold", lambda: None)
