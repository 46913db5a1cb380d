"""Cleans up after a run whose process died, from its journal."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from autotuner.errors import AutotunerError
from autotuner.loop.config_loop import LoopConfig
from autotuner.loop.door import Door
from autotuner.loop.handle import Handle
from autotuner.loop.ledger import Ledger
from autotuner.loop.live import STATE, LiveLoop, Snapshot
from autotuner.loop.restore import Restored, restore
from autotuner.model.record import Sample
from autotuner.runs.ownership import Busy
from autotuner.runs.station import Station
from autotuner.runs.store import Debt, StoredJournal
from drivers.link import LinkError

CUT_SHORT = "The run was cut short by a crash or a power cut."


@dataclass(frozen=True)
class Recovered:
    run: str
    loop: str
    account: str
    """What was done, in a sentence or two."""
    stranded: bool = False


class _LedgerOnly(StoredJournal):
    """Recovery's samples are on another clock than the run's, so they stay out of its record."""

    async def note(self, ledger: Ledger, samples: list[Sample]) -> None:
        await super().note(ledger, [])


async def recover(
    station: Station, find: Callable[[str, LoopConfig], LiveLoop], only: str | None = None
) -> list[Recovered]:
    """Restore every loop that a dead run left changed. `find` gives the live loop for a name and its configuration."""
    store, done = station.store, []
    unfinished = {result.loop: result.config for result in store.runs(status="running")}
    for name, config in (unfinished | {debt.loop: debt.config for debt in store.debts()}).items():
        if only not in (None, name):
            continue
        try:
            loop = find(name, config)
            with station.ownership.of(name, loop.place):
                done += await settle_debts(station, loop)
        except Busy:
            continue  # its run is alive
        except AutotunerError as error:
            done.append(Recovered("", name, f"{name} may not be restored: {error}", stranded=True))
    return done


async def settle_debts(station: Station, loop: LiveLoop) -> list[Recovered]:
    """Restore one loop, which the caller owns, and close the runs that died on it."""
    done = [await _settle(station, debt, loop) for debt in station.store.debts() if debt.loop == loop.name]
    with contextlib.suppress(AutotunerError):
        for result in station.store.runs(loop.name, status="running"):
            if all(result.run != recovered.run for recovered in done):
                station.store.save(replace(result, status="aborted", reason=f"{CUT_SHORT} It left nothing changed."))
    return done


def dismiss(station: Station, name: str) -> list[Recovered]:
    """Forget what is owed to a loop that a person has put right. Writes nothing to the PLC."""
    with station.ownership.of(name):
        runs = [debt.run for debt in station.store.debts() if debt.loop == name]
        done = [Recovered(run, name, f"A person has put {name} right after run {run}.") for run in runs]
        for recovered in done:
            station.store.forgive(recovered.run, name)
            _close(station, recovered)
    return done


def unrestored(ledger: Ledger, config: LoopConfig) -> str:
    """What a person has to put back."""
    todo = [f"{role} to {ledger.claims[role].original:g}" for role in config.gain_roles if ledger.changed(role)]
    todo += [f"OP to {ledger.home_op:g}"] if ledger.home_op is not None else []
    todo += ["the mode to automatic"] if ledger.changed(STATE) else []
    todo += [f"SP to {ledger.claims['sp'].original:g}"] if ledger.changed("sp") else []
    watchdog = " The PLC's watchdog should have returned mode, SP and OP." if ledger.changed("heartbeat") else ""
    return (
        f"THE LOOP IS NOT RESTORED AND NEEDS A PERSON: set {', '.join(todo) or 'the heartbeat to 0'}, "
        f"or run `autotuner recover` when the PLC answers.{watchdog}"
    )


async def _settle(station: Station, debt: Debt, loop: LiveLoop) -> Recovered:
    # The journal's own copy of the configuration counts: the file may have been edited since.
    loop = LiveLoop(loop.name, debt.config, loop.link, loop.place)
    ledger = debt.ledger
    for claim in ledger.claims.values():
        claim.ours = [(value, -math.inf) for value, _ in claim.ours]
    try:
        await loop.link.connect()
        first: Snapshot = await loop.read()
    except LinkError as error:
        restored = Restored(failure=str(error))
    else:
        door = Door(loop, _LedgerOnly(station.store, debt.run, debt.loop), Handle(), ledger, first)
        restored = await restore(door, station.patience)
    if restored.failure:
        account = f"Run {debt.run} left {debt.loop} changed. {unrestored(ledger, debt.config)} ({restored.failure})"
    else:
        what = " ".join(restored.notes) or "Everything that it had changed is back."
        account = f"Run {debt.run} on {debt.loop} had not finished. {what}"
    recovered = Recovered(debt.run, debt.loop, account, stranded=bool(restored.failure))
    if not recovered.stranded:
        _close(station, recovered)
    return recovered


def _close(station: Station, recovered: Recovered) -> None:
    with contextlib.suppress(AutotunerError):
        result = station.store.load(recovered.run)
        if result.stranded:
            result = replace(result, stranded=False, warnings=(*result.warnings, f"Later: {recovered.account}"))
        else:
            result = replace(result, status="aborted", reason=f"{CUT_SHORT} {recovered.account}")
        station.store.save(result)
