"""One control loop in the PLC: its tags, its mode and its block, run once a scan."""

import math
from collections import Counter
from random import Random

from drivers.link import TagError
from sim.blocks.vendors import BLOCKS
from sim.field import Load, Sensor, Valve
from sim.history import History, Trend
from sim.scenario import Fault, LoopSpec, ScenarioError, ValveSpec
from sim.tags import Tag
from sim.watchdog import SafeState, Watchdog

SIGNALS = frozenset({"sp", "op", "manual_op", "heartbeat"})
"""Roles that are read on every scan anyway."""


class Loop:
    def __init__(self, name: str, spec: LoopSpec, tags: dict[str, Tag], seed: int, depth: int) -> None:
        self.name, self.spec, self.tags = name, spec, tags
        self.block = BLOCKS[spec.dialect](spec)
        self.true_pv, self.op = spec.rest_pv, spec.rest_op
        self.mode: str = spec.mode or "auto"
        self.inner: Loop | None = None
        self.outer: Loop | None = None
        self.faults: dict[str, Fault] = {}
        self.wear: Counter[str] = Counter()
        self.values = dict.fromkeys(tags, 0.0) | {"pv": self.true_pv, "sp": self.true_pv}
        self._mode_logic = self.block.mode_logic(self.block.modes)
        self._manual_role = "manual_op" if "manual_op" in tags else "op"
        self._manual_follows = self._manual_role == "manual_op" and self.block.manual_op_follows
        self._sensor = Sensor(spec, self.true_pv, Random(f"{seed} {name} sensor"))
        self._valve = Valve(spec, self.op) if spec.valve != ValveSpec() else None
        self.load = Load(spec, Random(f"{seed} {name} load"))
        self._low, self._high = spec.op_range
        self._depth = depth
        try:
            self._first_gains = {role: tags[role].stored(raw) for role, raw in self.block.registers(spec.start).items()}
        except TagError as error:
            raise ScenarioError(f"loops.{name}.start: {error}") from None

    def power_up(self) -> None:
        """Start at rest. A cascade must be wired first."""
        if self.inner:
            self.op = self._op_for(self.inner.true_pv)
        if self.outer and not self.spec.mode:
            self.mode = "cascade"
        self._position = self._rest_op = self.op
        self._first = SafeState(self.mode, self.true_pv, self.op)
        self._history = History(self._depth, self.true_pv, self.op)
        self.restart(cold=True)

    def restart(self, cold: bool) -> None:
        """Mode, SP and OP return to their first values, and the watchdog forgets. Gains are retained unless cold."""
        values = self.values
        self.mode, values["sp"], self.op = self._first.mode, self._first.sp, self._first.op
        values.update(self._first_gains if cold else {})
        values.update({role: 0.0 for role in ("heartbeat", "tripped", "manual_op") if role in values}, op=self.op)
        if "permissive" in values:
            values["permissive"] = float("permissive_lost" not in self.faults)
        self._mode_logic.force(values, self.mode)
        self.block.configure(values, True)
        self.block.settle(self.true_pv, self.op)
        if self.mode == "manual":
            values[self._manual_role] = self.block.manual_value(self.op)
        self.watchdog = Watchdog(self.spec.watchdog, self._first) if self.spec.watchdog else None
        self._unsettled = True

    @property
    def pv_peak(self) -> float:
        """The farthest that the noise-free PV has been from its value at time 0, or at the last `reset_peaks`."""
        return self._history.pv_peak

    @property
    def op_peak(self) -> float:
        return self._history.op_peak

    def reset_peaks(self) -> None:
        self._history.mark(self.true_pv, self.op)

    def trend(self) -> Trend:
        return self._history.trend()

    def store(self, role: str, value: float) -> None:
        self.values[role] = value
        if role not in SIGNALS:
            self._unsettled = True
        if role in self.block.wears:
            self.wear[role] += 1

    def operate(self, role: str, value: float | str) -> None:
        """A person at the faceplate, whose change of mode is bumpless and whose OP is in OP units."""
        if isinstance(value, str):
            if self.mode != "manual":
                self.values[self._manual_role] = self.block.manual_value(self.op)
            self._force_mode(value)
        elif role == "op":
            self.store(self._manual_role, self.block.manual_value(value))
        else:
            self.store(role, self.tags[role].stored(value))
        if self.watchdog:
            op = float(value) if role in ("op", "manual_op") else self.op
            self.watchdog.operator_set(role, SafeState(self.mode, self.values["sp"], op))

    def scan(self, time: float, true_pv: float) -> float:
        """Read PV, set OP, and return the plant's input as a change from rest."""
        values, block = self.values, self.block
        self.true_pv = true_pv
        pv, trusted = self._sensor.measure(true_pv), True
        if self.faults:
            pv, trusted = self._spoil(pv)
        values["pv"] = pv
        if self.watchdog:
            self._watch(self.watchdog, time)
        if self._unsettled:
            self._obey()
        if self.mode == "cascade" and self.outer:
            values["sp"] = self.outer.inner_sp()
        sp = values["sp"]
        if "op_overwritten" in self.faults:
            forced = self.faults["op_overwritten"].value
            op = self._rest_op if forced is None else float(forced)
            block.track(pv if trusted else sp, sp, op)
        elif self.mode == "manual":
            op = block.manual(pv if trusted else sp, sp, values[self._manual_role])
        elif self.inner and self.inner.mode != "cascade":
            op = self._op_for(self.inner.values["sp"])
            block.track(pv if trusted else sp, sp, op)
        elif trusted and self.mode != "off":
            op = block.run(pv, sp)
            if self._manual_follows:
                values["manual_op"] = op
        else:
            op = self.op
        values["op"] = op
        if math.isfinite(op):
            self.op = op
            op = self._low if op < self._low else self._high if op > self._high else op
            self._position = self._valve.move(op) if self._valve else op
        if self.watchdog:
            self.watchdog.follow(self.mode, sp, self.op)
        self._history.add(time, true_pv, sp, self.op, self._position, pv)
        return self.load.at(time) + (0.0 if self.inner else self._position - self._rest_op)

    def inner_sp(self) -> float:
        """The OP range maps onto the inner loop's PV range."""
        assert self.inner
        low, high = self.inner.spec.pv_range
        return low + (self._position - self._low) / (self._high - self._low) * (high - low)

    def _op_for(self, inner_sp: float) -> float:
        assert self.inner
        low, high = self.inner.spec.pv_range
        return self._low + (inner_sp - low) / (high - low) * (self._high - self._low)

    def _obey(self) -> None:
        wanted = self._mode_logic.wanted(self.values, self.mode)
        ignored = wanted == "manual" and "manual_ignored" in self.faults
        if not ignored:
            self.mode = wanted
        elif "actual_mode" not in self.values:
            self._mode_logic.force(self.values, self.mode)
        if "actual_mode" in self.values:
            self.values["actual_mode"] = self.block.modes[self.mode]
        self.block.configure(self.values, self.mode == "manual")
        self._unsettled = ignored or not self._mode_logic.settled

    def _force_mode(self, mode: str) -> None:
        self.block.configure(self.values, self.mode == "manual")
        self.mode, self._unsettled = mode, True
        self._mode_logic.force(self.values, mode)

    def _watch(self, watchdog: Watchdog, time: float) -> None:
        if watchdog.scan(time, self.values["heartbeat"]):
            safe = watchdog.safe
            self.values["sp"] = safe.sp
            if "manual" in (self.mode, safe.mode):
                self.values[self._manual_role] = self.block.manual_value(safe.op)
                self.op = safe.op
                if math.isfinite(self.values["pv"]):
                    self.block.manual(self.values["pv"], safe.sp, self.values[self._manual_role])
            self._force_mode(safe.mode)
        self.values["tripped"] = float(watchdog.tripped)

    def _spoil(self, pv: float) -> tuple[float, bool]:
        """The PV that the PLC sees, and whether its block will act on it rather than hold its output."""
        if "pv_nan" in self.faults:
            return math.nan, False
        if fault := self.faults.get("pv_out_of_range"):
            low, high = self.spec.pv_range
            return high + (high - low) / 4 if fault.value is None else float(fault.value), False
        return self.values["pv"] if "pv_frozen" in self.faults else pv, "pv_bad_quality" not in self.faults
