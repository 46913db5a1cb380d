"""One seeded run with one fault, judged from the simulated PLC's own state. benchmarks/fault_campaign.py runs many."""

import asyncio
import contextlib
import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from random import Random

from autotuner.errors import AutotunerError
from autotuner.loop.handle import Handle
from autotuner.loop.live import MODE_BITS
from autotuner.runs.tuning import tune
from tests.runs.rig import NAME, SCAN, Killed, Rig, Tripwire, fill_the_disk, free_the_disk, scripted

NOISY = {"sigma": 0.02, "resolution": 0.01}
SETPOINT = {"inject": "setpoint"}
SETUPS = (
    {},
    {"noise": NOISY | {"spike_rate": 0.03, "spike_size": 15}},
    {"watchdog": 3},
    {"manual_op": True, "latency": 0.02},
    {"mode": "manual"},
    {"tuner": SETPOINT},
    {"tuner": SETPOINT, "watchdog": 3, "latency": 0.02},
    {"tags": {"op": "hr:4:i16*0.01", "kp": "hr:6:i16*0.01", "ti": "hr:8:u16*0.1", "td": "hr:10:u16*0.01"}},
    {"dialect": "parallel", "latency": 0.05},
    {"dialect": "siemens-pid-compact", "watchdog": 3},
    {"dialect": "siemens-cont-c"},
    {"dialect": "rockwell-pid-independent"},
    {"dialect": "rockwell-pide-dependent", "latency": 0.02},
    {"dialect": "deltav-series"},
    {"dialect": "codesys"},
    {"dialect": "openplc", "start": {"kp": 1.5, "ti": 30}},
    {"dialect": "eurotherm-3200"},
)
IN_THE_PLC = ("pv_frozen", "pv_nan", "pv_out_of_range", "pv_bad_quality", "manual_ignored", "permissive_lost")
OPERATOR = ("operator_mode", "operator_sp", "operator_op", "operator_gain")
FAULTS = (
    *("abort", "cancel", "kill", "kill_then_operator", "disk_full", "write_fails", "op_overwritten"),
    *("link_blip", "link_outage", "link_gone", "restart", "cold_restart", *IN_THE_PLC, *OPERATOR),
)


@dataclass
class Case:
    setup: int
    fault: str
    seed: int = 0
    write: int | None = None
    when: str = "after"
    at: float | None = None
    method: str | None = None
    """A real method, in place of the quick scripted one."""


@dataclass
class Outcome:
    case: Case
    status: str = "killed"
    struck: bool = False
    breaches: list[str] = field(default_factory=list)
    excuse: str | None = None
    """Why the tuner could not have known, in the cases that docs/safety.md lists."""


def rig_for(setup, seed=0):
    return Rig(seed, **{"noise": NOISY, "permissive": True} | SETUPS[setup])


@cache
def clean_run(setup, method=None):
    """The number of writes and the seconds of a run that nothing disturbs."""
    with rig_for(setup) as rig:
        result = rig.tune(method, apply=True)
        assert result.status == "applied", result.reason
        return len(rig.written()), rig.plc.now()


def draw(number, method=None):
    """Faults and set-ups go round in turn. Half the cases strike at a write, and half at any time."""
    random = Random(number)
    case = Case(number % len(SETUPS), FAULTS[number % len(FAULTS)], number, method=method)
    writes, seconds = clean_run(case.setup, method)
    if random.random() < 0.5:
        case.write, case.when = random.randint(1, writes), random.choice(("before", "after"))
    else:
        case.at = random.uniform(0.1, seconds)
    return case


def at_every_write(setup, fault):
    return [Case(setup, fault, n, n, when) for n in range(1, clean_run(setup)[0] + 1) for when in ("before", "after")]


class Trial:
    def __init__(self, case, rig):
        self.case, self.rig, self.random = case, rig, Random(case.seed)
        self.handle, self.outcome, self.task = Handle(), Outcome(case), None
        self.wire = Tripwire(rig, self.strike, case.write, case.when)
        self.found, self.theirs, self.operated_at = rig.loop.mode, {}, math.inf
        self.result, self.stored = None, None

    def strike(self):
        fault, plc = self.case.fault, self.rig.plc
        self.outcome.struck = True
        if fault in OPERATOR:
            self.operate(fault)
        elif fault in IN_THE_PLC or fault == "op_overwritten":
            plc.inject(fault)
        elif fault.startswith("link"):
            plc.inject("link_lost", duration={"link_blip": 0.6, "link_outage": 12, "link_gone": None}[fault])
        elif fault.endswith("restart"):
            plc.inject(fault, duration=self.random.choice((None, 5)))
        elif fault == "write_fails":
            roles = self.rig.config.written_roles
            plc.inject(fault, tag=self.random.choice(roles), duration=self.random.choice((None, 8)))
        elif fault == "disk_full":
            fill_the_disk(self.rig.station)
        elif fault == "abort":
            self.handle.abort()
        elif fault == "cancel":
            self.task.cancel()
        else:
            self.wire.kill()

    def operate(self, fault):
        loop, changes = self.rig.loop, {}
        if fault == "operator_mode":
            changes["mode"] = "auto" if loop.mode == "manual" else "manual"
        elif fault == "operator_op":
            changes = ({} if loop.mode == "manual" else {"mode": "manual"}) | {"op": self.random.choice((42.0, 57.5))}
        elif fault == "operator_sp":
            changes["sp"] = self.random.choice((47.25, 52.75))
        else:
            role = self.random.choice(("kp", "ti"))
            changes[role] = loop.tags[role].stored(self.rig.first[role] * 1.1)
        for tag, value in changes.items():
            self.rig.plc.inject("operator", tag=tag, value=value)
        self.theirs, self.operated_at = changes, self.rig.plc.now()

    async def main(self):
        rig = self.rig
        timer = self.case.at and asyncio.get_running_loop().call_later(self.case.at, self.strike)
        method = self.case.method or scripted()
        self.task = asyncio.ensure_future(tune(rig.station, rig.live, method, apply=True, handle=self.handle))
        try:
            with contextlib.suppress(Killed, asyncio.CancelledError, AutotunerError):
                self.result = await self.task
        finally:
            if timer:
                timer.cancel()

    def run(self):
        rig, fault, breaches = self.rig, self.case.fault, self.outcome.breaches
        rig.run(self.main())
        if self.wire.survivor:
            self.wire.restart_process()
        abandoned = self.outcome.struck and fault in ("kill", "kill_then_operator", "link_gone")
        if abandoned and rig.loop.watchdog:
            rig.plc.run_for(5)
            breaches += [f"the watchdog left {what}" for what in self.stranded()]
        if abandoned and fault == "kill_then_operator":
            rig.plc.run_for(5 * SCAN)
            self.operate(self.random.choice(OPERATOR))
        needs_recovery = self.result is None or self.result.stranded or fault == "disk_full"
        if fault == "disk_full":
            breaches += [f"a full disk left {what}" for what in self.stranded()]
        if self.result and rig.station.store.debts() and fault not in ("link_gone", "write_fails", "disk_full"):
            breaches.append(f"gave up: {self.result.reason}")
        rig.plc.clear_faults()
        free_the_disk(rig.station)
        rig.plc.run_for(2 * SCAN)
        if needs_recovery:
            breaches += [done.account for done in rig.recover() if done.stranded]
        self.stored = next(iter(rig.station.store.runs()), None)
        self.outcome.status = self.stored.status if self.stored else "not begun"
        breaches += self.stranded() + self.overridden() + self.mixed() + self.unrecorded()
        self.outcome.excuse = self.excuse() if breaches else None
        return self.outcome

    def stranded(self):
        loop, first, theirs = self.rig.loop, self.rig.first, self.theirs
        found = {
            f"mode {loop.mode}": not theirs.keys() & {"mode", "op"} and loop.mode != self.found,
            f"SP {loop.values['sp']}": "sp" not in theirs and loop.values["sp"] != first["sp"],
            f"OP {loop.op}": self.found == loop.mode == "manual" and not theirs and abs(loop.op - first["op"]) > 0.02,
        }
        if self.stored:
            found["the watchdog armed"] = loop.watchdog and loop.watchdog.armed
            found["a request bit set"] = any(loop.values.get(bit) for bit in ("mode_pulse", "request_manual"))
            found["a debt"] = self.rig.station.store.debts()
        return [what for what, so in found.items() if so]

    def overridden(self):
        loop = self.rig.loop
        now = {**loop.values, "mode": loop.mode, "op": round(loop.op, 2)}
        theirs = self.theirs | ({"mode": "manual"} if "op" in self.theirs else {})
        return [f"overrode {tag}: {value} became {now[tag]}" for tag, value in theirs.items() if now[tag] != value]

    def mixed(self):
        def holds(settings):
            return bool(settings) and all(gains[role] == settings[role] for role in gains if role not in self.theirs)

        gains, new = self.rig.gains, self.stored.settings if self.stored else {}
        if self.outcome.status == "applied" and self.case.fault != "cold_restart":
            return [] if holds(new) else [f"applied, yet the gains are {gains}"]
        edited = self.theirs.keys() & gains.keys() or self.outcome.status == "applied"
        return [] if holds(self.rig.first_gains) or (edited and holds(new)) else [f"mixed gains {gains}"]

    def unrecorded(self):
        store, written = self.rig.station.store, Counter((w.role, w.value) for w in self.rig.written())
        if self.stored is None:
            return ["wrote with no run in the store"] if written else []
        found = ["still running in the store"] if self.stored.status == "running" else []
        missing = written - Counter((role, value) for _, _, role, value in store.writes(self.stored.run))
        if missing and self.case.fault != "disk_full":
            found.append(f"unjournalled writes {missing}")
        kept, cut = store.samples(self.stored.run, NAME), self.case.fault.startswith(("kill", "disk"))
        lasted = self.stored.experiment.seconds if self.stored.experiment else 0
        if not kept and (len(written) > 12 if cut else lasted):
            found.append("no samples")
        return found

    def excuse(self):
        plc, fault, theirs = self.rig.plc, self.case.fault, self.theirs
        before_a_write = self.case.write and self.case.when == "before"

        def ours(roles, earliest, latest):
            return any(earliest <= write.time - self.operated_at <= latest for write in self.rig.written(*roles))

        if all(breach.startswith("overrode") for breach in self.outcome.breaches):
            modes = ("mode", *MODE_BITS)
            crossed = (*modes, "op", "manual_op") if theirs.keys() & {"mode", "op"} else tuple(theirs)
            if (before_a_write or plc.scenario.latency) and ours(crossed, 0, plc.scenario.latency):
                return "the operator wrote between our last read and our write"
            if theirs.keys() & {"mode", "op"} and ours(modes, -SCAN, 0):
                return "the operator acted within a scan of our request for a mode, before the block had obeyed it"
            if theirs.keys() & {"kp", "ti"} and ours(theirs, -3 * SCAN, 0):
                return "the operator changed a gain while we were reading it back, as a PLC that clamps it would"
            if before_a_write and fault == "kill_then_operator" and theirs == {"mode": "manual"}:
                return "the operator chose manual after a crash, when our own request for manual may have landed"
        if (
            fault == "op_overwritten"
            and self.outcome.breaches == ["mode manual"]
            and not self.rig.config.tags.manual_op
        ):
            return "with one OP tag, a program that forces a constant OP looks like an operator"
        return None


def run_case(case):
    with rig_for(case.setup, case.seed) as rig:
        return Trial(case, rig).run()
