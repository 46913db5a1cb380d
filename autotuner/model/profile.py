"""How far one of a row of like actuators reaches into the zones beside it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    """The response 0, 1, 2... zones away, the same to either side, as a share of that in the actuator's own zone."""

    middle: tuple[float, ...]
    width: tuple[float, ...]
    """How far each share may be from `middle`, either way."""

    def as_list(self) -> list[list[float]]:
        return [[middle - width, middle + width] for middle, width in zip(self.middle, self.width, strict=True)]
