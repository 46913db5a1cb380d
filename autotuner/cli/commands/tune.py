"""autotuner tune: test a loop, a cascade or a group, and find its gains."""

from typing import Annotated

import typer

from autotuner.cli.live.interrupts import interrupts
from autotuner.cli.options import AsJson, ConfigFile, Export, Report, Verbose, failure_as_json
from autotuner.cli.settings import Settings, parse_settings

PANEL = "Tune a loop"


def command(
    config: ConfigFile,
    name: Annotated[str, typer.Argument(help="The loop, cascade or group to tune.", show_default=False)],
    method: Annotated[str | None, typer.Option(help="The experiment: auto, relay, pll, sweep and others.")] = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Write the gains, watch them, and roll back if need be.")
    ] = False,
    settings: Settings = None,
    report: Report = None,
    export: Export = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Run a short test on a live loop and propose gains. Ctrl-C stops it and puts the loop back.

    Example: autotuner tune plant.toml TIC101 --apply --report TIC101.html
    """
    options = parse_settings(settings)
    with failure_as_json(as_json, name), interrupts() as caught:
        from autotuner.loop.config.file import load_config

        configuration = load_config(config)
        caught.heed_abort(configuration, name)  # complains of a misspelt name

        from autotuner.runs.station import Station
        from autotuner.service.presence import running_daemon

        daemon = running_daemon(configuration.state_dir)

        # The worker starts first, so that it loads its libraries while this process loads its own.
        with Station.on_disk(configuration.state_dir, workers=0 if daemon else 1) as station:
            from autotuner.cli.live.session import Outputs, drive, finish
            from autotuner.runs.named import check_named, tune_named

            chosen, outputs = (
                check_named(configuration, name, method, options),
                Outputs(config, as_json, report, export),
            )
            outputs.check()
            if daemon:
                from autotuner.cli.live.via_daemon import loop_path, run_by_daemon

                asked = {"method": chosen, "options": options, "apply": apply}
                run = run_by_daemon(daemon, configuration, name, f"{loop_path(name)}/runs", asked, caught)
                finish(station, station.store.load(run), outputs)
            result = drive(
                configuration,
                name,
                station,
                caught,
                lambda connect, handle: tune_named(
                    station, configuration, name, connect, chosen, apply=apply, options=options, handle=handle
                ),
                verbose=verbose,
            )
            finish(station, result, outputs)
