"""What `array` does with a live row: test it or recall a test, design, and on request write."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from autotuner.cli.cases.problem import changed
from autotuner.design.laws.tuning import bounds_only
from autotuner.design.row import Row, RowDesign, design_row
from autotuner.errors import InputError, Refusal
from autotuner.loop.config.file import Config
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.mistakes import quoted, suggest
from autotuner.model.goal import Intervals
from autotuner.report.row_page import RowStudy
from autotuner.runs.coupled.result import CoupledResult
from autotuner.runs.result import Result
from autotuner.runs.row.applying import apply_row
from autotuner.runs.row.bump_test import bump_test, check_alike, row_of, zones_in_manual
from autotuner.runs.station import Station


@dataclass(frozen=True)
class Wishes:
    law: str = "pid"
    band: int = 2
    ms: float | None = None
    uncertainty: float | None = None
    bump: str | None = None
    reach: int = 5
    apply: bool = False
    intervals: Intervals | None = None
    """In place of those of the goal."""

    def row(self, found: Row) -> Row:
        zone = found.zone.asking(uncertainty=self.intervals) if self.intervals else found.zone
        zone = changed(zone, self.ms, None, self.uncertainty)
        if self.law != "pid" and not zone.block.scan:
            raise InputError("A model-based law runs on a scan. Add one to the case, such as scan = 1.")
        return replace(found, zone=replace(zone, goal=bounds_only(zone.goal)), law=self.law, band=self.band)


@dataclass
class Outcome:
    runs: list[Result] = field(default_factory=list)
    """Those made now."""
    study: RowStudy | None = None
    refusal: str | None = None


def zones_of(config: Config, station: Station, word: str) -> tuple[str, list[LoopConfig], Result | None]:
    """The group that a name or a run's id means, its zones, and that run."""
    try:
        test = None if word in config.groups else station.store.load(word)
    except InputError:
        advice = suggest(word, config.groups) or " List the zones in order in a [groups.NAME] table."
        raise InputError(f"There is no group or run {quoted(word)}.{advice}") from None
    name = test.loop if test else word
    if name not in config.groups:
        raise InputError(f"Run {word} is of {name}, which is not a group. Give the row's group, or its bump test.")
    group = config.groups[name]
    zones = [group.member(config.loop(member), "output") for member in group.loops]
    check_alike(zones)
    return name, zones, test


async def tune_row(
    config: Config,
    station: Station,
    word: str,
    connect: Callable[[str, LoopConfig], LiveLoop],
    wishes: Wishes,
    handle: Handle,
) -> Outcome:
    name, zones, test = zones_of(config, station, word)
    loops, outcome = [connect(zone.name, zone) for zone in zones], Outcome()
    names = [zone.name for zone in zones]
    if wishes.bump not in (None, *names):
        raise InputError(f"--bump takes a zone of {name}.{suggest(wishes.bump or '', names)}")
    manual = await zones_in_manual(station, loops)
    if test is None:
        # A zone in manual may be out of order.
        middle = min(set(range(len(zones))) - set(manual), key=lambda zone: abs(zone - (len(zones) - 0.9) / 2))
        bumped = names.index(wishes.bump) if wishes.bump else middle
        outcome.runs.append(test := await bump_test(station, name, loops, bumped, wishes.reach, handle))
        if test.exit_code:
            return outcome
    try:
        found, shares = row_of(station.store, test, zones)
    except Refusal as error:
        return replace(outcome, refusal=str(error))
    row = wishes.row(replace(found, manual=manual))
    designs = await asyncio.to_thread(design_row, row)
    outcome.study = RowStudy(row, designs, shares)
    if wishes.apply and isinstance(diagonal := designs["diagonal"], RowDesign) and isinstance(test, CoupledResult):
        outcome.runs.append(await apply_row(station, loops, test, diagonal, handle))
    return outcome
