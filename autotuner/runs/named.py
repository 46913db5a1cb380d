"""The procedures for whatever a name stands for: a loop, a cascade or a group."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from autotuner.errors import InputError
from autotuner.experiments.coupled.methods import COUPLED_METHODS, check_coupled, coupled_method_names
from autotuner.experiments.method import Inject
from autotuner.experiments.methods import METHODS, check_options
from autotuner.experiments.model_free.options import MODEL_FREE
from autotuner.loop.config.coupled import CoupledConfig, overlaid
from autotuner.loop.config.file import Config
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.runs import applying
from autotuner.runs.coupled.applying import apply_coupled, rollback_coupled
from autotuner.runs.coupled.redesign import redesign_coupled
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.coupled.tuning import tune_coupled
from autotuner.runs.model_free.tuning import check_model_free, tune_by_trials
from autotuner.runs.redesign import redesign
from autotuner.runs.result import Result
from autotuner.runs.row.applying import rollback_row
from autotuner.runs.row.bump_test import BUMP
from autotuner.runs.station import Station
from autotuner.runs.tuning import tune

Connect = Callable[[str, LoopConfig], LiveLoop]


def methods_for(config: Config, name: str) -> tuple[str, ...]:
    table = config.coupled(name)
    return coupled_method_names(table.kind) if table else (*METHODS, *MODEL_FREE)


def check_named(config: Config, name: str, method: str | None, options: Mapping[str, str]) -> str:
    """The method that will run. Refuses one that cannot, before the plant is touched."""
    table = config.coupled(name)
    chosen = method or (table or config.loop(name)).method
    if chosen in MODEL_FREE and chosen in methods_for(config, name):
        check_model_free(chosen, options, _on_trial(config, name))
        return chosen
    if table is None:
        loop = config.loop(name)
        check_options(method or loop.method, dict(options), loop.inject, loop.goal)
        return method or loop.method
    inject = check_coupled(table.kind, method or table.method, options, len(table.members))
    for loop in _members(config, table, inject):
        moved = "op" if inject == "output" else None if loop.remote_sp else "sp"
        if moved in loop.dialect.wears:
            raise InputError(
                f"This test writes the {moved} of {loop.name} many times, and the dialect {loop.dialect.name} keeps "
                f"it in memory that wears out. Choose another method from: {', '.join(methods_for(config, name))}."
            )
    return method or table.method


async def tune_named(
    station: Station,
    config: Config,
    name: str,
    connect: Connect,
    method: str | None = None,
    *,
    apply: bool = False,
    options: Mapping[str, str] | None = None,
    handle: Handle | None = None,
    on_hand_back: Callable[[], None] | None = None,
) -> Result:
    """A refusal, an abort and a roll-back are results. Only a run that could not begin raises."""
    method, table = check_named(config, name, method, options or {}), config.coupled(name)
    if method in MODEL_FREE:
        return await tune_by_trials(
            station,
            name,
            [connect(loop.name, loop) for loop in _on_trial(config, name)],
            method,
            apply=apply,
            options=options,
            handle=handle,
            on_hand_back=on_hand_back,
            warnings=_tuned_alone(config, name),
        )
    if table is None:
        loop = connect(name, config.loop(name))
        alone = _tuned_alone(config, name)
        return await tune(
            station,
            loop,
            method,
            apply=apply,
            options=options,
            handle=handle,
            on_hand_back=on_hand_back,
            warnings=alone,
        )
    loops = [connect(loop.name, loop) for loop in _members(config, table, COUPLED_METHODS[table.kind][method].inject)]
    return await tune_coupled(
        station, name, table, loops, method, apply=apply, handle=handle, on_hand_back=on_hand_back
    )


async def apply_named(
    station: Station,
    config: Config,
    source: Result,
    connect: Connect,
    *,
    force: bool = False,
    handle: Handle | None = None,
) -> Result:
    if source.method == BUMP:
        test = source.sources[0] if source.kind == "apply" else "RUN"
        raise InputError(
            f"{source.loop} is a row of actuators. Write its gains with `autotuner array CONFIG {test} --apply`."
        )
    if isinstance(source, CoupledResult):
        return await apply_coupled(station, _live(config, source, connect), source, force=force, handle=handle)
    return await applying.apply(
        station, connect(source.loop, config.loop(source.loop)), source, force=force, handle=handle
    )


async def rollback_named(
    station: Station,
    config: Config,
    source: Result,
    connect: Connect,
    *,
    force: bool = False,
    handle: Handle | None = None,
) -> Result:
    if isinstance(source, CoupledResult):
        way_back = rollback_row if source.method == BUMP else rollback_coupled
        return await way_back(station, _live(config, source, connect), source, force=force, handle=handle)
    loop = connect(source.loop, config.loop(source.loop))
    return await applying.rollback(station, loop, source, force=force, handle=handle)


async def redesign_named(
    station: Station, config: Config, sources: Sequence[Result], changes: Mapping[str, Any]
) -> Result:
    """To the configuration's goal, with `changes` laid over it."""
    if isinstance(sources[0], CoupledResult):
        table = _table_of(config, sources[0])
        return await redesign_coupled(station, table, _members(config, table), sources, changes)
    loop = config.loop(sources[0].loop)
    return await redesign(station, loop, sources, overlaid(loop.goal, changes))


def _members(config: Config, table: CoupledConfig, inject: Inject | None = None) -> list[LoopConfig]:
    return [table.member(loop, inject or loop.inject) for loop in map(config.loop, table.members)]


def _on_trial(config: Config, name: str) -> list[LoopConfig]:
    """Trials need the loops closed, whatever `inject` says."""
    if table := config.coupled(name):
        return _members(config, table, "setpoint")
    return [config.loop(name).model_copy(update={"inject": "setpoint"})]


def _table_of(config: Config, source: CoupledResult) -> CoupledConfig:
    table = (config.cascades if source.layout == "cascade" else config.groups).get(source.loop)
    if table is None or table.members != source.names:
        raise InputError(
            f"The configuration no longer has the {source.layout} {source.loop} of {', '.join(source.names)}. "
            "Put it back, or tune again."
        )
    return table


def _live(config: Config, source: CoupledResult, connect: Connect) -> list[LiveLoop]:
    return [connect(loop.name, loop) for loop in _members(config, _table_of(config, source))]


def _tuned_alone(config: Config, name: str) -> list[str]:
    """An outer loop tested alone has its inner loop in the model. Other members have partners that are left out."""
    tables = {**{key: table for key, table in config.cascades.items() if table.inner == name}, **config.groups}
    return [
        f"{name} belongs to the {table.kind} {key}, and gains that suit it alone can make the others unstable. "
        f"`autotuner tune CONFIG {key}` tunes them together."
        for key, table in tables.items()
        if name in table.members
    ]
