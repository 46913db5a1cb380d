"""Keeps our reads just after the PLC's scan.

A write then has most of a scan to arrive, and lateness of ours changes nothing. At an arbitrary phase, writes miss the
next scan always or now and then, and on a fast loop that reads as extra dead time or as a wandering load.
"""

PROBE = 0.8
"""PV is read once more this far through our period. The schedule is steered until the PLC's scan falls there."""
STEPS = (0.25, 0.25, 0.25, 0.125, 0.125, 0.06, 0.06, 0.03)
LOCKED_STEP = 0.02
ON_TIME = 0.6
ROUND_TRIPS = (0.001, 0.2)
"""As shares of the scan. On a quicker link the phase does not matter, and on a slower one it cannot be found."""


class Cadence:
    """All times are in scans."""

    def __init__(self) -> None:
        self._nudges = 0
        self._round_trip = 0.0

    @property
    def worthwhile(self) -> bool:
        return ROUND_TRIPS[0] < self._round_trip < ROUND_TRIPS[1]

    def timed(self, round_trip: float) -> None:
        # Mostly the quickest of late, since a stall of our own is not the link's.
        self._round_trip = min(round_trip, 1.2 * self._round_trip) if self._round_trip else round_trip

    def shift(self, before: float, probed: float, after: float) -> float:
        """How far to move the schedule, from PV at one read, at the probe, and at the next read."""
        if (probed == before) == (probed == after):
            return 0.0  # PV stood still, or changes faster than the block runs
        step = STEPS[self._nudges] if self._nudges < len(STEPS) else LOCKED_STEP
        self._nudges += 1
        return step if probed == before else -step

    def excuses(self, lateness: float) -> bool:
        """Whether a read this late still shows the scan that it was meant for."""
        return self.worthwhile and self._nudges >= len(STEPS) and 0 <= lateness < ON_TIME
