"""The ways in which a block is asked for a mode, and says which one it is in."""

from collections.abc import Mapping

Memory = dict[str, float]
"""A loop's tags, by role."""


class ModeWord:
    """One tag, obeyed at the next scan. A number with no meaning holds the output."""

    roles: tuple[str, ...] = ("mode",)
    settled = True

    def __init__(self, numbers: Mapping[str, int]) -> None:
        self.numbers = numbers
        self._names: dict[float, str] = {number: name for name, number in numbers.items()}

    def force(self, memory: Memory, mode: str) -> None:
        """Set the tags as the PLC's own logic would."""
        for role in self.roles:
            memory[role] = self.numbers.get(mode, -1) if role in ("mode", "actual_mode") else 0

    def wanted(self, memory: Memory, present: str) -> str:
        return self._names.get(memory["mode"], "off")


class TargetAndActual(ModeWord):
    """The actual mode follows the target one scan late."""

    roles = ("mode", "actual_mode")

    def wanted(self, memory: Memory, present: str) -> str:
        target = self._names.get(memory["mode"], present)
        self.settled = target == present or not self.settled
        return target if self.settled else present


class PulsedMode(ModeWord):
    """The mode is taken on a rising edge, which a scan must see."""

    roles = ("mode", "mode_pulse", "actual_mode")
    _was_high = False

    def wanted(self, memory: Memory, present: str) -> str:
        rising = memory["mode_pulse"] and not self._was_high
        self._was_high = bool(memory["mode_pulse"])
        return self._names.get(memory["mode"], present) if rising else present


class RequestBits(ModeWord):
    """One bit for each mode, which the block clears. Manual outranks automatic."""

    roles = ("request_manual", "request_auto", "request_cascade", "actual_mode")

    def wanted(self, memory: Memory, present: str) -> str:
        for mode in ("cascade", "auto", "manual"):
            if memory[f"request_{mode}"]:
                present, memory[f"request_{mode}"] = mode, 0
        return present
