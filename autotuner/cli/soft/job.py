"""What `control` does: on a live PLC, or on a scenario in simulated time."""

import asyncio
import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import typer

from autotuner.cli.live.interrupts import Interrupts
from autotuner.cli.live.session import Outputs, finish, following, live_loop
from autotuner.cli.soft.plan import Choice, plan
from autotuner.cli.views.terminal import print_table, terminal
from autotuner.design.laws.coefficients import coefficients
from autotuner.design.laws.soft import SoftDesign
from autotuner.documents import read_document
from autotuner.errors import InputError, Refusal
from autotuner.loop.config.file import load_config, parse_config
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.mistakes import validate
from autotuner.report.laws.export import write_export
from autotuner.report.words import number
from autotuner.runs.named import tune_named
from autotuner.runs.result import Result
from autotuner.runs.soft_control import Orders, control
from autotuner.runs.station import Station
from autotuner.service.presence import refuse_if_read_only
from drivers.pool import Pool
from sim import MemoryLink, Plc, Scenario, ScenarioError, run_simulated, tuner_configuration

SIMULATED_SCANS, MOST_SIMULATED_SCANS = 1500, 20_000


@dataclass(frozen=True)
class ControlJob:
    source: Path
    name: str
    choice: Choice
    duration: float | None
    band: float | None
    export: Path | None
    dry_run: bool
    as_json: bool

    def announce(self, design: SoftDesign) -> None:
        """A dry run ends here."""
        if self.export:
            write_export(self.export, {"scan": design.block.scan} | coefficients(design.controller))
        lines = f"The law is {design.name}, with {design.controller}.", *design.certificate.sentences
        typer.echo("\n".join(lines), err=self.as_json)
        if self.dry_run:
            if self.as_json:
                typer.echo(json.dumps({"law": design.name, "certificate": design.certificate.model_dump()}))
            raise typer.Exit


def take_over(job: ControlJob, caught: Interrupts, *, verbose: bool) -> None:
    config = load_config(job.source)
    if not job.dry_run:
        refuse_if_read_only(config.state_dir)
    with Station.on_disk(config.state_dir, workers=0) as station:
        loops, design, sources = plan(config, station.store, job.name, job.choice)
        job.announce(design)
        caught.heed_abort(config, job.name)
        orders = Orders(job.duration or math.inf, job.band, sources)

        async def run(handle: Handle) -> Result:
            async with Pool() as pool:
                live = [live_loop(config, pool, loop.name, loop) for loop in loops]
                return await control(station, job.name, live, design, orders, handle)

        with following(loops[0], station, caught, verbose=verbose) as handle:
            result = asyncio.run(run(handle))
        finish(station, result, Outputs(job.source, job.as_json))


def _plc(scenario: Scenario) -> Plc:
    try:
        return Plc(scenario)
    except ScenarioError as error:
        raise InputError(f"The scenario cannot be run: {error}.") from None


def rehearse(job: ControlJob) -> None:
    """Runs the scenario under the law and under the PLC's own PID. Without a case, a calm copy is tested first."""
    scenario = validate(Scenario, read_document(job.source), str(job.source))
    config = parse_config(tuner_configuration(scenario))
    with Station.in_memory() as station:
        if not job.choice.case:
            calm = {name: loop.model_copy(update={"loads": ()}) for name, loop in scenario.loops.items()}
            link = MemoryLink(_plc(scenario.model_copy(update={"loops": calm, "faults": ()})))
            test = run_simulated(tune_named(station, config, job.name, lambda name, loop: LiveLoop(name, loop, link)))
            if test.exit_code:
                raise Refusal(f"The simulated test gave no model. {test.reason}")
        loops, design, sources = plan(config, station.store, job.name, job.choice)
        job.announce(design)
        scan = min(loop.scan for loop in loops)
        if (seconds := job.duration or SIMULATED_SCANS * scan) > MOST_SIMULATED_SCANS * scan:
            raise InputError(f"--simulate runs for at most {MOST_SIMULATED_SCANS:,} scans. Shorten --duration.")
        ours, theirs = _plc(scenario), _plc(scenario)
        live = [LiveLoop(loop.name, loop, MemoryLink(ours)) for loop in loops]
        result = run_simulated(control(station, job.name, live, design, Orders(seconds, job.band, sources)))
        theirs.run_for(ours.now())
        errors = {loop.name: {"law": _iae(ours, loop.name), "plc": _iae(theirs, loop.name)} for loop in loops}
        if job.as_json:
            typer.echo(json.dumps(result.summary() | {"iae": errors}, allow_nan=False))
            raise typer.Exit(result.exit_code)
        rows = [(name, number(each["law"]), number(each["plc"])) for name, each in errors.items()]
        print_table(terminal(), [("IAE in the simulator", design.name, "the PLC's PID"), *rows], (1, 2))
        finish(station, result, Outputs(job.source, hints=False))


def _iae(plc: Plc, name: str) -> float:
    trend = plc[name].trend()
    return float(np.trapezoid(abs(trend.sp - trend.pv), trend.time))
