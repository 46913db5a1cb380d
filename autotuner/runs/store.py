"""Runs, their samples and their journals."""

import asyncio
import json
import struct
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from pydantic import TypeAdapter

from autotuner.errors import InputError
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.ledger import Ledger
from autotuner.mistakes import quoted
from autotuner.model.record import Record, Sample
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.database import FILE_NAME, Database
from autotuner.runs.result import Result

T = TypeVar("T")
_ROW = struct.Struct("<6d")


@dataclass(frozen=True)
class Debt:
    """What a run that did not finish still owes one loop."""

    run: str
    loop: str
    config: LoopConfig
    ledger: Ledger
    run_on: str
    """The loop, or the cascade or group that the run was on."""


class Store:
    def __init__(self, state_dir: Path | None) -> None:
        self.database = Database(state_dir and state_dir / FILE_NAME)
        # A thread of its own, so that a loop's journal never queues behind a daemon's other work.
        self._scribe = ThreadPoolExecutor(1, "journal")

    def close(self) -> None:
        self._scribe.shutdown()
        self.database.close()

    async def off_the_loop(self, work: Callable[..., T], *args: Any) -> T:
        """Waiting for a disk must not hold up the sampling of other loops."""
        if not self.database.path:
            return work(*args)
        return await asyncio.get_running_loop().run_in_executor(self._scribe, work, *args)

    def save(self, result: Result) -> None:
        with self.database.transaction() as db:
            db.execute(
                "INSERT INTO runs (id, loop, kind, status, result) VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT (id) DO UPDATE SET status = excluded.status, result = excluded.result",
                (result.run, result.loop, result.kind, result.status, _encode(result)),
            )

    def journal(self, run: str, loop: str, config: LoopConfig) -> "StoredJournal":
        """Open the journal of one loop of a saved run."""
        with self.database.transaction() as db:
            text = json.dumps(config.model_dump(by_alias=True))
            db.execute("INSERT OR IGNORE INTO holds (run, loop, config) VALUES (?, ?, ?)", (run, loop, text))
        return StoredJournal(self, run, loop)

    def runs(self, loop: str | None = None, limit: int = -1, status: str | None = None) -> list[Result]:
        """The latest first, without their samples."""
        wanted = {"loop = ?": loop, "status = ?": status}
        where = " AND ".join(test for test, value in wanted.items() if value is not None) or "1"
        values = [value for value in wanted.values() if value is not None]
        rows = self.database.query(
            f"SELECT id, result FROM runs WHERE {where} ORDER BY rowid DESC LIMIT ?", *values, limit
        )
        return [_decode(*row) for row in rows]

    def load(self, run: str) -> Result:
        """One run with its samples, by its id or the end of its id."""
        rows = self.database.query("SELECT id, result FROM runs WHERE substr(id, -length(?1)) = ?1 LIMIT 2", run)
        if len(rows) != 1:
            problem = "Several runs end in" if rows else "There is no run or loop"
            raise InputError(f"{problem} {quoted(run)}. `autotuner runs CONFIG` lists the runs.")
        result = _decode(*rows[0])
        source = self.load(result.sources[0]) if result.kind != "tune" and result.sources else None

        def filled(own: Result, earlier: Result | None) -> Result:
            own = with_samples(own, self.samples(own.run, own.loop))
            return replace(own, record=earlier.record) if earlier else own

        if isinstance(result, CoupledResult):
            tested = {member.loop: member for member in source.members} if isinstance(source, CoupledResult) else {}
            return result.with_members(lambda _, member: filled(member, tested.get(member.loop)))
        return filled(result, source)

    def samples(self, run: str, loop: str) -> list[Sample]:
        chunks = self.database.query("SELECT rows FROM samples WHERE run = ? AND loop = ? ORDER BY rowid", run, loop)
        rows = (row for (chunk,) in chunks for row in _ROW.iter_unpack(chunk))
        return [Sample(at, pv, sp, op, op_time, bool(automatic)) for at, pv, sp, op, op_time, automatic in rows]

    def writes(self, run: str) -> list[tuple[float, str, str, float]]:
        """(Unix time, loop, role, value) of every write that a run set out to make."""
        return self.database.query("SELECT unix_time, loop, role, value FROM writes WHERE run = ? ORDER BY rowid", run)

    def trim(self, run: str, writes: int, chunks: int) -> None:
        """Keep only so many of a run's latest writes and chunks of samples, so that it can go on for ever."""
        with self.database.transaction() as db:
            for table, kept in (("writes", writes), ("samples", chunks)):
                newest_to_go = f"SELECT rowid FROM {table} WHERE run = ?1 ORDER BY rowid DESC LIMIT 1 OFFSET ?2"
                db.execute(f"DELETE FROM {table} WHERE run = ?1 AND rowid <= ({newest_to_go})", (run, kept))

    def debts(self) -> list[Debt]:
        rows = self.database.query(
            "SELECT run, holds.loop, config, ledger, runs.loop FROM holds JOIN runs ON runs.id = run "
            "WHERE owes ORDER BY holds.rowid DESC"
        )
        return [
            Debt(run, loop, LoopConfig.model_validate(json.loads(config)), Ledger.loads(ledger), run_on)
            for run, loop, config, ledger, run_on in rows
        ]

    def forgive(self, run: str, *loops: str) -> None:
        with self.database.transaction() as db:
            db.executemany("UPDATE holds SET owes = 0 WHERE run = ? AND loop = ?", [(run, loop) for loop in loops])

    def abort_reason(self, run: str) -> str | None:
        rows = self.database.query("SELECT abort_reason FROM runs WHERE id = ?", run)
        return rows[0][0] if rows else None


class StoredJournal:
    def __init__(self, store: Store, run: str, loop: str) -> None:
        self._store, self.run, self._loop = store, run, loop

    async def intend(self, role: str, value: float, ledger: Ledger) -> None:
        write = ("INSERT INTO writes VALUES (?, ?, ?, ?, ?)", (time.time(), role, value))
        await self._store.off_the_loop(self._commit, ledger.dumps(), ledger.owes, write)

    async def note(self, ledger: Ledger, samples: list[Sample]) -> None:
        rows = b"".join(_ROW.pack(s.time, s.pv, s.sp, s.op, s.op_time, s.automatic) for s in samples)
        chunk = ("INSERT INTO samples VALUES (?, ?, ?)", (rows,)) if rows else None
        await self._store.off_the_loop(self._commit, ledger.dumps(), ledger.owes, chunk)

    def _commit(self, ledger: str, owes: bool, insert: tuple[str, tuple[object, ...]] | None) -> None:
        key = (self.run, self._loop)
        with self._store.database.transaction() as db:
            db.execute("UPDATE holds SET ledger = ?, owes = ? WHERE run = ? AND loop = ?", (ledger, owes, *key))
            if insert:
                db.execute(insert[0], (*key, *insert[1]))


def with_samples(result: Result, samples: Sequence[Sample]) -> Result:
    """Share a run's samples out between its experiment and its watch."""
    end = result.experiment.seconds if result.experiment else float("inf")
    tested = [sample for sample in samples if sample.time <= end] if result.kind == "tune" else []
    watched = [] if result.written_at is None else [sample for sample in samples if sample.time >= result.written_at]
    return replace(
        result, record=Record.of(tested) if tested else result.record, watch=Record.of(watched) if watched else None
    )


@cache
def _adapters(kind: type[Result]) -> dict[str, TypeAdapter[Any]]:
    apart = ("record", "watch", "members")
    return {name: TypeAdapter(hint) for name, hint in get_type_hints(kind).items() if name not in apart}


def _plain(result: Result) -> dict[str, Any]:
    adapters = _adapters(CoupledResult if isinstance(result, CoupledResult) else Result)
    data = {name: adapter.dump_python(getattr(result, name), by_alias=True) for name, adapter in adapters.items()}
    members = {"members": list(map(_plain, result.members))} if isinstance(result, CoupledResult) else {}
    return {**data, **members, "started": result.started.isoformat()}


def _from_plain(data: dict[str, Any]) -> Result:
    kind = CoupledResult if "members" in data else Result
    values = {name: adapter.validate_python(data[name]) for name, adapter in _adapters(kind).items() if name in data}
    if "members" in data:
        values["members"] = tuple(map(_from_plain, data["members"]))
    return kind(**values)


def _encode(result: Result) -> str:
    return json.dumps(_plain(result), default=lambda number: number.item())


def _decode(run: str, text: str) -> Result:
    try:
        return _from_plain(json.loads(text))
    except (ValueError, TypeError) as error:
        raise InputError(f"The stored run {run} is damaged ({str(error).splitlines()[0]}). Tune again.") from error
