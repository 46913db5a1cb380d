"""The whole job on a simulated copy of a row, in simulated time. The tuner is not told the plant or the profile."""

from dataclasses import replace
from typing import Any

import numpy as np

from autotuner.cli.row.job import Outcome, Wishes, tune_row
from autotuner.design.laws.contest import round_scan
from autotuner.design.reduction import first_order
from autotuner.design.row import Row
from autotuner.design.rules import simc
from autotuner.errors import InputError
from autotuner.loop.config.file import parse_config
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.mistakes import validate
from autotuner.model.gains import Gains
from autotuner.report.words import number
from autotuner.runs.station import Station
from sim import MemoryLink, Plc, Scenario, ScenarioError, run_simulated, tuner_configuration

GROUP = "ROW"
MOST_ZONES, LONGEST_PROFILE = 100, 9
SLUGGISH = 6


def scenario_of(row: Row, gains: Gains, scan: float, zigzag: float = 0.0) -> Scenario:
    """The true profile is the middle of the stated one. `zigzag` is a load whose sign alternates across the row."""
    zone, names = row.zone, [f"Z{index + 1:02}" for index in range(row.zones)]
    loops: dict[str, Any] = {}
    for index, name in enumerate(names):
        shares = {
            other: abs(at - index) for at, other in enumerate(names) if 0 < abs(at - index) < len(row.profile.middle)
        }
        loops[name] = {
            "plant": zone.plant.as_dict(),
            "couplings": {
                other: zone.plant.scaled(row.profile.middle[away]).as_dict() for other, away in shares.items()
            },
            "scan": scan,
            "start": gains.as_dict(),
            "mode": "manual" if index in row.manual else "auto",
            "noise": {"sigma": zone.noise.sigma, "lag": zone.noise.lag},
            "loads": [(0.0, zigzag * (-1) ** index)] if zigzag else [],
            "watchdog": 10 * scan,
        }
    goal = zone.goal.model_dump(exclude_none=True, exclude_unset=True, exclude={"uncertainty"})
    return validate(Scenario, {"loops": loops, "tuner": {"groups": {GROUP: {"loops": names, "goal": goal}}}}, "the row")


def rehearse(row: Row, wishes: Wishes) -> Outcome:
    if row.zones > MOST_ZONES or len(row.profile.middle) > LONGEST_PROFILE:
        raise InputError(f"--simulate takes up to {MOST_ZONES} zones and a profile of up to {LONGEST_PROFILE} numbers.")
    simple, stated = first_order(row.zone.plant, row.zone.block.scan), row.zone.goal.uncertainty
    if not (scan := row.zone.block.scan or (simple.delay and round_scan(simple.delay / 5))):
        raise InputError("--simulate needs a scan. Add one to the case, such as scan = 1.")
    usual = simc(simple, "pi")
    old = Gains(usual.kp / SLUGGISH / max(row.bounds[1], 1.0), usual.ti)
    scenario = scenario_of(row, old, scan)
    try:
        plc = Plc(scenario)
    except ScenarioError as error:
        raise InputError(f"This row cannot be simulated: {error}.") from None
    config, link = parse_config(tuner_configuration(scenario)), MemoryLink(plc)
    wishes = replace(wishes, apply=wishes.law == "pid", intervals=stated)
    with Station.in_memory() as station:
        job = tune_row(config, station, GROUP, lambda name, loop: LiveLoop(name, loop, link), wishes, Handle())
        outcome = run_simulated(job)
    if outcome.study and outcome.runs[-1].status == "applied":
        new = Gains(*(plc["Z01"].values[role] for role in ("kp", "ti", "td")))
        seconds = min(float(outcome.study.made["diagonal"].slowest.time[-1]), 2000 * scan)
        before, after = (number(_zigzag_error(row, gains, scan, seconds)) for gains in (old, new))
        note = f"In the simulator, a zigzag load leaves a mean IAE of {after}, against {before} on the gains before."
        outcome.study = replace(outcome.study, notes=(note,))
    return outcome


def _zigzag_error(row: Row, gains: Gains, scan: float, seconds: float) -> float:
    plc = Plc(scenario_of(row, gains, scan, 1.0))
    plc.run_for(seconds)
    trends = [plc[name].trend() for index, name in enumerate(plc.scenario.loops) if index not in row.manual]
    return float(np.mean([np.trapezoid(abs(trend.pv - trend.sp), trend.time) for trend in trends]))
