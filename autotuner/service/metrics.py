"""What /metrics shows. It is open to all, so it holds no loop's name and no process value."""

from collections.abc import Mapping
from typing import Literal

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

Source = Literal["poll", "run"]
LATENESS = (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2, 5)
ENDINGS = ("proposed", "applied", "kept", "refused", "aborted", "rolled_back")
_GAUGES = {
    "runs_active": "Runs under way",
    "runs_queued": "Runs that wait for their turn",
    "ready": "1 once the kernels are compiled and runs can start",
    "read_only": "1 if the daemon cannot write to any PLC",
    "config_valid": "0 if the last reload failed, and an earlier configuration is in force",
    "store_bytes": "Size of the store",
    "disk_free_bytes": "Room left on the store's disk",
}


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        lateness = Histogram(
            "scan_lateness_ratio",
            "Time from when a loop's read was due until the PLC served it, as a share of the period",
            ["source"],
            "autotuner",
            buckets=LATENESS,
            registry=self._registry,
        )

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, "autotuner", registry=self._registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(name, meaning, labels, "autotuner", registry=self._registry)

        missed = counter("scans_missed", "Reads that were skipped because the ones before ran late", "source")
        self._late = {source: lateness.labels(source) for source in ("poll", "run")}
        self._missed = {source: missed.labels(source) for source in ("poll", "run")}
        self._ended = counter("runs", "Runs that have ended", "kind", "status")
        # A series that first appears at 1 has no increase, and an alert on it would miss the first event.
        for kind in ("tune", "apply", "rollback"):
            for status in ENDINGS:
                self._ended.labels(kind, status)
        self.failed_logins = counter("failed_logins", "Wrong tokens, at the console or the API")
        self._loops = gauge("loops", "Configured loops", "state")
        self._connections = gauge("connection_up", "1 while the PLC answers", "connection")
        self._gauges = {name: gauge(name, meaning) for name, meaning in _GAUGES.items()}

    def late(self, source: Source, share: float) -> None:
        self._late[source].observe(max(share, 0.0))

    def missed(self, source: Source, scans: int) -> None:
        self._missed[source].inc(scans)

    def ended(self, kind: str, status: str) -> None:
        self._ended.labels(kind, status).inc()

    def exposition(self, loops: Mapping[str, int], connections: Mapping[str, bool], **gauges: float) -> bytes:
        self._connections.clear()
        for labelled, values in ((self._loops, loops), (self._connections, connections)):
            for label, value in values.items():
                labelled.labels(label).set(value)
        for name, level in gauges.items():
            self._gauges[name].set(level)
        return generate_latest(self._registry)
