"""A simulated cascade or group, and the procedures on it in simulated time."""

import asyncio
import itertools
from typing import NamedTuple
from unittest.mock import patch

from autotuner.experiments.coupled.method import CoupledFinding
from autotuner.experiments.coupled.methods import COUPLED_METHODS, Offer
from autotuner.experiments.coupled.trial import CoupledTrial
from autotuner.experiments.method import Move
from autotuner.loop.config.file import parse_config
from autotuner.loop.live import LiveLoop
from autotuner.model.coupled import Cascade, Group
from autotuner.model.coupled_estimate import CoupledEstimate
from autotuner.model.plant import Plant
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.named import apply_named, redesign_named, rollback_named, tune_named
from autotuner.runs.recovery import recover
from autotuner.runs.station import Station
from sim import MemoryLink, Plc, Scenario, run_simulated, tuner_configuration
from tests.runs.coupled.judge import states_written, true_margins, unstable_states
from tests.runs.rig import Remembering


class Unit:
    def __init__(self, scenario, state_dir=None):
        self.scenario = Scenario.model_validate(scenario)
        self.plc = Plc(self.scenario)
        self.config = parse_config(tuner_configuration(self.scenario))
        self.links = {name: MemoryLink(self.plc) for name in self.config.loops}
        self.name = self.config.names[-1]
        self.station = Station(state_dir)
        self.first, self.peaks = self.state(), {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.station.close()

    def connect(self, name, config):
        return LiveLoop(name, config, self.links[name])

    def gains(self):
        return {name: {role: self.plc[name].values[role] for role in ("kp", "ti", "td")} for name in self.config.loops}

    def state(self):
        """An inner loop's SP is its outer loop's business."""
        loops = {name: self.plc[name] for name in self.config.loops}
        return self.gains(), {
            name: (loop.mode, None if loop.outer else loop.values["sp"]) for name, loop in loops.items()
        }

    def run(self, coroutine):
        async def main():
            self.plc.now()
            try:
                return await coroutine
            finally:
                await asyncio.sleep(2 * max(loop.scan for loop in self.config.loops.values()))
                self.plc.catch_up()

        return run_simulated(main())

    def tune(self, method=None, **keys):
        def note_peaks():
            self.peaks = {name: (self.plc[name].pv_peak, self.plc[name].op_peak) for name in self.config.loops}

        return self.run(
            tune_named(self.station, self.config, self.name, self.connect, method, on_hand_back=note_peaks, **keys)
        )

    def apply(self, source, **keys):
        return self.run(apply_named(self.station, self.config, source, self.connect, **keys))

    def rollback(self, source, **keys):
        return self.run(rollback_named(self.station, self.config, source, self.connect, **keys))

    def redesign(self, sources, **changes):
        return self.run(redesign_named(self.station, self.config, sources, changes))

    def recover(self, only=None):
        return self.run(recover(self.station, self.connect, only))

    def written(self, *roles):
        return [write for write in self.plc.writes if write.by == "link" and write.landed and write.role in roles]

    def unstable_states(self):
        return unstable_states(self.scenario, self.plc.writes)

    def limits_used(self):
        """The largest share of a PV limit over the whole run, free of noise, and of an OP limit during the test."""
        limits = {name: loop.limits for name, loop in self.config.loops.items()}
        pv = max(self.plc[name].pv_peak / own.pv_deviation for name, own in limits.items())
        return pv, max((op / limits[name].op_step for name, (_, op) in self.peaks.items()), default=0.0)


# The new outer gains are unstable on the old, slow inner loop, so the order of writes matters.
CASCADE = {
    "loops": {
        "FLOW": {"plant": {"num": [1], "den": [4, 1], "delay": 0.5}, "scan": 0.25, "start": {"kp": 0.1, "ti": 4}},
        "TEMP": {
            "plant": {"num": [1], "den": [12, 1], "delay": 0.5},
            "scan": 0.5,
            "start": {"kp": 0.3, "ti": 30},
            "inner": "FLOW",
        },
    },
    "tuner": {"cascades": {"HEATER": {"outer": "TEMP", "inner": "FLOW"}}},
}
GROUP = {
    "loops": {
        name: {
            "plant": {"num": [1], "den": [5, 1], "delay": 1},
            "couplings": {other: {"num": [0.4], "den": [6, 1], "delay": 1.5} for other in "ABC" if other != name},
            "scan": 0.5,
            "start": {"kp": 0.3, "ti": 12},
        }
        for name in "ABC"
    },
    "tuner": {"groups": {"TRIO": {"loops": ["A", "B", "C"], "goal": {"structure": "pi"}}}},
}


def changed(scenario, **loops):
    """A copy with these keys laid over those loops."""
    return scenario | {"loops": {name: loop | loops.get(name, {}) for name, loop in scenario["loops"].items()}}


class Scripted(Unit):
    """Its test is a few moves of SP, and then a claim of the plant: for all that is about safety."""

    def __init__(self, scenario, claimed=None, state_dir=None):
        super().__init__(scenario, state_dir)
        self.station.executor = Remembering()
        names, loops = self.config.members(self.name), (claimed or scenario)["loops"]
        if self.config.cascades:
            self.system = Cascade(*(Plant(**loops[name]["plant"]) for name in names), 1.0, names)
        else:
            rows = [[loops[name]["couplings"].get(other, loops[name]["plant"]) for other in names] for name in names]
            self.system = Group(tuple(tuple(Plant(**plant) for plant in row) for row in rows), names)

    def script(self, brief, workers):
        trial = CoupledTrial(brief, workers)
        yield from trial.listen()
        began = trial.time
        while (since := trial.time - began) < 8:
            offset = 0.5 if since < 2 or since >= 6 else -0.5
            yield from trial.move(Move("moving", offset if trial.turn in brief.driven else None))
        return (yield from trial.hand_back(CoupledFinding, CoupledEstimate(self.system)))

    def tune(self, **keys):
        with patch.dict(COUPLED_METHODS[self.config.coupled(self.name).kind], script=Offer(self.script, "setpoint")):
            return super().tune("script", **keys)

    def killed_at(self, number, procedure):
        """Run `procedure`, and end the process just after its nth write of a gain or a mode. False if it made fewer."""
        survivor, count, dead = Station(None), itertools.count(1), []

        def note(write):
            if write.role in ("kp", "ti", "td", "mode") and not dead and next(count) == number:
                self.station.store.database.connection.backup(survivor.store.database.connection)
                dead.append(True)
                self.plc.inject("link_lost")

        self.plc.on_write, self.station.patience = note, 0.0
        procedure()
        self.plc.on_write = None
        self.plc.clear_faults()
        finished, self.station = (self.station, survivor) if dead else (survivor, self.station)
        finished.close()
        self.station.executor = Remembering()
        return bool(dead)


class Outcome(NamedTuple):
    result: CoupledResult
    rolled_back: bool
    """The earlier gains went back on request, to the last digit."""
    states: int
    unstable: int
    pv_used: float
    op_used: float
    margin_error: float | None
    """The largest relative error of a predicted Ms, gain margin or phase margin."""


def there_and_back(scenario, method=None):
    """Tune, write, watch and roll back, and judge it all on the true plants."""
    with Unit(scenario) as unit:
        result = unit.tune(method, apply=True)
        used, error = unit.limits_used(), None
        if result.joint_certificate and result.has_gains:
            true = true_margins(unit.scenario, {member.loop: member.gains.as_dict() for member in result.members})
            pairs = zip(result.names, result.joint_certificate.margins, strict=True)
            error = max(
                abs(value / said[key] - 1)
                for name, said in pairs
                for key, value in true[name].items()
                if value and said[key]
            )
        if result.status == "applied":
            unit.rollback(result)
        states = len(list(states_written(unit.scenario, unit.plc.writes)))
        return Outcome(result, unit.state() == unit.first, states, len(unit.unstable_states()), *used, error)
