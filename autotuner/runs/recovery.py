"""Cleans up after a run whose process died, from its journal."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from autotuner.errors import AutotunerError
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.door import Door
from autotuner.loop.handle import Handle
from autotuner.loop.ledger import Ledger
from autotuner.loop.live import STATE, LiveLoop, Snapshot
from autotuner.loop.restore import Restored, restore
from autotuner.loop.retrace import retrace
from autotuner.model.record import Sample
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.ownership import Busy
from autotuner.runs.station import Station
from autotuner.runs.store import Debt, Store, StoredJournal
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
    for name, configs in _unfinished(store).items():
        if only not in (None, name, *configs):
            continue
        try:
            loops = [find(member, config) for member, config in configs.items()]
            with contextlib.ExitStack() as owned:
                for key, place in ({name: None} | {loop.name: loop.place for loop in loops}).items():
                    owned.enter_context(station.ownership.of(key, place))
                done += await settle_debts(station, *loops, together=name)
        except Busy:
            continue  # its run is alive
        except AutotunerError as error:
            done.append(Recovered("", name, f"{name} may not be restored: {error}", stranded=True))
    return done


async def settle_debts(station: Station, *loops: LiveLoop, together: str | None = None) -> list[Recovered]:
    """Restore loops that the caller owns, and close the runs that died on them or on their cascade or group."""
    store, owned, done = station.store, {loop.name: loop for loop in loops}, []
    debts = store.debts()
    for run in dict.fromkeys(debt.run for debt in debts if debt.loop in owned):
        done += await _settle(station, [debt for debt in debts if debt.run == run], owned)
    with contextlib.suppress(AutotunerError):
        for result in store.runs(status="running"):
            if result.loop in (together, *owned) and all(result.run != recovered.run for recovered in done):
                store.save(replace(result, status="aborted", reason=f"{CUT_SHORT} It left nothing changed."))
    return done


def dismiss(station: Station, name: str) -> list[Recovered]:
    """Forget what is owed to a loop, cascade or group that a person has put right. Writes nothing to the PLC."""
    with station.ownership.of(name):
        debts = [debt for debt in station.store.debts() if name in (debt.loop, debt.run_on)]
        done = [Recovered(d.run, d.loop, f"A person has put {d.loop} right after run {d.run}.") for d in debts]
        for recovered in done:
            station.store.forgive(recovered.run, recovered.loop)
            _close(station, recovered)
    return done


def unrestored(ledger: Ledger, config: LoopConfig) -> str:
    """What a person has to put back."""
    first = {role: ledger.claims[role].original for role in config.gain_roles if ledger.changed(role)}
    todo = [f"{role} to {value:g}" for role, value in (ledger.trail[0].before if ledger.trail else first).items()]
    todo += [f"OP to {ledger.home_op:g}"] if ledger.home_op is not None else []
    todo += ["the mode to automatic"] if ledger.changed(STATE) else []
    todo += [f"SP to {ledger.claims['sp'].original:g}"] if ledger.changed("sp") else []
    watchdog = " The PLC's watchdog should have returned mode, SP and OP." if ledger.changed("heartbeat") else ""
    return (
        f"THE LOOP IS NOT RESTORED AND NEEDS A PERSON: set {', '.join(todo) or 'the heartbeat to 0'}, "
        f"or run `autotuner recover` when the PLC answers.{watchdog}"
    )


def _unfinished(store: Store) -> dict[str, dict[str, LoopConfig]]:
    """The loops that each dead run may have left changed, by the name that it ran on."""
    found: dict[str, dict[str, LoopConfig]] = {}
    for result in store.runs(status="running"):
        members = result.members if isinstance(result, CoupledResult) else (result,)
        found.setdefault(result.loop, {}).update({member.loop: member.config for member in members})
    for debt in store.debts():
        found.setdefault(debt.run_on, {})[debt.loop] = debt.config
    return found


async def _settle(station: Station, debts: list[Debt], owned: dict[str, LiveLoop]) -> list[Recovered]:
    """The debts of one run. Gains that it wrote to several loops go back in order, or not at all."""
    ours = [debt for debt in debts if debt.loop in owned]
    opened = {debt.loop: await _door(station, debt, owned[debt.loop]) for debt in ours}
    doors = {name: door for name, door in opened.items() if isinstance(door, Door)}
    outcomes = {name: Restored(failure=cause) for name, cause in opened.items() if isinstance(cause, str)}
    trailing = [debt.loop for debt in debts if debt.ledger.trail]
    if absent := [name for name in trailing if name not in doors]:
        waiting = f"Its gains go back together with those of {', '.join(absent)}: run `autotuner recover`."
        outcomes = {name: Restored(failure=waiting) for name in trailing} | outcomes
    else:
        retraced = zip(doors, await retrace(list(doors.values()), station.patience), strict=True)
        outcomes |= {name: restored for name, restored in retraced if restored}
    done = []
    for debt in ours:
        restored = outcomes.get(debt.loop) or await restore(doors[debt.loop], station.patience)
        if restored.failure:
            account = (
                f"Run {debt.run} left {debt.loop} changed. {unrestored(debt.ledger, debt.config)} ({restored.failure})"
            )
        else:
            what = " ".join(restored.notes) or "Everything that it had changed is back."
            account = f"Run {debt.run} on {debt.loop} had not finished. {what}"
        done.append(Recovered(debt.run, debt.loop, account, stranded=bool(restored.failure)))
    if len(ours) == len(debts) and not any(recovered.stranded for recovered in done):
        _close(station, replace(done[0], account=" ".join(recovered.account for recovered in done)))
    return done


async def _door(station: Station, debt: Debt, loop: LiveLoop) -> Door | str:
    """Or why the loop cannot be reached."""
    # The journal's own copy of the configuration counts: the file may have been edited since.
    loop = LiveLoop(loop.name, debt.config, loop.link, loop.place)
    for claim in debt.ledger.claims.values():
        claim.ours = [(value, -math.inf) for value, _ in claim.ours]
    try:
        await loop.link.connect()
        first: Snapshot = await loop.read()
    except LinkError as error:
        return str(error)
    return Door(loop, _LedgerOnly(station.store, debt.run, debt.loop), Handle(), debt.ledger, first)


def _close(station: Station, recovered: Recovered) -> None:
    with contextlib.suppress(AutotunerError):
        result = station.store.load(recovered.run)
        if result.stranded:
            result = replace(result, stranded=False, warnings=(*result.warnings, f"Later: {recovered.account}"))
        else:
            result = replace(result, status="aborted", reason=f"{CUT_SHORT} {recovered.account}")
        station.store.save(result)
