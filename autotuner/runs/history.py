"""Finds the stored run that a command means, and what the store knows of a loop's gains."""

from collections.abc import Callable, Container
from typing import NamedTuple

from autotuner.errors import InputError
from autotuner.mistakes import quoted
from autotuner.model.record import Sample
from autotuner.runs.result import Result
from autotuner.runs.store import Store


class Wanted(NamedTuple):
    what: str
    fits: Callable[[Result], bool]


ANY = Wanted("run", lambda _: True)
TEST = Wanted("test that gave a model", lambda result: result.kind == "tune" and result.has_model)
APPLIED = Wanted("run that wrote gains", lambda result: result.status == "applied")
# A run that stopped before or during its write still holds gains that were never found wanting.
PROPOSAL = Wanted(
    "proposal",
    lambda result: (
        result.has_gains and result.kind != "rollback" and result.status in ("proposed", "aborted", "refused")
    ),
)


def find(store: Store, word: str | None, loops: Container[str], wanted: Wanted) -> Result:
    """The run with the id `word`; or the latest that is wanted, on the loop `word` or on the only loop that has one."""
    if word is not None and word not in loops:
        return store.load(word)
    latest: dict[str, Result] = {}
    for result in filter(wanted.fits, store.runs(word)):
        latest.setdefault(result.loop, result)
    if not latest:
        where = f"{quoted(word)} has" if word else "There is"
        raise InputError(f"{where} no {wanted.what}. `autotuner runs CONFIG` lists the runs, and `tune` makes one.")
    if len(latest) > 1:
        names = ", ".join(map(quoted, latest))
        raise InputError(f"Several loops have a {wanted.what}: {names}. Name the loop or the run.")
    return store.load(next(iter(latest.values())).run)


def tested(store: Store, result: Result) -> Result:
    """The run that holds a result's samples: its own, or for a redesign the test behind it."""
    while result.kind == "redesign":
        result = store.load(result.sources[0])
    return result


def last_written(store: Store, loop: str) -> Result | None:
    """The latest run that left other gains in a loop than it found."""
    changes = (
        r for r in store.runs(loop) if r.status == "applied" or (r.kind, r.status) == ("rollback", "rolled_back")
    )
    return next(changes, None)


def samples_on(store: Store, result: Result, settings: dict[str, float]) -> list[list[Sample]]:
    """The samples behind a result that were taken while the registers held `settings`."""
    if result.kind != "tune":
        return [found for run in result.sources for found in samples_on(store, store.load(run), settings)]
    if result.previous_settings != settings:
        return []
    end = float("inf") if result.written_at is None else result.written_at
    return result.without_trials([sample for sample in store.samples(result.run, result.loop) if sample.time < end])
