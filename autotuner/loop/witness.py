"""Notices when somebody or something other than the run changes a loop."""

import math
from itertools import pairwise

from autotuner.loop.door import Door
from autotuner.loop.ledger import Claim
from autotuner.loop.live import STATE, Snapshot
from autotuner.loop.stops import Abort, Interference

LATE_SCANS = 3
"""How often the PLC may undo our OP before it is plain that it always will."""
OVERWRITES = (
    "The PLC overwrites OP: it ignores the request for manual, or an interlock drives the output. "
    "Check `modes`, and whether the block takes its manual output from another tag (tags.manual_op)."
)


class StrangeOutput(Interference):
    """OP is not ours. Only the next few scans can tell a person from the PLC's program."""


class Witness:
    def __init__(self, door: Door) -> None:
        self._door, self._ledger, self._config = door, door.ledger, door.config
        self._settings = door.config.setting_roles
        self._grace = max(3 * door.scan, 0.5)
        """How long a scan that was under way may still undo a write to OP."""
        self._sticking_since: float | None = None
        self._late_scans = 0
        self._astray: tuple[float, float] | None = None
        self._undone = False
        self._repeated_at = -math.inf

    def output_lost(self) -> bool:
        """Whether the latest write to OP should be made again, because the link or the PLC's scan lost it."""
        claim, now = self._ledger.claims[self._door.loop.drive_role], self._door.now()
        lost = self._undone or (claim.unseen_since is not None and now - claim.ours[-1][1] > 2.5 * self._door.scan)
        if lost:
            self._undone, self._repeated_at = False, now
        return lost

    def check(self, snapshot: Snapshot) -> None:
        claims, values = self._ledger.claims, snapshot.values
        state = claims[STATE]
        passing_through = snapshot.mode is None and state.unseen_since is not None
        if not state.see(values[STATE]) and not passing_through:
            now = {"auto": "automatic", "manual": "manual", None: "another mode"}[snapshot.mode]
            raise self._interference(f"switched the loop to {now}")
        for role in self._settings:
            if not claims[role].see(values[role]):
                self._setting_changed(role, claims[role], values[role])
        if not (self._config.remote_sp or claims["sp"].see(values["sp"]) or self._sp_tracks(snapshot)):
            raise self._interference(f"changed SP to {values['sp']:g}")
        if snapshot.mode == "manual":
            self._check_output(snapshot)
        elif self._ledger.last_scan:
            self._ledger.last_scan = self._reach_of_a_scan(snapshot)

    def _interference(self, what: str, kind: type[Interference] = Interference) -> Interference:
        who = "A PLC restart, its watchdog or an operator" if self._door.outage else "An operator or another program"
        return kind(f"{who} {what} during the run, and that change stands. Run again when the loop is free.")

    def _setting_changed(self, role: str, claim: Claim, value: float) -> None:
        low, high = sorted((claim.original, claim.wanted))
        clamped_or_rounded = low < value < high or math.isclose(value, claim.wanted, rel_tol=0.05)
        # In a long change, a value that has stood for a while was accepted, and only a person would alter it.
        fresh = claim.unseen_since is not None or self._door.now() - claim.ours[-1][1] < self._door.patience
        if claim.changed and not self._ledger.gains_whole and clamped_or_rounded and fresh:
            claim.adopt(value)
            raise Abort(
                f"The PLC turned {role} = {claim.wanted:g} into {value:g}. It limits or rounds the value: "
                "check the block's range and the tag's type."
            )
        raise self._interference(f"changed the gains ({role} to {value:g})")

    def _sp_tracks(self, snapshot: Snapshot) -> bool:
        claim, ledger = self._ledger.claims["sp"], self._ledger
        if snapshot.mode != "manual" or self._config.inject == "setpoint":
            return False
        recent = [sample.pv for sample in self._door.trend.samples[-3:]]
        if ledger.sp_tracks:
            slack = 0.25 * self._config.limits.pv_deviation
            tracks = min(recent) - slack <= snapshot["sp"] <= max(recent) + slack
        else:
            tracks = any(claim.same(snapshot["sp"], pv) for pv in recent)
        if tracks:
            ledger.sp_tracks = True
            claim.ours, claim.shown = [(snapshot["sp"], snapshot.time)], 0
            claim.changed = ledger.changed(STATE)
        return tracks

    def _check_output(self, snapshot: Snapshot) -> None:
        ledger, role, now = self._ledger, self._door.loop.drive_role, snapshot.time
        claim, value, shown_before = ledger.claims[role], snapshot[role], ledger.claims[role].shown
        unsure = ledger.last_scan or now - self._repeated_at < self._grace
        if claim.see(value, -math.inf if unsure else now - self._grace):
            self._undone = claim.shown < shown_before and claim.unseen_since is not None
        elif ledger.last_scan and self._could_be_a_late_scan(snapshot, ledger.last_scan):
            claim.adopt(value)
            self._undone, self._late_scans = True, self._late_scans + 1
        else:
            raise self._interference(f"changed OP to {value if role != 'op' else snapshot['op']:g}", StrangeOutput)
        if ledger.last_scan:
            written = claim.ours[claim.shown][1] > -math.inf
            self._sticking_since = (self._sticking_since or now) if written else None
            if self._sticking_since and now - self._sticking_since > self._grace:
                ledger.last_scan, self._sticking_since, self._late_scans = None, None, 0
        unseen = claim.unseen_since
        ignored = unseen is not None and now - unseen > self._door.patience and self._door.looks_since(unseen) >= 5
        if ignored or self._late_scans > LATE_SCANS or (role != "op" and self._op_strays(snapshot, claim)):
            ledger.block_drives = True
            raise Abort(OVERWRITES)

    def _could_be_a_late_scan(self, snapshot: Snapshot, bounds: tuple[float, float]) -> bool:
        middle, (low, high) = sum(bounds) / 2, self._reach_of_a_scan(snapshot)
        return abs(snapshot[self._door.loop.drive_role] - middle) <= max(high - low, bounds[1] - bounds[0]) / 2

    def _reach_of_a_scan(self, snapshot: Snapshot) -> tuple[float, float]:
        """Where one more run of the PID could put the manual value, going by the last few."""
        recent = self._door.trend.samples[-8:]
        op_steps = [abs(b.op - a.op) for a, b in pairwise(recent) if b.automatic]
        pv_steps = [abs(b.pv - a.pv) for a, b in pairwise(recent[-3:])]
        gains = self._config.to_gains(snapshot.values)
        kick = abs(gains.kp) * (1 + gains.td / (gains.td / 10 + self._door.scan)) * max(pv_steps, default=0.0)
        reach = 0.05 * self._config.limits.op_step + 2 * max(op_steps, default=0.0) + 1.5 * kick
        ends = (self._config.manual_write(snapshot["op"] + way * reach, snapshot.values).value for way in (-1, 1))
        low, high = sorted(ends)
        return low, high

    def _op_strays(self, snapshot: Snapshot, claim: Claim) -> bool:
        """Whether OP has for long neither matched the separate manual value nor made its way there."""
        if not claim.changed:
            return False
        scale = snapshot["kp"] if self._config.dialect.manual_times_gain else 1.0
        op, wanted, slack = snapshot["op"], claim.wanted * scale, 0.1 * self._config.limits.op_step
        if abs(op - wanted) <= slack:
            self._astray = None
        elif self._astray is None or abs(op - wanted) < abs(self._astray[1] - wanted) - slack:
            self._astray = (snapshot.time, op)
        return self._astray is not None and snapshot.time - self._astray[0] > 2 * self._door.patience
