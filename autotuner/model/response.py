"""A frequency response that was measured, with no model assumed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Point:
    """The continuous plant at one frequency: the lag of the PLC's hold is not in it."""

    omega: float
    """rad/s"""
    gain: float
    phase: float
    """Radians, unwrapped, lag negative. A plant of negative gain starts from +pi."""
    error: float = 0.0
    """One standard deviation: of the gain as a fraction, and of the phase in radians."""
    harmonics: float = 0.0
    """Size of the second and third harmonics in PV, as a fraction of the first."""


@dataclass(frozen=True)
class FrequencyResponse:
    points: tuple[Point, ...]
    """In order of frequency."""
