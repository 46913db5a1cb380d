"""Takes back the gains of several loops in the reverse of the order in which they were written.

Every state on the way out was shown to be stable, so the way back needs no model. It serves recovery too.
"""

from collections.abc import Sequence

from autotuner.loop.door import Door
from autotuner.loop.restore import Restored, restore


async def retrace(doors: Sequence[Door], patience: float) -> list[Restored | None]:
    """What became of each loop that had gains to take back.

    If one cannot be restored, those before it keep their gains: only this order is known to be stable.
    """
    outcomes: dict[Door, Restored] = {}
    while owing := [door for door in doors if door.ledger.trail]:
        door = max(owing, key=lambda door: door.ledger.trail[-1].turn)
        door.trend.phase = "restoring"
        for role, value in door.ledger.trail[-1].before.items():
            claim = door.ledger.claims[role]
            claim.original, claim.changed = value, claim.changed or not claim.same(claim.wanted, value)
        restored = await restore(door, patience)
        if door in outcomes:
            restored.notes[:0] = outcomes[door].notes
        outcomes[door] = restored
        if restored.failure:
            waiting = f"Its gains have to go back after those of {door.loop.name}, or the loops may be unstable."
            for other in owing:
                outcomes.setdefault(other, Restored()).failure = restored.failure if other is door else waiting
            break
        door.ledger.trail.pop()
        inspect, door.inspect = door.inspect, None  # a full disk must not stop the way back
        await door.save()
        door.inspect = inspect
    return [outcomes.get(door) for door in doors]
