"""autotuner array: tune a row of identical coupled actuators as one loop."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.cli.live.interrupts import interrupts
from autotuner.cli.options import AsJson, Report, Verbose, failure_as_json
from autotuner.errors import InputError, Refusal

if TYPE_CHECKING:
    from autotuner.cli.row.job import Outcome, Wishes

PANEL = "Tune a loop"


def command(
    source: Annotated[Path, typer.Argument(metavar="CASE|CONFIG", help="A case with a profile, or a configuration.")],
    name: Annotated[str | None, typer.Argument(help="A group to bump-test, or the id of an earlier test.")] = None,
    apply: Annotated[bool, typer.Option("--apply", help="Write the diagonal design to every zone.")] = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Test and tune a simulated copy of the case.")] = False,
    bump: Annotated[
        str | None, typer.Option(metavar="LOOP", help="The zone to move. By default the middle one.")
    ] = None,
    reach: Annotated[int, typer.Option(min=1, max=50, help="Zones to each side that are held and recorded.")] = 5,
    law: Annotated[str, typer.Option(help="Each zone's controller: pid, or a law of `compare` such as smith.")] = "pid",
    band: Annotated[int, typer.Option(min=1, max=20, help="Neighbours to each side in the banded design.")] = 2,
    ms: Annotated[float | None, typer.Option(help="Bound on the sensitivity peaks.")] = None,
    uncertainty: Annotated[
        float | None, typer.Option(help="How far gain, lags and dead time may each be off, such as 0.2.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the designs' coefficients as JSON.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Tune a row of identical coupled actuators, such as a heater's zones, from one bump test or a known profile.

    It exits with 3 if the profile does not allow a PID in each zone.

    Example: autotuner array examples/cases/heater.toml --simulate --report heater.html
    """
    if simulate and name:
        raise InputError("--simulate takes a case alone. Leave out the name.")
    if apply and not (name and law == "pid"):
        raise InputError("--apply needs a configuration, a group or a run, and --law pid. Other laws can be exported.")

    from autotuner.cli.cases.problem import changed_goal
    from autotuner.cli.row.job import Wishes
    from autotuner.design.laws.tuning import check_law_name
    from autotuner.model.goal import Goal
    from autotuner.report.laws.export import check_export
    from autotuner.report.page import check_destination

    check_law_name(law)
    changed_goal(Goal(), ms, None, uncertainty)
    for path, check in ((export, check_export), (report, check_destination)):
        if path:
            check(path)
    wishes = Wishes(law, band, ms, uncertainty, bump, reach, apply)
    with failure_as_json(as_json, name):
        outcome = _live(source, name, wishes, verbose) if name else _from_case(source, wishes, simulate)
    _deliver(outcome, name or source.stem, source if name else None, export, report, as_json)


def _from_case(path: Path, wishes: "Wishes", simulate: bool) -> "Outcome":
    from autotuner.cli.row.case import read_row
    from autotuner.cli.row.job import Outcome
    from autotuner.design.row import design_row
    from autotuner.report.row_page import RowStudy

    row = wishes.row(read_row(path))
    if not simulate:
        return Outcome(study=RowStudy(row, design_row(row)))

    from autotuner.cli.row.rehearsal import rehearse

    return rehearse(row, wishes)


def _live(path: Path, word: str, wishes: "Wishes", verbose: bool) -> "Outcome":
    import asyncio
    from functools import partial

    from autotuner.cli.live.session import following, live_loop
    from autotuner.cli.row.job import tune_row, zones_of
    from autotuner.loop.config.file import load_config
    from autotuner.loop.handle import Handle
    from autotuner.runs.station import Station
    from autotuner.service.presence import refuse_if_read_only
    from drivers.pool import Pool

    async def run(handle: Handle) -> "Outcome":
        async with Pool() as pool:
            await station.warm_up(handle)
            return await tune_row(config, station, word, partial(live_loop, config, pool), wishes, handle)

    config = load_config(path)
    if wishes.apply or word in config.groups:
        refuse_if_read_only(config.state_dir)
    with interrupts() as caught, Station.on_disk(config.state_dir) as station:
        group, zones, _ = zones_of(config, station, word)
        caught.heed_abort(config, group)
        with following(zones[len(zones) // 2], station, caught, verbose=verbose) as handle:
            return asyncio.run(run(handle))


def _deliver(
    outcome: "Outcome", title: str, config: Path | None, export: Path | None, report: Path | None, as_json: bool
) -> None:
    from autotuner.cli.views.row import show
    from autotuner.report import row_page
    from autotuner.report.laws.export import write_export
    from autotuner.report.page import write_page

    study, failed = outcome.study, next((run for run in outcome.runs if run.exit_code), None)
    diagonal = study.designs["diagonal"] if study else outcome.refusal
    reason = failed.reason if failed else diagonal if isinstance(diagonal, str) else None
    if as_json:
        written = any(run.status == "applied" for run in outcome.runs)
        status = failed.status if failed else "refused" if reason else "applied" if written else "proposed"
        plain = {"status": status, "reason": reason, "runs": [run.summary() for run in outcome.runs]}
        typer.echo(json.dumps(plain | (row_page.summary(study) if study else {}), allow_nan=False))
    else:
        show(outcome, config)
    if study and report:
        write_page(row_page.row_page(title, study), report)
        typer.echo(f"Report: {report}", err=as_json)
    if study and study.made and export:
        write_export(export, {kind: row_page.exported(study, kind) for kind in study.made})
        typer.echo(f"Exported: {export}", err=as_json)
    if reason and (as_json or not (study or failed)):
        typer.echo(f"autotuner: {reason}", err=True)
    raise typer.Exit(failed.exit_code if failed else Refusal.exit_code if reason else 0)
