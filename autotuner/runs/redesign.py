"""New gains from stored runs, with no plant test."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from autotuner.errors import InputError, Refusal
from autotuner.loop.config.loop import LoopConfig
from autotuner.model.estimate import Estimate
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.runs.history import last_written
from autotuner.runs.proposal import propose
from autotuner.runs.result import Result
from autotuner.runs.station import Station
from autotuner.runs.workers import finished

T = TypeVar("T")


async def redesign(station: Station, config: LoopConfig, sources: Sequence[Result], goal: Goal) -> Result:
    """One set of gains that meets `goal` on the model of every source. `apply` can write it."""
    estimates = [_estimate(source, sources[0].loop) for source in sources]
    latest = max(sources, key=lambda source: source.started)
    written = last_written(station.store, latest.loop)
    present = written.settings if written and written.started >= latest.started else latest.previous_settings
    raw = latest.switches | present
    if not raw.keys() >= set(config.setting_roles):
        raise InputError(f"The gain tags of {latest.loop} have changed since run {latest.run}. Tune again.")
    if goal.structure == "pid" and "td" not in config.gain_roles:
        raise InputError(f"{latest.loop} has no td tag, so it cannot take a PID. Add the tag, or use --structure pi.")
    noisiest = max((estimate.noise for estimate in estimates), key=lambda noise: noise.sigma)
    plausible = tuple(plant for estimate in estimates for plant in estimate.plausible)
    result = replace(
        Result.begin(latest.loop, "redesign", sources[0].method, config),
        sources=tuple(source.run for source in sources),
        goal=goal,
        estimate=replace(estimates[0], plausible=plausible, noise=noisiest),
        others=(*(estimate.plant for estimate in estimates[1:]), *(p for source in sources for p in source.others)),
        previous=config.to_gains(raw),
        previous_settings=present,
        switches=latest.switches,
        response=sources[0].response,
        record=sources[0].record,
    )

    try:
        if len({estimate.plant.sign for estimate in estimates}) > 1:
            raise Refusal("The process sign differs between these runs, so no one set of gains can serve them all.")
        result = await propose(result, partial(at_a_worker, station), partial(unrounded, config, raw))
    except Refusal as error:
        result = replace(result, status="refused", reason=str(error))
    if any(source.gains and not source.settings and source.dialect == config.dialect for source in sources):
        doubt = "No settings are given to type in: during the test the block did not compute what its dialect says."
        result = replace(result, settings={}, warnings=(*result.warnings, doubt))
    await station.store.off_the_loop(station.store.save, result)
    return result


async def at_a_worker(station: Station, function: Callable[..., T], /, *args: Any) -> T:
    return await finished(station.executor.submit(function, *args))


async def unrounded(config: LoopConfig, raw: dict[str, float], gains: Gains) -> tuple[dict[str, float], Gains]:
    """Only the PLC can tell how its tags round, so `apply` rounds and certifies again."""
    settings = config.to_raw(gains, raw)
    return settings, config.to_gains(raw | settings)


def _estimate(source: Result, loop: str) -> Estimate:
    if source.loop != loop:
        raise InputError(f"Run {source.run} is of {source.loop}, not of {loop}. Give runs of one loop.")
    if source.estimate is None:
        raise InputError(
            f"Run {source.run} ended before it had a model ({source.status}). Choose another, or tune again."
        )
    return source.estimate
