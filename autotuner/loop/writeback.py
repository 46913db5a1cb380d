"""Rounds gains to the PLC's registers, picks a safe moment, and writes them without a bump."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from autotuner.errors import Refusal
from autotuner.loop.changes import carry_out, kept_closed, read_back, take_output
from autotuner.loop.dialect.bumpless import Plan, plan_change
from autotuner.loop.dialect.registers import Raw
from autotuner.loop.guard import Guard
from autotuner.loop.ledger import Turn
from autotuner.loop.live import LiveLoop
from autotuner.loop.stops import LinkLost
from autotuner.model.gains import Gains
from drivers.link import LinkDown, TagError

RECENT = 7
GENTLE_PERIODS = 2
"""How long to wait for the error to be small. After that a bumpless change is good enough."""
SATURATED_PERIODS = 10


@dataclass(frozen=True)
class Forecast:
    """What the model says of the loop on its new gains."""

    period: float
    """Seconds: the loop's own time scale, about its ultimate period."""
    op_per_error: float = 0.0
    """The furthest that OP moves to correct one unit of SP - PV."""
    op_noise: float = 0.0
    pv_per_load: float = 1.0
    """The furthest that PV moves after a load of one unit of OP."""
    sp_noise: float = 0.0
    """The standard deviation of an inner loop's SP, from its outer loop's sensor."""


async def rounded(loop: LiveLoop, gains: Gains, present: Raw) -> tuple[dict[str, float], Gains]:
    """What the registers would hold for `gains`, and the gains that this amounts to. Writes nothing."""
    settings = {role: await _held(loop, role, value) for role, value in loop.config.to_raw(gains, present).items()}
    real = loop.config.to_gains({**present, **settings})
    for role, wanted, got in (("kp", gains.kp, real.kp), ("ti", gains.ti, real.ti)):
        if bool(wanted) != bool(got):
            raise Refusal(
                f"The {role} register is too coarse: {wanted:.4g} would round to a value that switches the term "
                f"{'on' if got else 'off'}. Give the tag a finer scale or a float type."
            )
    return settings, real


async def _held(loop: LiveLoop, role: str, value: float) -> float:
    try:
        return await loop.link.representable(loop.tags[role], value)
    except TagError as error:
        raise Refusal(f"{role} = {value:.6g} does not fit its register, so no gain was written: {error}") from error
    except LinkDown as error:
        raise LinkLost(f"The link to the PLC was lost: {error}") from error


async def await_safe_moment(guard: Guard, forecast: Forecast) -> None:
    """Wait until OP is off its limits and, for a while, until the new gains would have little to correct."""
    door, config = guard.door, guard.config
    (low, high), started, first = config.op_range, door.now(), len(guard.samples)
    margin = 0.005 * (high - low)
    while True:
        await door.look()
        if len(guard.samples) - first < RECENT:
            continue
        if door.last.mode == "manual":
            return
        op, error = operating_point(guard)
        swing, waited = error * forecast.op_per_error, (door.now() - started) / forecast.period
        free = low + margin < op < high - margin
        inside = abs(error) <= config.limits.pv_deviation or abs(guard.pv.level) <= config.limits.pv_deviation
        gentle = abs(swing) <= 0.5 * config.limits.op_step and low < op + swing < high
        if free and inside and not guard.pv.spiking and (gentle or waited > GENTLE_PERIODS):
            return
        if waited > SATURATED_PERIODS:
            what = f"PV stayed {abs(error):.3g} from SP" if free else f"OP stayed saturated at {op:g}"
            raise Refusal(f"{what}, so the gains were not written. Use `autotuner apply` once the loop has settled.")


async def write_gains(
    guard: Guard,
    settings: Raw,
    stable: Callable[[Gains], bool],
    settle: float,
    *,
    turn: int | None = None,
    may_open: bool = True,
) -> Plan:
    """Write and read back. The guard puts the earlier gains back on leaving, unless told to keep these.

    Among several loops, `turn` numbers the change, and `may_open` says that this loop can be spared for a moment.
    """
    door, config = guard.door, guard.config
    guard.show("writing")
    op, error = operating_point(guard)
    op = door.last["op"] if door.last.mode == "manual" else op
    # In manual no set of gains is in the loop.
    stable = stable if door.last.mode == "auto" else lambda _: True
    may_open = may_open or door.last.mode != "auto"
    planned = config if may_open else kept_closed(config)
    plan = plan_change(planned, door.last.values, settings, op=op, error=error, stable=stable, settle=settle)
    if plan.through_manual and not may_open:
        raise Refusal(
            "This block takes new gains only in manual, and the other loops would be unstable meanwhile. "
            "Put them all in manual, and use `autotuner apply`."
        )
    for write in plan.writes:
        await _held(guard.loop, write.role, write.value)
    if turn is not None:
        roles = dict.fromkeys((*(write.role for write in reversed(plan.writes)), *config.gain_roles))
        before = {role: door.last[role] for role in roles if role in config.gain_roles}
        door.ledger.trail.append(Turn(turn, before, may_open))
        door.ledger.gains_whole = False
    if plan.through_manual and door.last.mode == "auto":
        door.ledger.home_op = op
        await take_output(door)
    await carry_out(door, plan.writes)
    # A PLC that limits a setting does so on its next scan, so the new gains have to read back twice.
    await read_back(door, *config.gain_roles)
    await read_back(door, *config.gain_roles)
    door.ledger.gains_whole = True
    await door.save()
    await guard.release()
    door.log.info("gains written", **settings)
    return plan


def operating_point(guard: Guard) -> tuple[float, float]:
    recent = guard.samples[-RECENT:]
    return median(sample.op for sample in recent), median(sample.sp - sample.pv for sample in recent)
