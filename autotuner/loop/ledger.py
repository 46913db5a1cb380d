"""What a run has changed in a loop, and so what it owes. Restoring needs nothing else, even after a crash."""

import json
import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

from autotuner.model.record import Sample


@dataclass(slots=True)
class Claim:
    """The values that one tag may hold for as long as nobody else touches it."""

    original: float
    tolerance: float = 0.0
    ours: list[tuple[float, float]] = field(default_factory=list)
    """(value, when written), oldest first. There are several while a read-back lags."""
    changed: bool = False
    shown: int = 0
    """Which of `ours` the tag last read."""

    def __post_init__(self) -> None:
        self.ours = self.ours or [(self.original, -math.inf)]

    @property
    def wanted(self) -> float:
        return self.ours[-1][0]

    @property
    def unseen_since(self) -> float | None:
        """When the oldest write was made that the tag does not show yet."""
        if self.shown + 1 == len(self.ours):
            return None
        return next((time for _, time in self.ours[self.shown + 1 :] if time > -math.inf), None)

    def same(self, one: float, other: float) -> bool:
        return math.isclose(one, other, rel_tol=1e-5, abs_tol=self.tolerance)

    def allows(self, value: float) -> bool:
        return any(self.same(value, ours) for ours, _ in self.ours)

    def see(self, value: float, settled_before: float = math.inf) -> bool:
        """Note a reading, and say whether it is ours. Values that a settled write replaced are ours no longer."""
        ours = self.ours
        for index in range(len(ours) - 1, -1, -1):
            if value == ours[index][0] or self.same(value, ours[index][0]):
                while index and ours[1][1] <= settled_before:
                    del ours[0]
                    index -= 1
                self.shown = index
                return True
        return False

    def adopt(self, value: float) -> None:
        """Count as ours a value that the PLC itself made of our write."""
        self.ours.insert(0, (value, -math.inf))
        self.shown = 0


class Turn(NamedTuple):
    """One change of a loop's gains among those of several loops."""

    turn: int
    before: dict[str, float]
    """The registers as they were, in the order in which to put them back."""
    may_open: bool
    """The other loops are stable with this one in manual."""


@dataclass
class Ledger:
    claims: dict[str, Claim] = field(default_factory=dict)
    """By role. A role that is only watched has a claim too."""
    home_op: float | None = None
    """Where OP goes back to, while the run drives it."""
    last_scan: tuple[float, float] | None = None
    """Bounds on the OP that a late automatic scan could leave, until our own OP is known to stick."""
    block_drives: bool = False
    """The PLC's own program writes OP in manual, so an OP that is not ours is not a person's either."""
    sp_tracks: bool = False
    """The block makes SP follow PV in manual, so our request for manual moved SP."""
    gains_whole: bool = False
    """The new gains were all read back."""
    on_trial: bool = False
    """The new gains are a passing trial, so none of them stays even if somebody changes another."""
    trail: list[Turn] = field(default_factory=list)
    """In a run on several loops, the changes of gains that `retrace` has to take back, the latest last."""

    @property
    def owes(self) -> bool:
        return bool(self.trail) or any(claim.changed for claim in self.claims.values())

    def changed(self, role: str) -> bool:
        return role in self.claims and self.claims[role].changed

    def settle(self, role: str) -> None:
        """Owe nothing more on a role, and expect it to stay as it was last written."""
        self.claims[role] = Claim(self.claims[role].wanted, self.claims[role].tolerance)

    def dumps(self) -> str:
        claims = {role: (c.original, c.tolerance, c.ours, c.changed, c.shown) for role, c in self.claims.items()}
        return json.dumps({**vars(self), "claims": claims})

    @classmethod
    def loads(cls, text: str) -> Self:
        data = json.loads(text)
        claims = {role: Claim(*claim) for role, claim in data["claims"].items()}
        return cls(**{**data, "claims": claims, "trail": [Turn(*turn) for turn in data.get("trail", ())]})


class Journal(Protocol):
    """The durable record of one run on one loop. Every method raises `JournalError` when it cannot be written."""

    run: str

    async def intend(self, role: str, value: float, ledger: Ledger) -> None:
        """Record a write that is about to be made. When this returns, the record survives a power cut."""

    async def note(self, ledger: Ledger, samples: list[Sample]) -> None:
        """Record what is owed now, and add samples."""
