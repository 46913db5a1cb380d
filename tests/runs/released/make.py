"""Records what a release leaves on a user's disk. Run it once for each release, and never change what it wrote.

python -m tests.runs.released.make VERSION
"""

import json
import sys
from pathlib import Path
from unittest.mock import patch

from autotuner.cli.row.job import Wishes, tune_row
from autotuner.cli.row.rehearsal import GROUP, scenario_of
from autotuner.design.laws.soft import design_soft
from autotuner.design.problem import Problem
from autotuner.design.row import Row
from autotuner.loop.handle import Handle
from autotuner.model.block import Block
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.model.profile import Profile
from autotuner.runs.export import export
from autotuner.runs.soft_control import Orders, control
from autotuner.service.access import Caller, Keyring
from autotuner.service.audit import AuditTrail
from autotuner.service.logbook import Logbook
from sim import tuner_configuration
from sim.configuration import to_toml
from tests.runs.coupled.rig import CASCADE, Scripted, Unit, changed
from tests.runs.model_free.plants import LAG, PAIR

NOISE = {"noise": {"sigma": 0.02}}


def scenario():
    zone = Problem(Plant([1], [20, 1], 6), Block(1), Goal(structure="pi", ms=1.6), Noise(0.01))
    row = scenario_of(Row(zone, Profile((1, 0.3), (0, 0)), 5), Gains(0.125, 20), 1).model_dump(exclude_defaults=True)
    single = {
        "TIC101": LAG | NOISE | {"watchdog": 5},
        "TIC102": LAG | NOISE,
        "Ofen-Süd": LAG | NOISE | {"dialect": "siemens-pid-compact"},
    }
    cascade = changed(CASCADE, FLOW=NOISE | {"scan": 0.5, "start": {"kp": 1, "ti": 4}}, TEMP=NOISE)
    return {
        "loops": single | cascade["loops"] | PAIR["loops"] | row["loops"],
        "tuner": cascade["tuner"] | {"groups": PAIR["tuner"]["groups"] | row["tuner"]["groups"]},
    }


def make_runs(unit):
    """Returns the run that is exported."""
    for unit.name in ("HEATER", "PAIR", "Ofen-Süd"):
        proposal = unit.redesign([unit.tune()], ms=1.6)
        unit.rollback(unit.apply(proposal))
    unit.run(tune_row(unit.config, unit.station, GROUP, unit.connect, Wishes(reach=2, apply=True), Handle()))

    unit.name = "TIC101"
    unit.tune("ift", options={"iterations": "1"})
    loop = unit.connect(unit.name, unit.config.loop(unit.name))
    law = design_soft("imc", Problem(Plant(**LAG["plant"]), Block(LAG["scan"]), Goal(ms=1.6)), LAG["scan"])
    unit.run(control(unit.station, unit.name, [loop], law, Orders(10), None))
    for fault in ("manual_ignored", "pv_nan"):
        unit.plc.inject(fault, loop=unit.name)
        unit.tune()
        unit.plc.clear_faults()
    exported = unit.tune("pll")
    unit.plc.inject("operator", loop=unit.name, tag="ti", value=33)
    unit.apply(exported)  # and is refused

    unit.name = "TIC102"
    unit.tune(apply=True)
    unit.tune()
    assert Scripted.killed_at(unit, 1, unit.tune)
    return exported


def use_the_console(database):
    keyring, audit, shift = Keyring(database), AuditTrail(database), Caller("shift-a", "operator", "192.0.2.7")
    with patch("secrets.token_urlsafe", return_value="fixture"):
        keyring.issue(shift.name, shift.role)
        keyring.open_session(shift, 100 * 365 * 86_400)
    turned_down = next(entry for entry in Logbook(database).entries("TIC101") if entry.method == "ift")
    Logbook(database).reject(turned_down.run)
    audit.record(shift, "sign in")
    audit.record(shift, "reject", turned_down.loop, turned_down.run, "Too lively")


def main(version):
    folder = Path(__file__).with_name(version)
    folder.mkdir()
    with Unit(scenario()) as unit:
        exported, store = make_runs(unit), unit.station.store
        use_the_console(store.database)
        export(folder / "export.csv", store.samples(exported.run, exported.loop), exported.response)
        facts = {"scenario": scenario(), "exported": exported.run, "runs": [run.summary() for run in store.runs()]}
        db = store.database.connection
        header = [
            f"PRAGMA {key} = {db.execute(f'PRAGMA {key}').fetchone()[0]};" for key in ("application_id", "user_version")
        ]
        (folder / "store.sql").write_text("\n".join([*header, *db.iterdump(), ""]), "utf-8")
        (folder / "plant.toml").write_text(to_toml(tuner_configuration(unit.scenario)), "utf-8")
        (folder / "facts.json").write_text(json.dumps(facts) + "\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
