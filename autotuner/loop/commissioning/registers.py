"""When a loop's Modbus tags read nonsense, looks for a nearby spelling that reads sense. It only reads."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from autotuner.loop.commissioning.values import Observed, Remark, objection, observe
from autotuner.loop.config.loop import LoopConfig
from drivers.link import Link, TagError
from drivers.modbus.tags import BYTE_ORDERS, ByteOrder, parse_tag, respelled

_SAMPLES = 3
_FIRST_NUMBER = {"hr": 40001, "ir": 30001, "di": 10001, "coil": 1}
_OTHER_TABLE = {"hr": "ir", "ir": "hr", "coil": "di", "di": "coil"}
_SWAPPED = {1: "words", 2: "bytes", 3: "words and bytes"}


@dataclass(frozen=True)
class _Guess:
    kind: str
    advice: str
    tags: dict[str, str]


class RegisterSearch:
    def __init__(self, loop: LoopConfig, link: Link, byte_order: ByteOrder, seen: Mapping[str, Observed]) -> None:
        self._loop, self._link, self._order, self._present = loop, link, byte_order, seen
        self._tags = loop.tags.by_role()

    async def explain(self, objections: Mapping[str, Remark]) -> list[Remark]:
        """The objections, each replaced by its likely cause where one is found."""
        if found := await self._common_cause(objections):
            cause, remaining = found
            # The other objections were raised against misread values, so only those that survive the mend count.
            return [cause, *remaining]
        return [await self._own_cause(role, finding) for role, finding in objections.items()]

    async def _common_cause(self, objections: Mapping[str, Remark]) -> tuple[Remark, list[Remark]] | None:
        ranked = []
        for guess in self._for_the_loop():
            seen = await self._try(guess)
            left = {role: found for role in seen if (found := objection(self._loop, role, seen[role]))}
            mended = [role for role in objections if role in seen and role not in left and seen[role].values[-1]]
            convincing = len(mended) >= 2 or (mended and _evidence(seen) >= _evidence(self._present) + 2)
            if convincing and len(left) <= 1 and left.keys() <= objections.keys():
                ranked.append(((len(left), -_evidence(seen)), guess, seen, left))
        if not ranked:
            return None
        ranked.sort(key=lambda entry: entry[0])
        score, guess, seen, left = ranked[0]
        shown = ", ".join(
            f"{role} {seen[role].values[-1]:.6g}" for role in ("pv", "sp", "op", "kp", "ti") if seen[role].values
        )
        message = f"The values make no sense ({', '.join(objections)}). {guess.advice} They then read: {shown}."
        if len(ranked) > 1 and ranked[1][0] == score:
            message += f" Compare that with the operator's screen, because this fits too: {ranked[1][1].advice}"
        return Remark("error", guess.kind, message), list(left.values())

    async def _own_cause(self, role: str, finding: Remark) -> Remark:
        fitting = []
        for guess in self._for_one_tag(role):
            seen = await self._try(guess)
            # Unused registers read 0, so a 0 proves nothing.
            if seen and not objection(self._loop, role, seen[role]) and abs(seen[role].values[-1]) > 1e-6:
                fitting.append((guess, seen))
        if not fitting and finding.kind == "value" and finding.level == "error":
            whole = parse_tag(self._tags[role]).type[0] != "f" and role in ("pv", "sp", "op")
            remedy = 'If it holds counts, scale it, as in "hr:0:i16*0.1".' if whole else "Check its address and type."
            return replace(finding, message=f"{finding.message} {remedy}")
        if not fitting:
            return finding
        guess, seen = max(fitting, key=lambda entry: _evidence(entry[1]))
        mend = f'{guess.advice} "{seen[role].tag}" reads {seen[role].values[-1]:.6g}; use it if that is the true value.'
        # A filter that has decayed to nothing ends on the last few bits of a float, which pass for a small integer.
        decayed = role in ("pv", "op") and guess.kind != "byte_order" and _near_zero(self._present[role])
        return Remark("warning" if decayed else "error", guess.kind, f"{finding.message} {mend}", role)

    async def _try(self, guess: _Guess) -> dict[str, Observed]:
        """Empty if the guess leads off the end of the addresses."""
        try:
            for tag in guess.tags.values():
                parse_tag(tag)
        except TagError:
            return {}
        seen = {role: Observed(tag) for role, tag in guess.tags.items()}
        for _ in range(_SAMPLES):
            await observe(self._link, seen)
        return seen

    def _for_the_loop(self) -> Iterator[_Guess]:
        parsed = {role: parse_tag(tag) for role, tag in self._tags.items()}
        moves = {
            "": dict.fromkeys(parsed, 0),
            "The addresses are off by one: subtract 1 from each, as tags count from 0.": dict.fromkeys(parsed, -1),
            "The addresses are off by one: add 1 to each.": dict.fromkeys(parsed, 1),
            "The addresses are a manual's numbers: its 40001 is hr:0, and its 30001 is ir:0.": {
                role: -_FIRST_NUMBER[tag.table] for role, tag in parsed.items()
            },
        }
        for move, shifts in moves.items():
            for order in sorted(BYTE_ORDERS, key=lambda order: order != self._order):
                swap = "" if order == self._order else f'{self._swapped(order)} Set byte_order = "{order}".'
                tags = {}
                for role, text in self._tags.items():
                    follows = parsed[role].count > 1 and parse_tag(text, "DCBA").order != parsed[role].order
                    own = {"order": order} if follows else {}
                    tags[role] = respelled(text, address=parsed[role].address + shifts[role], **own)
                if move or swap:
                    yield _Guess("address" if move else "byte_order", f"{move} {swap}".strip(), tags)

    def _for_one_tag(self, role: str) -> Iterator[_Guess]:
        text = self._tags[role]
        tag = parse_tag(text, self._order)
        guesses: list[tuple[str, str, dict[str, str | None]]] = []
        if tag.count > 1:
            orders = (order for order in BYTE_ORDERS if order != tag.order)
            guesses += [("byte_order", self._swapped(order, tag.order), {"order": order}) for order in orders]
        elif tag.type != "bit":
            guesses.append(("byte_order", "The bytes seem swapped.", {"order": "BA" if tag.order == "ABCD" else None}))
        for shift in (-1, 1):
            guesses.append(("address", "The address seems off by one.", {"address": str(tag.address + shift)}))
        if tag.type != "bit":
            kinds = (kind for kind in ("f32", "i16", "u16", "i32", "f64") if kind != tag.type)
            guesses += [("type", "The type seems wrong.", {"type": kind, "order": None}) for kind in kinds]
        if role not in self._loop.written_roles:
            guesses.append(("address", "The table seems wrong.", {"table": _OTHER_TABLE[tag.table]}))
        for kind, advice, parts in guesses:
            candidate = respelled(text, **parts)
            if self._is_free(role, candidate):
                yield _Guess(kind, advice, {role: candidate})

    def _is_free(self, role: str, candidate: str) -> bool:
        """A neighbour's registers would of course read sense."""
        try:
            taken = _cells(candidate)
        except TagError:
            return False
        return not any(taken & _cells(tag) for other, tag in self._tags.items() if other != role)

    def _swapped(self, order: ByteOrder, present: ByteOrder | None = None) -> str:
        return f"The {_SWAPPED[BYTE_ORDERS.index(order) ^ BYTE_ORDERS.index(present or self._order)]} seem swapped."


def _near_zero(seen: Observed) -> bool:
    return bool(seen.values) and abs(seen.values[-1]) < 1e-39


def _cells(text: str) -> set[tuple[str, int]]:
    tag = parse_tag(text)
    return {(tag.table, tag.address + word) for word in range(tag.count)}


def _evidence(seen: Mapping[str, Observed]) -> int:
    """Swapped words and a shifted address can both read sense. The true one has settings that a person would type."""
    last = {role: tag.values[-1] for role, tag in seen.items() if tag.values and tag.values[-1]}
    typed = [value for role, value in last.items() if role not in ("pv", "op")]
    return len(last) + sum(abs(float(f"{value:.4g}") - value) <= 2e-7 * abs(value) for value in typed)
