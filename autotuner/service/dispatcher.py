"""Runs several jobs at once, and holds back those that share a loop or would disturb each other."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field

from autotuner.errors import Refusal
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.handle import Handle, Progress
from autotuner.loop.log import LOGGER
from autotuner.model.record import Sample
from autotuner.runs.result import Kind
from autotuner.service.access import Caller
from autotuner.service.denials import TooMany
from autotuner.service.metrics import Metrics

MAX_QUEUED = 200


@dataclass(eq=False)
class Job:
    """A run from the moment that it is asked for until it has ended."""

    run: str
    loop: str
    kind: Kind
    method: str
    caller: Caller
    loops: dict[str, LoopConfig]
    """Those that it drives."""
    neighbours: set[str]
    work: Callable[["Job"], Awaitable[bool]]
    """Carries the run out and stores how it ended. False if a loop was left in need of a person."""
    phase: str = "queued"
    started: float | None = None
    first: dict[str, Sample] = field(default_factory=dict)
    latest: dict[str, Sample] = field(default_factory=dict)
    handle: Handle = field(default_factory=Handle)

    def clashes(self, other: "Job") -> bool:
        if not self.loops.keys().isdisjoint(other.loops):
            return True
        return not (self.neighbours.isdisjoint(other.loops) or self.kind == "rollback")


class Dispatcher:
    def __init__(self, room: Callable[[], int], metrics: Metrics, on_change: Callable[[Job], None]) -> None:
        self.jobs: dict[str, Job] = {}
        """In the order of asking."""
        self.closing: str | None = None
        self._room, self._metrics, self._on_change = room, metrics, on_change
        self._tasks: dict[Job, asyncio.Task[None]] = {}

    def require_room(self, name: str, kind: Kind) -> None:
        if self.closing:
            raise Refusal("The daemon is shutting down. Ask again when it is back.")
        if kind == "rollback":
            if any((job.loop, job.kind) == (name, kind) for job in self.jobs.values()):
                raise Refusal(f"{name} is being rolled back already.")
        elif len(self.jobs) - len(self._tasks) >= MAX_QUEUED:
            raise TooMany(f"{MAX_QUEUED} runs are waiting already. Let some end, or abort some.")

    def submit(self, job: Job) -> None:
        job.handle.run, job.handle.on_progress = job.run, lambda progress: self._follow(job, progress)
        self.jobs[job.run] = job
        if self.closing:
            job.handle.abort(self.closing)
        self._on_change(job)
        self.advance()

    def on(self, name: str) -> Job | None:
        """The job that has a loop, or else the first that waits for it."""
        jobs = [job for job in self.jobs.values() if name in job.loops or name == job.loop]
        return min(jobs, key=lambda job: job not in self._tasks, default=None)

    def blockers(self, job: Job) -> list[Job]:
        """What a job waits for. Nobody is overtaken, except by a roll-back, which puts something right."""
        if job.started is not None:
            return []
        order = list(self.jobs.values())
        ahead = [] if job.kind == "rollback" else order[: order.index(job)]
        return [other for other in dict.fromkeys((*self._tasks, *ahead)) if job.clashes(other)]

    def abort(self, jobs: Iterable[Job], reason: str) -> list[Job]:
        """Whoever stops a test does not want the next on that loop to begin, so that one is dropped too."""
        asked = set(jobs)
        loops = {loop for job in asked if job in self._tasks for loop in job.loops}
        stopped = [job for job in self.jobs.values() if job in asked or not loops.isdisjoint(job.loops)]
        for job in stopped:
            job.handle.abort(reason)
        self.advance()
        return stopped

    def advance(self) -> None:
        for job in self.jobs.values():
            if job in self._tasks:
                continue
            has_room = len(self._tasks) < self._room() or job.kind == "rollback"
            # An aborted job goes ahead only to be written down as such.
            if job.handle.reason or (has_room and not self.blockers(job)):
                job.phase, job.started = "starting", asyncio.get_running_loop().time()
                self._tasks[job] = asyncio.create_task(self._conduct(job), name=f"run {job.run}")

    async def close(self, reason: str) -> None:
        """Abort everything, and wait until every loop is back."""
        self.closing = reason
        self.abort(self.jobs.values(), reason)
        while self._tasks:
            await asyncio.wait(self._tasks.values())

    async def _conduct(self, job: Job) -> None:
        self._on_change(job)
        safe = False
        try:
            safe = await job.work(job)
        except Exception:
            LOGGER.exception("a run failed outside its guard", extra={"loop": job.loop, "run": job.run})
        finally:
            del self.jobs[job.run], self._tasks[job]
        for other in self.jobs.values():
            if not safe and other not in self._tasks and other.clashes(job):
                other.handle.abort(f"The run before it left {job.loop} in need of a person. See to that first.")
        job.phase = "ended"
        self._on_change(job)
        self.advance()

    def _follow(self, job: Job, progress: Progress) -> None:
        sample = progress.sample
        if progress.loop in job.latest:
            self._metrics.late("run", max(progress.lateness, 0.0))
            if progress.missed:
                self._metrics.missed("run", progress.missed)
        job.first.setdefault(progress.loop, sample)
        job.latest[progress.loop] = sample
        if progress.phase != job.phase and progress.loop == next(iter(job.loops)):
            job.phase = progress.phase
            self._on_change(job)
