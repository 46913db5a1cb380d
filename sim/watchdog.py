"""The heartbeat watchdog, step for step as deploy/plc/TunerWatchdog.st has it."""

from dataclasses import dataclass, replace

LAST_TEST_BEAT = 30_000
"""Higher beats come from a soft controller, whose SP and OP are no test's and are kept."""


@dataclass(frozen=True, slots=True)
class SafeState:
    mode: str
    sp: float
    op: float


class Watchdog:
    def __init__(self, timeout: float, state: SafeState) -> None:
        self.safe = state
        self.armed = self.tripped = False
        self.trips = 0
        self._timeout = timeout
        self._heartbeat = self._changed_at = 0.0

    def scan(self, time: float, heartbeat: float) -> bool:
        """Whether the safe state is to be restored now. Runs before the block."""
        if heartbeat != self._heartbeat:
            self._heartbeat, self._changed_at = heartbeat, time
            self.armed, self.tripped = heartbeat != 0, False
        elif self.armed and time - self._changed_at >= self._timeout * (1 - 1e-9):
            self.armed, self.tripped = False, True
            self.trips += 1
            return True
        return False

    def follow(self, mode: str, sp: float, op: float) -> None:
        """Runs after the block, so a first move that lands with the first beat is never taken for the safe state."""
        if not self.armed:
            self.safe = SafeState(mode, sp, op)
        elif self._heartbeat > LAST_TEST_BEAT:
            self.safe = replace(self.safe, sp=sp, op=op)

    def operator_set(self, role: str, now: SafeState) -> None:
        """What an operator chooses becomes the safe state, so that a trip never undoes it."""
        if role == "sp":
            self.safe = replace(self.safe, sp=now.sp)
        elif role in ("mode", "op", "manual_op"):
            self.safe = replace(self.safe, mode=now.mode, op=now.op)
