"""autotuner redesign: new gains from stored runs, with no plant test."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotuner.cli.options import AsJson, ConfigFile, Report
from autotuner.errors import InputError

if TYPE_CHECKING:
    from autotuner.model.goal import Goal

PANEL = "Past runs"


def command(
    config: ConfigFile,
    runs: Annotated[
        list[str] | None,
        typer.Argument(help="A loop for its latest test, or runs' ids. Several give gains that hold for them all."),
    ] = None,
    structure: Annotated[str | None, typer.Option(help="pi or pid.")] = None,
    ms: Annotated[float | None, typer.Option(help="Bound on the sensitivity peaks.")] = None,
    style: Annotated[str | None, typer.Option(help="robust, normal or fast.")] = None,
    gm: Annotated[float | None, typer.Option(help="Least gain margin.")] = None,
    pm: Annotated[float | None, typer.Option(help="Least phase margin, in degrees.")] = None,
    op_noise: Annotated[float | None, typer.Option(help="Largest standard deviation of OP from noise.")] = None,
    goal: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Any other key of a goal, such as lambda=30 or uncertainty.gain=0.2."),
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Design again from stored runs, to the configuration's goal with these changes. `apply` writes the result.

    Example: autotuner redesign plant.toml TIC101 --structure pi --ms 1.6
    """
    import asyncio

    from autotuner.cli.session import Outputs, finish
    from autotuner.loop.config import load_config
    from autotuner.runs.history import TEST, find
    from autotuner.runs.redesign import redesign
    from autotuner.runs.station import Station

    configuration, outputs = load_config(config), Outputs(config, as_json, report)
    outputs.check()
    flags = {"structure": structure, "ms": ms, "style": style, "gm": gm, "pm": pm, "op_noise": op_noise}
    changes = goal_keys(goal or []) | {key: value for key, value in flags.items() if value is not None}
    with Station.on_disk(configuration.state_dir, workers=0) as station:
        words: list[str | None] = list(dict.fromkeys(runs)) if runs else [None]
        sources = [find(station.store, word, configuration.loops, TEST) for word in words]
        loop = configuration.loop(sources[0].loop)
        finish(station, asyncio.run(redesign(station, loop, sources, _changed(loop.goal, changes))), outputs)


def goal_keys(settings: list[str]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        table, _, inner = key.partition(".")
        if not (table and text) or (table in changes and isinstance(changes[table], dict) != bool(inner)):
            raise InputError(f"--goal takes KEY=VALUE, such as --goal aim=setpoint, not {setting!r}.")
        changes[table] = changes.get(table, {}) | {inner: text} if inner else text
    return changes


def _changed(goal: "Goal", changes: dict[str, Any]) -> "Goal":
    from autotuner.mistakes import validate

    stated = goal.model_dump(by_alias=True, exclude_unset=True) | {"structure": goal.structure}
    # Who states robustness anew means it to replace the configured peak, not to add to it.
    if changes.keys() & {"ms", "style", "gm", "pm", "lambda"}:
        stated = {key: value for key, value in stated.items() if key not in ("ms", "style")}
    return validate(type(goal), stated | changes, "the goal")
