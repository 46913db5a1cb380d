"""New gains for a cascade or a group from stored runs, with no plant test."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from autotuner.errors import InputError, Refusal
from autotuner.loop.config.coupled import CoupledConfig
from autotuner.loop.config.loop import LoopConfig
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.runs.coupled.proposal import propose
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.history import last_written
from autotuner.runs.redesign import at_a_worker, unrounded
from autotuner.runs.result import Result
from autotuner.runs.station import Station


async def redesign_coupled(
    station: Station,
    table: CoupledConfig,
    loops: Sequence[LoopConfig],
    sources: Sequence[Result],
    changes: Mapping[str, Any],
) -> CoupledResult:
    """One set of gains that meets the goals, with `changes` laid over each, on the model of every source."""
    name, tests = sources[0].loop, [_test(source, sources[0].loop, table) for source in sources]
    latest, models = max((test for test, _ in tests), key=lambda test: test.started), [model for _, model in tests]
    written = last_written(station.store, name)
    since = isinstance(written, CoupledResult) and written.started >= latest.started and written.names == latest.names

    def as_it_is(index: int, member: Result) -> Result:
        loop, last = loops[index], latest.members[index]
        present = (
            written.members[index].settings if since and isinstance(written, CoupledResult) else last.previous_settings
        )
        if not (last.switches | present).keys() >= set(loop.setting_roles):
            raise InputError(f"The gain tags of {loop.name} have changed since run {latest.run}. Tune again.")
        return replace(
            member,
            goal=table.goal_of(loop, changes),
            previous=loop.to_gains(last.switches | present),
            previous_settings=present,
            switches=last.switches,
            record=tests[0][0].members[index].record,
        )

    result = replace(
        CoupledResult.begin_on(name, table.kind, "redesign", sources[0].method, loops).with_members(as_it_is),
        description=table.description,
        sources=tuple(source.run for source in sources),
        model=replace(
            models[0],
            plausible=tuple(system for model in models for system in model.plausible),
            noises=tuple(
                max(each, key=lambda noise: noise.sigma) for each in zip(*(m.noises for m in models), strict=True)
            ),
        ),
        other_systems=(*(model.system for model in models[1:]), *(s for test, _ in tests for s in test.other_systems)),
    )
    rounders = [
        partial(unrounded, member.config, member.switches | member.previous_settings) for member in result.members
    ]
    try:
        result = await propose(result, partial(at_a_worker, station), rounders)
    except Refusal as error:
        result = replace(result, status="refused", reason=str(error))
    pairs = [pair for test, _ in tests for pair in zip(test.members, loops, strict=True)]
    if any(member.gains and not member.settings and member.dialect == loop.dialect for member, loop in pairs):
        doubt = "No settings are given to type in: during the test a block did not compute what its dialect says."
        result = replace(
            result.with_members(lambda _, own: replace(own, settings={})), warnings=(*result.warnings, doubt)
        )
    await station.store.off_the_loop(station.store.save, result)
    return result


def _test(source: Result, name: str, table: CoupledConfig) -> tuple[CoupledResult, CoupledEstimate]:
    if source.loop != name:
        raise InputError(f"Run {source.run} is of {source.loop}, not of {name}. Give runs of one {table.kind}.")
    if not isinstance(source, CoupledResult) or (source.layout, source.names) != (table.kind, table.members):
        raise InputError(f"The loops of {name} have changed since run {source.run}. Tune again.")
    if source.model is None:
        raise InputError(
            f"Run {source.run} ended before it had a model ({source.status}). Choose another, or tune again."
        )
    return source, source.model
