"""The guard of a loop that we control for as long as we are asked to, with the PLC's block in manual."""

import math
from contextlib import suppress

from autotuner.loop.door import CONTROLLING, Overtaken
from autotuner.loop.guard import Guard
from autotuner.loop.ledger import Claim
from autotuner.loop.live import Snapshot
from autotuner.loop.soft.watch import Expected, SoftWatch
from autotuner.loop.stops import Abort

STEADY = 5
"""Scans in manual with SP standing still and PV elsewhere, which show that SP does not track."""
REMEMBERED = 100
"""Samples. The guard's own checks look no further back."""


class SoftGuard(Guard):
    """Unlike a test's guard it follows the operator's SP, and on the way out it leaves OP where it is."""

    _watch: SoftWatch | None = None
    _sp_is_free = False
    _doubtful_sps = 0

    @property
    def sp(self) -> float:
        """A block that makes SP follow PV in manual no longer shows the operator's."""
        claim = self.door.ledger.claims["sp"]
        return claim.original if self.door.ledger.sp_tracks else self.door.last["sp"]

    async def take_control(self, expected: Expected) -> None:
        self.door.beats = CONTROLLING
        await self._take_over()
        self.door.ledger.home_op = self.door.last["op"]
        self._watch = SoftWatch(expected, self.samples[-1])
        self.show("controlling")

    async def drive(self, op: float) -> None:
        door, (low, high) = self.door, self.config.op_range
        assert door.ledger.home_op is not None
        within_a_step = abs(op - door.ledger.home_op) <= self.config.limits.op_step * (1 + 1e-9)
        if not (math.isfinite(op) and low <= op <= high and within_a_step):
            raise Abort("The law asked for a move that the guard cannot make. This is a bug: please report it.")
        # Journalled with the write, so that recovery too hands over at this OP.
        door.ledger.home_op = op
        with suppress(Overtaken):  # the next look tells why
            await self._set_op(op)
        self._forget()

    def _forget(self) -> None:
        trend = self.door.trend
        if (old := min(trend.saved, self._delivered, self._measured) - REMEMBERED) > REMEMBERED:
            del self.samples[:old]
            trend.saved, self._delivered, self._measured = (
                trend.saved - old,
                self._delivered - old,
                self._measured - old,
            )

    def _inspect(self, snapshot: Snapshot) -> None:
        if self._watch and "sp" not in snapshot.problems:
            self._follow_sp(snapshot)
        super()._inspect(snapshot)
        if self._watch and not snapshot.problems:
            self._watch.check(self.samples[-1], self.sp)

    def _follow_sp(self, snapshot: Snapshot) -> None:
        """Take a new SP for the operator's, unless it may be the block's own, following PV.

        Controlling to such an SP would be no control at all. What is not taken is left to the witness, which either
        knows it for tracking or stops the run.
        """
        ledger, sp = self.door.ledger, snapshot["sp"]
        claim, (low, high), recent = ledger.claims["sp"], self.config.pv_range, self.samples[-STEADY:]
        if ledger.sp_tracks or not low <= sp <= high:
            return
        if all(sample.sp == sp and abs(sample.pv - sp) > claim.tolerance and not sample.automatic for sample in recent):
            self._sp_is_free = True
        if claim.allows(sp):
            return
        if not self._sp_is_free and abs(sp - recent[-1].pv) <= 0.25 * self.config.limits.pv_deviation:
            self._doubtful_sps += 1
            if self._doubtful_sps > 2 or any(claim.same(sp, sample.pv) for sample in recent[-3:]):
                return
        ledger.claims["sp"] = Claim(sp, claim.tolerance)
