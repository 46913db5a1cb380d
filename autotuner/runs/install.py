"""Puts certified gains into a loop: the gates, the write, and the watch that follows."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from autotuner.analysis.margins import is_stable
from autotuner.errors import Refusal
from autotuner.loop.dialect.audit import Audit, audit
from autotuner.loop.guard import Guard
from autotuner.loop.probation import watch
from autotuner.loop.stops import Worse
from autotuner.loop.writeback import await_safe_moment, write_gains
from autotuner.model.record import Record, Sample
from autotuner.runs.cautions import UNSTABLE, spike_warning
from autotuner.runs.proposal import Designer, Work, why_not
from autotuner.runs.run import Run

T = TypeVar("T")
AUDIT_SAMPLES = (0, 24, 48, 96, 192, 384, 768, 1400)
FAIR_HEARING = 96
AUDIT_PERIODS = 0.75
"""Integral action shows on the loop's own time scale, however short the scan."""
CHANGING_MODE = 3
"""Samples for which the mode tag may say automatic before the block has run so."""


def worker(run: Run, guard: Guard) -> Work:
    async def work(function: Callable[..., T], /, *args: Any) -> T:
        return await guard.wait_for(run.station.executor.submit(function, *args))

    return work


async def audit_block(run: Run, guard: Guard, settings: dict[str, float], *histories: Sequence[Sample]) -> Audit:
    """Whether OP, wherever the loop was in automatic, is what the dialect says that these settings compute."""
    stretches = (
        list(stretch)[CHANGING_MODE if index else 0 :]
        for samples in histories
        for index, (automatic, stretch) in enumerate(groupby(samples, lambda sample: sample.automatic))
        if automatic
    )
    records, period = [Record.of(stretch) for stretch in stretches if stretch], await _period(run, guard)
    return await worker(run, guard)(audit, guard.config, run.result.switches | settings, records, period)


async def install(run: Run, guard: Guard, *earlier: Sequence[Sample]) -> None:
    """Write the gains of `run.result` and watch them. `earlier` are past samples taken on the present gains."""
    result, config, work = run.result, guard.config, worker(run, guard)
    assert result.gains
    assert result.certificate
    if not result.certificate.passed:
        raise Refusal(
            f"The gains were not written, because they fail the certificate. {why_not(result.certificate)} "
            "`autotuner redesign` gives certified gains from the same test."
        )
    designer, size = Designer.of(result), 0.1 * config.limits.pv_deviation
    forecast = await work(designer.forecast, result.gains, guard.first["op"], config.op_range, size)
    guard.show("settling")
    await require_the_dialect(run, guard, earlier)
    await await_safe_moment(guard, forecast)
    announce_spikes(run, guard.samples)

    run.update(status="running", written_at=guard.samples[-1].time)
    await run.save()
    plant = designer.estimate.plant
    await write_gains(guard, result.settings, lambda gains: is_stable(plant, gains, config.block), forecast.period)
    if guard.door.last.mode == "auto":
        judge = partial(audit_new_gains, run, guard, len(guard.samples) + CHANGING_MODE)
        # A tune's model is fresh. A stored one may be of a process that has changed, which a quiet loop would hide.
        stored = result.kind == "apply"
        if not await watch(guard, forecast, judge, nudge=stored) and stored:
            run.warn(
                "PV did not answer a small nudge and come to rest, as the model says that it should. Either loads are "
                "moving it, or the valve or the process has changed since the test. Watch the loop, or tune again."
            )
    else:
        run.warn("The loop was in manual and stays in manual, so the new gains have not been seen at work.")
    # Stored first: a crash between these two steps then rolls back, rather than leaving gains that nothing records.
    run.update(status="applied")
    run.retract(UNSTABLE)
    await run.save()
    guard.keep_gains()


def announce_spikes(run: Run, samples: Sequence[Sample]) -> None:
    result = run.result
    assert result.gains
    pv = np.array([*(result.record.pv if result.record else ()), *(sample.pv for sample in samples)])
    run.announce(spike_warning(pv, result.config, result.gains))


async def gather_evidence(run: Run, guard: Guard, earlier: Sequence[Sequence[Sample]] = ()) -> Audit:
    """Audit the block on its present gains, watching it for longer while that leaves a doubt."""
    # The recovery after the test is the best evidence, and waiting for more of it disturbs nothing.
    start, slow = len(guard.samples), AUDIT_PERIODS * await _period(run, guard) / guard.config.scan
    for more in AUDIT_SAMPLES:
        while len(guard.samples) < start + more:
            await guard.door.look()
        own = run.result.without_trials(guard.samples)
        found = await audit_block(run, guard, run.result.previous_settings, *earlier, *own)
        # A short stretch from a PLC whose scans come unevenly can mislead, so a complaint has to survive a longer one.
        enough = {"agrees": 0, "disagrees": FAIR_HEARING, "cannot_tell": max(FAIR_HEARING, slow)}[found.verdict]
        if more >= enough or guard.door.last.mode != "auto":
            break
    run.retract(_unconfirmed(run))
    if found.verdict == "cannot_tell":
        run.warn(_unconfirmed(run))
    elif found.verdict == "disagrees":
        run.retract(UNSTABLE)  # it rested on a misreading of the registers
    return found


def _unconfirmed(run: Run) -> str:
    return (
        f"{run.loop.name} moved too little in automatic to confirm the dialect {run.result.dialect.name}. "
        "Compare its units with the block's manual: minutes taken for seconds would make the gains wrong."
    )


async def _period(run: Run, guard: Guard) -> float:
    return run.period or await worker(run, guard)(Designer.of(run.result).period, run.result.gains)


async def require_the_dialect(run: Run, guard: Guard, earlier: Sequence[Sequence[Sample]]) -> None:
    found = await gather_evidence(run, guard, earlier)
    if found.verdict == "disagrees":
        raise Refusal(f"The gains were not written. {found.reason}")
    old = run.result.previous_certificate
    if found.verdict == "cannot_tell" and guard.first.mode == "auto" and old and not old.stable:
        present = run.result.previous
        if present and present.kp and guard.pv.peak < guard.config.limits.pv_deviation:
            raise Refusal(
                "The gains were not written: read as the dialect says, the present gains are unstable on this process, "
                "yet the loop was steady in automatic. The block probably counts in other units than the dialect "
                "says, such as minutes for seconds or a band for a gain. Correct it and run again; only if it is "
                "certainly right, apply the gains with the loop in manual."
            )


async def audit_new_gains(run: Run, guard: Guard, start: int) -> None:
    found = await audit_block(run, guard, run.result.settings, guard.samples[start:])
    if found.verdict == "disagrees":
        raise Worse(f"The block does not run the new gains as its dialect says. {found.reason}")
    if found.verdict == "agrees":
        run.retract(_unconfirmed(run))
