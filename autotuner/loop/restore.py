"""Puts back what a run changed and nobody else has touched since. The same code serves a live run and recovery."""

import asyncio
from dataclasses import dataclass, field

from autotuner.errors import Refusal
from autotuner.loop.changes import carry_out, kept_closed, read_back, switch, take_output
from autotuner.loop.dialect.bumpless import plan_change
from autotuner.loop.dialect.registers import Write
from autotuner.loop.door import Door, Overtaken
from autotuner.loop.ledger import Claim
from autotuner.loop.live import MODE_BITS, STATE, STATES
from autotuner.loop.stops import Abort

PATIENCE = 30.0
"""Seconds for which restoring is tried again before a person is called."""


@dataclass
class Restored:
    notes: list[str] = field(default_factory=list)
    """What was left as somebody else set it."""
    left_out_of_automatic: bool = False
    had_work: bool = False
    """Something was owed when the run ended."""
    failure: str | None = None
    """Why the loop could not be restored. The journal still holds what is owed."""


async def restore(door: Door, patience: float = PATIENCE, *, keep_gains: bool = False) -> Restored:
    """Try until the ledger owes nothing or `patience` runs out. No abort, limit or full disk gets in the way."""
    inspect, door.inspect = door.inspect, None
    outcome, deadline, tries = Restored(had_work=_owed(door, keep_gains)), door.now() + patience, 0
    try:
        while _owed(door, keep_gains):
            try:
                await _attempt(door, outcome, keep_gains)
            except (Refusal, Overtaken) as error:
                cause, tries = str(error) or "The loop kept changing, or the link kept failing.", tries + 1
                if tries >= 3 and door.now() > deadline:
                    outcome.failure = cause
                    door.log.critical("THE LOOP COULD NOT BE RESTORED AND NEEDS A PERSON", cause=cause)
                    break
                if isinstance(error, Refusal):
                    door.fall_silent()
                    door.log.critical("THE LOOP IS NOT RESTORED YET, trying again", cause=cause)
                await asyncio.sleep(min(door.scan, 1.0) if isinstance(error, Overtaken) else 1.0)
        await door.save()
    finally:
        door.inspect = inspect
    return outcome


def _owed(door: Door, keep_gains: bool) -> bool:
    kept = door.config.gain_roles if keep_gains else ()
    return any(claim.changed and role not in kept for role, claim in door.ledger.claims.items())


async def _attempt(door: Door, outcome: Restored, keep_gains: bool) -> None:
    snapshot, ledger = await door.glance(), door.ledger
    output = (door.loop.drive_role,) if snapshot.mode == "manual" else ()
    for role, problem in snapshot.problems.items():
        if role in (STATE, *output) or (ledger.changed(role) and role != door.loop.drive_role):
            raise Abort(f"The {role} tag cannot be trusted ({problem}).")
    await _clear_bits(door)
    _yield_to_the_operator(door, outcome)
    if not keep_gains:
        await _gains(door, outcome)
    await _output(door)
    await _setpoint(door, outcome)
    await _clear_bits(door)
    await door.disarm_watchdog()
    if _owed(door, keep_gains):
        raise Abort("Something that the run changed has no way back. This is a bug: please report it.")


async def _clear_bits(door: Door) -> None:
    """A request bit left set would hold the block in its mode against the operator."""
    for role in MODE_BITS:
        if door.ledger.changed(role):
            if door.ledger.claims[role].wanted or door.last[role]:
                await door.write(role, 0.0)
                await door.pause(2 * door.scan)
            del door.ledger.claims[role]


async def _gains(door: Door, outcome: Restored) -> None:
    ledger, config, now = door.ledger, door.config, door.last
    claims = {role: ledger.claims[role] for role in (ledger.trail[-1].before if ledger.trail else config.gain_roles)}
    if not any(claim.changed for claim in claims.values()):
        return
    theirs = [r for r, claim in claims.items() if not (claim.allows(now[r]) or claim.same(now[r], claim.original))]
    if theirs and ledger.gains_whole and not ledger.on_trial:
        outcome.notes.append(f"Somebody changed {' and '.join(theirs)} in the new gains, so the whole set stays.")
    else:
        ledger.gains_whole = False
        back = {role: claim.original for role, claim in claims.items() if claim.changed and role not in theirs}
        await carry_out(door, await _way_back(door, back))
        # A write whose outcome was never seen could still land, unless a later one follows it.
        for role, value in back.items():
            if claims[role].wanted != value:
                await door.write(role, value)
        await read_back(door, *back)
        if theirs:
            outcome.notes.append(f"Somebody else's {' and '.join(theirs)} stays; the other gains are as they were.")
    for role in claims:
        ledger.settle(role)


async def _way_back(door: Door, back: dict[str, float]) -> list[Write]:
    """The writes that return the gains without a bump, after going to manual if the block needs that."""
    config, ledger, now = door.config, door.ledger, door.last
    plain = [Write(role, value) for role, value in back.items() if value != now[role]]
    if not plain or now.problems or now.mode is None:
        return plain
    wanted = {role: back.get(role, now[role]) for role in config.gain_roles}
    may_open = not ledger.trail or ledger.trail[-1].may_open
    try:
        plan = plan_change(
            config if may_open else kept_closed(config),
            now.values,
            wanted,
            op=now["op"],
            error=now["sp"] - now["pv"],
            stable=lambda _: True,
            settle=0.0,
        )
    except Refusal:
        return plain
    if ledger.trail and (not may_open if plan.through_manual else len(plan.writes) == len(plain)):
        return plain  # the very states of the way out; and a bump is better than an unstable plant
    if plan.through_manual and now.mode == "auto":
        ledger.claims[STATE], ledger.home_op = Claim(STATES["auto"]), now["op"]
        try:
            await take_output(door)
        except Abort:
            door.log.warning("the block would not go to manual, so the gains go back in automatic")
            return plain
    return [write for write in plan.writes if write.role in back or write.role == "manual_op"]


def _output_is_ours(door: Door) -> bool:
    ledger, now, role = door.ledger, door.last, door.loop.drive_role
    low, high = ledger.last_scan or (1.0, 0.0)
    ours = ledger.block_drives or ledger.claims[role].allows(now[role]) or low <= now[role] <= high
    return now.mode == "manual" and ledger.claims[STATE].allows(now[STATE]) and ours


def _yield_to_the_operator(door: Door, outcome: Restored) -> None:
    """Give up the mode and OP if somebody has taken the loop: going to automatic would overwrite their OP."""
    ledger, now = door.ledger, door.last
    if ledger.home_op is None or now.mode == "auto" or _output_is_ours(door):
        return
    how = f"in MANUAL with OP at {now['op']:g}" if now.mode == "manual" else "in neither manual nor automatic"
    outcome.left_out_of_automatic = ledger.changed(STATE)
    before = " It was in automatic before the run." if outcome.left_out_of_automatic else ""
    outcome.notes.append(f"The loop is left {how}, as somebody else set it.{before}")
    ledger.home_op = None
    ledger.settle(STATE)


async def _output(door: Door) -> None:
    ledger, role = door.ledger, door.loop.drive_role
    state, drive, home = ledger.claims[STATE], ledger.claims[role], ledger.home_op
    if home is not None and door.last.mode != "auto":
        _still_ours(door)
        _notice_tracking(door)
        await _go_home(door, home, then_automatic=state.changed)
    elif state.changed and state.allows(STATES["auto"]) and state.wanted == STATES["manual"]:
        await switch(door, "auto")  # withdraws a request for manual that the block may yet act on
    # A separate manual value left at a test level would bump the output the next time an operator goes to manual.
    if role != "op" and door.last.mode != "manual" and drive.changed and drive.allows(door.last[role]):
        rest = door.config.manual_write(door.last["op"] if home is None else home, door.last.values).value
        if not drive.same(drive.wanted, rest):
            await door.write(role, rest)
    ledger.claims.pop("mode", None)
    ledger.settle(STATE)
    ledger.settle(role)
    ledger.home_op, ledger.last_scan, ledger.block_drives = None, None, False


async def _go_home(door: Door, home: float, *, then_automatic: bool) -> None:
    role = door.loop.drive_role
    drive, value = door.ledger.claims[role], door.config.manual_write(home, door.last.values).value
    if not (drive.same(door.last[role], value) and drive.same(drive.wanted, value)):
        try:
            await door.write(role, value)
        except Abort:
            if not then_automatic:
                raise
        else:
            if not door.ledger.block_drives and not await _shows_or_strays(door) and not then_automatic:
                raise Abort("OP was written back and did not read back.")
            # The block starts from the output that it last ran with, so let it run once with this one.
            await door.look()
        _still_ours(door)
    if then_automatic:
        await switch(door, "auto")


async def _shows_or_strays(door: Door) -> bool:
    role, until = door.loop.drive_role, door.now() + door.patience
    drive = door.ledger.claims[role]
    while not drive.same((await door.look())[role], drive.wanted):
        _still_ours(door)
        if door.now() > until:
            return False
    return True


def _still_ours(door: Door) -> None:
    if not _output_is_ours(door):
        raise Overtaken


def _notice_tracking(door: Door) -> None:
    """After a crash, SP may have been following PV with nobody there to see it."""
    ledger, now = door.ledger, door.last
    claim = ledger.claims["sp"]
    if door.config.remote_sp:
        return
    if ledger.changed(STATE) and not claim.allows(now["sp"]) and claim.same(now["sp"], now["pv"]):
        ledger.sp_tracks = claim.changed = True


async def _setpoint(door: Door, outcome: Restored) -> None:
    ledger, now = door.ledger, door.last
    claim = ledger.claims["sp"]
    if not claim.changed:
        return
    slack = 0.25 * door.config.limits.pv_deviation
    tracked = ledger.sp_tracks and min(abs(now["sp"] - now["pv"]), abs(now["sp"] - claim.wanted)) <= slack
    if ledger.sp_tracks and now.mode != "auto":
        outcome.notes.append(f"SP follows PV while the loop is in manual. It was {claim.original:g} before the run.")
    elif tracked or claim.allows(now["sp"]):
        if not (claim.same(now["sp"], claim.original) and claim.wanted == claim.original):
            await door.write("sp", claim.original)
            await read_back(door, "sp")
    elif not claim.same(now["sp"], claim.original):
        outcome.notes.append(f"SP is left at {now['sp']:g}, which somebody else set.")
    ledger.settle("sp")
    ledger.sp_tracks = False
