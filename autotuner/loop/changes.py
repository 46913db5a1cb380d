"""The sequences of writes that change a block's mode or its gains."""

from collections.abc import Sequence

from autotuner.loop.config.loop import LoopConfig, Mode
from autotuner.loop.dialect.registers import Write
from autotuner.loop.door import Door, Overtaken
from autotuner.loop.ledger import Claim
from autotuner.loop.live import STATE, STATES
from autotuner.loop.stops import Abort

TRIES = 8


def kept_closed(config: LoopConfig) -> LoopConfig:
    """For planning a change of gains that must not pass through manual."""
    return config.model_copy(update={"dialect": config.dialect.model_copy(update={"tracks_manual": False})})


async def insist(door: Door, role: str, value: float, state: float | None = None) -> None:
    """Write, looking again whenever the loop has changed under the write or the link dropped it unsent."""
    for _ in range(TRIES):
        try:
            return await door.write(role, value, state)
        except Overtaken:
            if not door.inspect:
                raise  # nobody is judging the looks, so whoever is restoring has to think again
            await door.look()
    raise Abort(f"The write to {role} did not get through in {TRIES} tries. Check the link, and who else writes it.")


async def carry_out(door: Door, writes: Sequence[Write]) -> None:
    """Make a plan's writes. In a long plan each step builds on the last, so each is read back before the next."""
    for write in writes:
        await insist(door, write.role, write.value)
        if len(writes) > len(door.config.gain_roles) and write.role == "kp":
            await read_back(door, "kp")
        await door.pause(write.wait)


async def read_back(door: Door, *roles: str) -> None:
    if not await door.shows(*roles):
        claims, last = door.ledger.claims, door.last
        role = next(role for role in roles if not claims[role].same(last[role], claims[role].wanted))
        raise Abort(
            f"The PLC did not keep {role} = {claims[role].wanted:g}: it reads {last[role]:g}. "
            "Check that the tag is the block's own setting, and that no program or HMI writes over it."
        )


async def switch(door: Door, mode: Mode) -> None:
    """Ask for a mode and wait until the block is in it."""
    writes = door.config.mode_writes(mode)
    trigger = next((write for write in writes if write.role != "mode" and write.value), None)
    for write in writes:
        await insist(door, write.role, write.value, STATES[mode] if trigger in (None, write) else None)
        await door.pause(write.wait)
    if not await door.shows(STATE):
        word = "automatic" if mode == "auto" else mode
        raise Abort(
            f"The PLC ignored the request for {word}, or somebody switched the mode straight back. "
            "Check `modes`, the mode tag, and that the block accepts a mode from this link."
        )


async def take_output(door: Door) -> None:
    """Put the block in manual without a bump, unless it is there already. The ledger's `home_op` must be set."""
    ledger, role, last = door.ledger, door.loop.drive_role, door.last
    await door.arm_watchdog()
    if last.mode == "manual":
        return
    held = door.config.manual_write(last["op"], last.values).value
    tolerance = ledger.claims[role].tolerance
    # A scan that is under way may still land after the request. The witness keeps these bounds up to date.
    reach = abs(door.config.manual_write(0.1 * door.config.limits.op_step, last.values).value)
    ledger.last_scan = (held - reach, held + reach)
    ledger.claims[role] = Claim(last[role], tolerance)
    if role != "op":
        await insist(door, role, held)
    await switch(door, "manual")
