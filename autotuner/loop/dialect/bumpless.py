"""Plans a change of gains that neither kicks the valve nor passes through an unstable set."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, permutations

from autotuner.errors import Refusal
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.dialect.registers import Raw, Write
from autotuner.model.gains import Gains

KICK_OF_SPAN = 0.01
KICK_OF_OP_STEP = 0.2
MOST_STEPS = 500
MOST_STEPS_IN_WEARING_MEMORY = 20
_BY_HAND = "Enter the gains by hand, when the plant can take a bump."


@dataclass(frozen=True)
class Plan:
    through_manual: bool
    """The writes are to be made in manual, with the output held where it is."""
    writes: tuple[Write, ...]


def plan_change(
    loop: LoopConfig,
    present: Raw,
    wanted: Raw,
    *,
    op: float,
    error: float,
    stable: Callable[[Gains], bool],
    settle: float,
) -> Plan:
    """The writes that take the gain registers from `present` to `wanted`.

    `error` is SP - PV with its noise averaged out, and `settle` the seconds that the loop needs to answer a kick.
    """
    wanted = {**present, **wanted}
    if not _changed(loop, present, wanted):
        return Plan(False, ())
    dialect, steps = loop.dialect, _steps_needed(loop, present, wanted, op, error)
    bump_is_known = dialect.bump not in ("deferred", "unknown")
    if dialect.bump == "deferred" or (dialect.tracks_manual and (steps > 1 or not bump_is_known)):
        return _in_manual(loop, present, wanted, op)
    stable = cache(stable)
    for count in (steps, 2 * steps, 4 * steps)[: 1 if dialect.tracks_manual else 3]:
        _require_few(loop, count)
        if writes := _in_automatic(loop, _waypoints(loop, present, wanted, count), stable, settle):
            return Plan(False, writes)
    if dialect.tracks_manual:
        return _in_manual(loop, present, wanted, op)
    raise Refusal(f"Every way to the new gains passes an unstable set, and manual would bump this block. {_BY_HAND}")


def largest_kick(loop: LoopConfig) -> float:
    """The jump in OP that one write may cause."""
    return min(KICK_OF_SPAN * (loop.op_range[1] - loop.op_range[0]), KICK_OF_OP_STEP * loop.limits.op_step)


def _steps_needed(loop: LoopConfig, present: Raw, wanted: Raw, op: float, error: float) -> float:
    """How many equal ratios the change of gain must be cut into, in automatic."""
    if loop.dialect.bump == "none":
        return 1
    old, new = loop.to_gains(present).kp, loop.to_gains(wanted).kp
    if loop.dialect.bump != "error":
        return _steps_between(old, new, abs(op), largest_kick(loop))
    # A setpoint weight leaves part of SP itself in the proportional term.
    seen = abs(error) + (1 - loop.dialect.p_weight) * max(map(abs, loop.pv_range))
    if abs(new - old) * seen <= largest_kick(loop):
        return 1
    return _steps_between(old, new, max(abs(old), abs(new)) * seen, largest_kick(loop))


def _steps_between(old: float, new: float, rescaled: float, kick: float) -> float:
    """Steps from one gain to another, when each rescales a part of OP of the size `rescaled`."""
    if old == new or rescaled == 0:
        return 1
    if old * new <= 0:
        return math.inf
    return max(1, math.ceil(abs(math.log(new / old)) / math.log1p(kick / rescaled)))


def _require_few(loop: LoopConfig, steps: float) -> None:
    wears = "kp" in loop.dialect.wears
    if steps > (MOST_STEPS_IN_WEARING_MEMORY if wears else MOST_STEPS):
        why = "its gain would have to pass through 0" if steps == math.inf else f"it would take {steps} small steps"
        why += ", written to memory that wears out" if wears and steps < math.inf else ""
        raise Refusal(f"This block cannot take the new gains without a bump: {why}. {_BY_HAND}")


def _changed(loop: LoopConfig, old: Raw, new: Raw) -> list[str]:
    return [role for role in loop.gain_roles if old[role] != new[role]]


def _waypoints(loop: LoopConfig, present: Raw, wanted: Raw, steps: float) -> list[Raw]:
    """Register values in equal ratios. A term that is switched on or off changes at the last step."""

    def between(role: str, share: float) -> float:
        old, new = present[role], wanted[role]
        switched = old * new <= 0 or (role == "ti" and loop.dialect.integral_off in (old, new))
        return old if switched else old * (new / old) ** share

    inner = [
        {**present, **{role: between(role, step / steps) for role in _changed(loop, present, wanted)}}
        for step in range(1, int(steps))
    ]
    return [present, *inner, wanted]


def _in_manual(loop: LoopConfig, present: Raw, wanted: Raw, op: float) -> Plan:
    roles, writes = _changed(loop, present, wanted), []
    if loop.dialect.manual_times_gain and "kp" in roles:
        # The output is kp times the manual value, and the two cannot be written at once.
        roles.remove("kp")
        steps = _steps_between(present["kp"], wanted["kp"], abs(op), largest_kick(loop))
        _require_few(loop, steps)
        for point in _waypoints(loop, present, wanted, steps)[1:]:
            writes += [Write("kp", point["kp"]), loop.manual_write(op, point)]
    writes += [Write(role, wanted[role]) for role in roles]
    # The block has to run once in manual with the new gains, to set its integral by them.
    writes[-1] = replace(writes[-1], wait=2 * loop.scan)
    return Plan(True, tuple(writes))


def _in_automatic(
    loop: LoopConfig, points: list[Raw], stable: Callable[[Gains], bool], settle: float
) -> tuple[Write, ...] | None:
    def safe(raw: Raw) -> bool:
        try:
            return raw == points[-1] or stable(loop.to_gains(raw))
        except Refusal:  # a mixed set may make no sense at all, as with gains of opposite signs
            return False

    writes: list[Write] = []
    for old, new in pairwise(points):
        for order in permutations(_changed(loop, old, new)):
            mixed = [{**old, **{role: new[role] for role in order[:done]}} for done in range(1, len(order) + 1)]
            if all(map(safe, mixed)):
                break
        else:
            return None
        writes += [Write(role, new[role]) for role in order]
        if order and new is not points[-1]:
            writes[-1] = replace(writes[-1], wait=_pause(loop, loop.to_gains(new), settle))
    if (seconds := sum(write.wait for write in writes)) > loop.limits.duration:
        raise Refusal(
            f"This block needs {seconds:.0f} s of small steps to take the new gains without a bump. "
            "Raise limits.duration, or enter the gains by hand."
        )
    return tuple(writes)


def _pause(loop: LoopConfig, gains: Gains, settle: float) -> float:
    """Kicks in a row act as a ramp of load, which leaves an error of its slope times ti/kp."""
    allowed_error = loop.limits.pv_deviation / 3
    return max(settle, 2 * loop.scan, largest_kick(loop) * gains.ti / (abs(gains.kp) * allowed_error))
