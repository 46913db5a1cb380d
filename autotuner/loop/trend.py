"""Turns a loop's snapshots into samples, and shows them to whoever is following the run."""

import math

from autotuner.loop.handle import Handle, Progress
from autotuner.loop.live import LiveLoop, Snapshot
from autotuner.loop.log import LOGGER
from autotuner.model.record import Sample

RANGE_MARGIN = 0.03
"""Transmitters read a little beyond their range in good health."""


class Trend:
    def __init__(self, loop: LiveLoop, handle: Handle, origin: float) -> None:
        self.samples: list[Sample] = []
        self.saved = 0
        """How many of the samples are in the store."""
        self.phase = "starting"
        self.origin = origin
        self._name, self._scan, self._handle = loop.name, loop.config.scan, handle
        low, high = loop.config.pv_range
        self._low, self._high = low - RANGE_MARGIN * (high - low), high + RANGE_MARGIN * (high - low)
        self._write: tuple[float, float] | None = None

    @property
    def unsaved(self) -> int:
        return len(self.samples) - self.saved

    def wrote_op(self, time: float, op: float) -> None:
        self._write = (time - self.origin, op)

    def add(self, snapshot: Snapshot, stamp: float | None = None, lateness: float = 0.0, missed: int = 0) -> None:
        """Record a snapshot, unless it is of bad quality. A PV out of its range is marked as such.

        `stamp` stands in for the time of the read, where the scan that it shows is known.
        """
        values, problems = snapshot.values, snapshot.problems
        if "pv" not in problems and not self._low <= values["pv"] <= self._high:
            problems["pv"] = f"{values['pv']:g} is out of pv_range"
        if problems and not problems.keys().isdisjoint(("pv", "sp", "op")):
            return
        time, op = (snapshot.time if stamp is None else stamp) - self.origin, values["op"]
        sample = Sample(time, values["pv"], values["sp"], op, self._op_time(time, op), snapshot.mode == "auto")
        self.samples.append(sample)
        if observer := self._handle.on_progress:
            try:
                observer(Progress(self._name, self.phase, sample, lateness, missed))
            except Exception:
                self._handle.on_progress = None
                LOGGER.exception("the progress display failed", extra={"loop": self._name})

    def _op_time(self, time: float, op: float) -> float:
        """When the PLC's own PID would have had to act for PV to answer as it will to this OP."""
        write, self._write = self._write, None
        if not self.samples:
            return time
        previous = self.samples[-1]
        if op == previous.op:
            took_effect = time
        elif write and math.isclose(op, write[1], rel_tol=1e-6, abs_tol=0.25 * abs(op - previous.op)):
            # On average the PLC acts half a scan after a write, and a PV is half a scan old when it is read.
            # A quick write usually makes the very next scan. Where it did not, this errs towards more dead time.
            took_effect = min(write[0] + self._scan, time)
        else:
            took_effect = min((previous.time + self._scan + time) / 2, time)
        return max(took_effect, previous.op_time)
