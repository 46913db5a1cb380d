"""Keeps one loop within its limits during a run, and puts it back on every way out."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from itertools import pairwise
from statistics import median
from typing import Self, TypeVar

from autotuner.experiments.method import Move
from autotuner.loop.changes import take_output
from autotuner.loop.door import Door, Overtaken
from autotuner.loop.excursion import LONGEST_SPIKE, OPENING, Excursion
from autotuner.loop.handle import Handle
from autotuner.loop.ledger import Claim, Journal, Ledger
from autotuner.loop.live import STATE, LiveLoop, Snapshot
from autotuner.loop.liveness import Liveness
from autotuner.loop.restore import PATIENCE, Restored, restore
from autotuner.loop.stops import Abort, Interference, LinkLost
from autotuner.loop.witness import OVERWRITES, StrangeOutput, Witness
from autotuner.model.record import Sample
from drivers.link import LinkError

HAND_BACK_SCANS = 5
T = TypeVar("T")


async def uninterrupted(restoring: Awaitable[None]) -> None:
    """Run as a task of its own, so that cancelling the run, however often, cannot cut it short."""
    task, cancelled = asyncio.ensure_future(restoring), False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    task.result()
    if cancelled:
        raise asyncio.CancelledError


class Guard:
    """Use as `async with Guard(...) as guard`. A run on several loops holds one for each, with one handle."""

    def __init__(
        self, loop: LiveLoop, journal: Journal, handle: Handle, first: Snapshot, patience: float = PATIENCE
    ) -> None:
        self.loop, self.config, self.first = loop, loop.config, first
        self.door = Door(loop, journal, handle, Ledger(), first)
        self.pv, self.op = Excursion(self.config.limits.pv_deviation), Excursion(self.config.limits.op_step)
        self.samples = self.door.trend.samples
        self.restored = Restored()
        self.handed_back: float | None = None
        """Seconds from the run's start to the end of the experiment."""
        self.pv_peak = self.op_peak = 0.0
        """The furthest that each went during the experiment, spikes left out."""
        self.testing = False
        """Whether an experiment is under way, and so its limits are in force."""
        self._patience = patience
        self._witness, self._liveness = Witness(self.door), Liveness(self.config.scan)
        self.holding = False
        self.on_hand_back: Callable[[], None] | None = None
        self._delivered = self._measured = 0
        self._bad: deque[bool] = deque(maxlen=4 * LONGEST_SPIKE)
        self._offset = self._furthest = 0.0

    async def __aenter__(self) -> Self:
        config, first, claims = self.config, self.first, self.door.ledger.claims
        for role in (STATE, *config.setting_roles):
            claims[role] = Claim(first[role])
        for role, (low, high), limit in (
            ("sp", config.pv_range, config.limits.pv_deviation),
            (self.loop.drive_role, config.op_range, config.limits.op_step),
        ):
            try:
                count = await self.loop.resolution(role, first[role], high - low)
            except LinkError as error:
                raise LinkLost(f"The link to the PLC was lost: {error}") from error
            # PLCs round or truncate what they are given, and that is not an operator's doing.
            tolerance = min(max(1.01 * count, 6e-4 * (high - low)), 0.02 * limit)
            if role == "manual_op" and config.dialect.manual_times_gain:
                tolerance /= abs(first["kp"]) or 1.0
            claims[role] = Claim(first[role], tolerance)
        self.door.trend.add(first)
        self._measure()
        self.door.inspect = self._inspect
        return self

    async def __aexit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        await uninterrupted(self._leave(error))

    def show(self, phase: str) -> None:
        if phase != self.door.trend.phase:
            self.door.trend.phase = phase
            self.door.log.info("phase", phase=phase)

    async def fresh(self) -> list[Sample]:
        """The samples not yet delivered, waiting for the next scan if there are none."""
        while self._delivered == len(self.samples):
            await self.door.look()
        samples, self._delivered = self.samples[self._delivered :], len(self.samples)
        return samples

    async def wait_for(self, job: Future[T]) -> T:
        """Keep sampling and watching while a worker is busy."""
        while not job.done():
            await self.door.look()
        return job.result()

    async def move(self, move: Move) -> None:
        """Carry out a method's move, as far as the limits allow."""
        self.show(move.phase)
        if move.offset is None:
            if self.holding:
                await self.hand_back()
            return
        if self.handed_back is not None or not math.isfinite(move.offset):
            raise Abort("The method asked for a move that the guard cannot make. This is a bug: please report it.")
        if not self.holding:
            await self._take_over()
        # A method answers a frozen PV by pushing harder, and nothing would show where that takes the plant.
        offset = 0.0 if self._liveness.suspect else move.offset
        try:
            await (self._move_op(offset) if self.config.inject == "output" else self._move_sp(offset))
        except Overtaken:
            return  # the next look tells why, and the move is made again if it was harmless

    async def hand_back(self) -> None:
        """End the experiment: OP, SP and mode go back, and sampling goes on."""
        if self.handed_back is not None:
            return
        await self.let_go()
        self._end_experiment()

    async def let_go(self) -> None:
        """Stop driving the loop. Its limits stay in force, for an experiment that goes on with other loops."""
        self.holding = False
        await self.release()

    async def release(self) -> None:
        """Return OP, SP and mode, and keep the gains as they are."""
        self.note(await restore(self.door, self._patience, keep_gains=True))
        if self.restored.failure:
            raise LinkLost(self.restored.failure)
        if self.restored.notes:
            raise Interference("An operator or another program changed the loop as it was handed back.")

    def keep_gains(self) -> None:
        """Accept the gains that were written. Until this is called, leaving the guard puts the earlier ones back."""
        for role in self.config.gain_roles:
            self.door.ledger.settle(role)
        self.door.ledger.trail.clear()

    async def _take_over(self) -> None:
        self._measure()
        self.holding = True
        opening = self.samples[:OPENING]
        usual = median(sample.op for sample in opening)
        # The first OP is the run's starting value, unless the PID was answering a spike just then.
        start = opening[0].op if abs(opening[0].op - usual) <= 0.1 * self.config.limits.op_step else usual
        self.op.anchor(start)
        self.pv.anchor(self.pv.start)
        if self.config.inject == "output":
            self.door.ledger.home_op = start
            await take_output(self.door)
        else:
            await self.door.arm_watchdog()

    async def _move_op(self, offset: float) -> None:
        config, door, role = self.config, self.door, self.loop.drive_role
        step, (low, high), claim = config.limits.op_step, config.op_range, door.ledger.claims[role]
        # Stay a rounding inside the bounds, so that the register's resolution cannot carry OP past them.
        step -= claim.tolerance / 2 if role == "op" else 0.0
        op = min(max(self.op.start + min(max(offset, -step), step), low), high)
        self._note_offset(op - self.op.start)
        await self._set_op(op)

    async def _set_op(self, op: float) -> None:
        door, role = self.door, self.loop.drive_role
        value, claim = self.config.manual_write(op, door.last.values).value, door.ledger.claims[role]
        if self._witness.output_lost() or abs(value - claim.wanted) > claim.tolerance / 2:
            await door.write(role, value)

    async def _move_sp(self, offset: float) -> None:
        config, door = self.config, self.door
        claim, step, (low, high) = door.ledger.claims["sp"], config.sp_step, config.pv_range
        sp = min(max(claim.original + min(max(offset, -step), step), low), high)
        # A step of SP kicks OP at once, before any sample could show it, so it is cut to the room that OP has left.
        if kick := config.to_gains(door.last.values).kp * config.block.p_weight * (sp - claim.wanted):
            pending = kick / (sp - claim.wanted) * (claim.wanted - door.last["sp"])
            used = (door.last["op"] - self.op.start if not self.pv.spiking else self.op.level) + pending
            room = 0.95 * config.limits.op_step - math.copysign(1.0, kick) * used
            sp = claim.wanted + (sp - claim.wanted) * min(max(room / abs(kick), 0.0), 1.0)
        self._note_offset(door.last["op"] - self.op.start)
        unseen = claim.unseen_since
        if unseen is not None and door.now() - unseen > door.patience and door.looks_since(unseen) >= 5:
            raise Abort("The PLC does not keep the SP that is written. Check that nothing else drives this setpoint.")
        if abs(sp - claim.wanted) > claim.tolerance / 2 or sp == claim.original != claim.wanted:
            await door.write("sp", sp)

    def _note_offset(self, offset: float) -> None:
        self._offset, self._furthest = offset, max(self._furthest, abs(offset))

    def _inspect(self, snapshot: Snapshot) -> None:
        self._bad.append(bool(snapshot.problems))
        if snapshot.problems:
            self._check_quality(snapshot)
            if snapshot.problems.keys() != {"pv"}:
                return
        if not snapshot.values.get("permissive", 1.0):
            raise Abort("The PLC withdrew its permission for a test. Run again when the permissive tag is on.")
        self._witness.check(snapshot)
        if frozen := self._measure():
            raise Abort(f"PV is frozen: it {frozen}. Check the transmitter, its link, and that the valve moves.")
        if self.testing:
            self._check_limits(snapshot.time - self.first.time)

    def _check_quality(self, snapshot: Snapshot) -> None:
        recent = list(self._bad)
        in_a_row = len(recent) > LONGEST_SPIKE and all(recent[-LONGEST_SPIKE - 1 :])
        if in_a_row or sum(recent) > 2 * LONGEST_SPIKE:
            role, problem = next(iter(snapshot.problems.items()))
            name = role.upper() if role in ("pv", "sp", "op") else role
            raise Abort(
                f"{name} has bad quality: {problem}. Check the transmitter, and the tag with `autotuner check`."
            )

    def _check_limits(self, elapsed: float) -> None:
        limits = self.config.limits
        if self.pv.breached:
            raise Abort(
                f"PV moved {abs(self.pv.level):.3g} from its starting value, beyond the limit of "
                f"{limits.pv_deviation:g}. Wait for a calmer time, lower op_step, or raise pv_deviation."
            )
        if self.op.breached and (self.config.inject == "setpoint" if self.holding else self.config.remote_sp):
            raise Abort(
                f"OP moved {abs(self.op.level):.3g} from its starting value, beyond the limit of {limits.op_step:g}. "
                "Wait for a calmer time, or raise op_step."
            )
        if elapsed > limits.duration - HAND_BACK_SCANS * self.config.scan:
            raise Abort(
                f"The time limit of {limits.duration:g} s ran out before the test was done. Raise limits.duration, "
                "or allow a larger move."
            )

    def _measure(self) -> str | None:
        """Take in the new samples, and say why PV looks frozen if it does."""
        frozen, driven = None, self.holding and abs(self._offset) > 0.1 * self._furthest
        push = 0.25 * self._furthest if self.holding and self._furthest else math.inf
        for sample in self.samples[self._measured :]:
            self.pv.add(sample.pv)
            if not (self.pv.spiking and sample.automatic):
                self.op.add(sample.op)
            frozen = self._liveness.frozen(sample, push, driven)
        self._measured = len(self.samples)
        return frozen

    def _end_experiment(self) -> None:
        self._measure()
        self.testing, self.door.cadence = False, None
        self.handed_back = self.door.now() - self.first.time
        self.pv_peak, self.op_peak = self.pv.peak, max(self.op.peak, self._furthest * (self.config.inject == "output"))
        if self.on_hand_back:
            self.on_hand_back()

    async def _leave(self, error: BaseException | None) -> None:
        self.door.inspect, self.holding = None, False
        if isinstance(error, StrangeOutput) and await self._block_drives():
            self.door.ledger.block_drives = True
            error.args = (OVERWRITES,)
        if self.restored.failure is None:
            self.show("restoring" if self.door.ledger.owes else self.door.trend.phase)
            self.note(await restore(self.door, self._patience))
        if self.handed_back is None:
            self._end_experiment()

    async def _block_drives(self) -> bool:
        """A person sets OP and leaves it, or ramps it. A program that computes it keeps changing it, up and down."""
        role = self.loop.drive_role
        seen = [self.door.last[role]]
        try:
            while len(seen) < 10 and self.door.last.mode == "manual" and seen[-3:].count(seen[-1]) < 3:
                seen.append((await self.door.look())[role])
        except LinkLost:
            return False
        steps = [b - a for a, b in pairwise(seen) if a != b]
        turns = sum(a * b < 0 for a, b in pairwise(steps))
        return len(steps) >= 6 and (turns >= 2 or self.door.ledger.last_scan is not None)

    def note(self, restored: Restored) -> None:
        self.restored.notes += restored.notes
        self.restored.left_out_of_automatic |= restored.left_out_of_automatic
        self.restored.had_work, self.restored.failure = restored.had_work, restored.failure
