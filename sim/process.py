"""Loops that affect one another, stepped together on the longest tick that divides all their scans."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from sim.loop import Loop
from sim.plant import Path, SampledPlant
from sim.scenario import PlantSpec, ScenarioError

MAX_SCANS = 2_000_000
"""Bounds the dead times of all loops together, and likewise their scans before time 0."""
MAX_TICKS_A_SCAN = 1000
TOLERANCE = 1e-6
"""Share of a tick by which a time may fall short of it, through rounding, and still count as that tick."""


def processes_of(loops: Mapping[str, Loop]) -> list["Process"]:
    sets = [(members, common_tick(members)) for members in coupled_sets(loops)]
    in_transit = lead_in = 0.0
    for members, tick in sets:
        earliest = first_load(members)
        for loop in members:
            in_transit += sum(plant.delay for plant in (loop.spec.plant, *loop.spec.couplings.values())) / tick
            lead_in -= earliest / tick
            if in_transit > MAX_SCANS:
                raise ScenarioError(
                    f"loops.{loop.name}.plant brings the delays to over {MAX_SCANS:,} scans; lengthen the scan"
                )
            if lead_in > MAX_SCANS:
                raise ScenarioError(
                    f"loops.{loop.name}.loads need over {MAX_SCANS:,} scans before time 0; bring them nearer"
                )
    return [Process(members, tick) for members, tick in sets]


def first_load(loops: Sequence[Loop]) -> float:
    """When the loops must start to run: time 0, unless a load comes before it."""
    return min([0.0, *(time for loop in loops for time, _ in loop.spec.loads)])


def coupled_sets(loops: Mapping[str, Loop]) -> list[list[Loop]]:
    sets = {name: [loop] for name, loop in loops.items()}
    for name, loop in loops.items():
        for other in [*loop.spec.couplings, *([loop.spec.inner] if loop.spec.inner else [])]:
            if sets[other] is not sets[name]:
                joined = sets[name] + sets[other]
                sets.update({member.name: joined for member in joined})
    return list({id(members): members for members in sets.values()}.values())


def common_tick(loops: Sequence[Loop]) -> float:
    fastest = min(loop.spec.scan for loop in loops)
    ticks = 1
    for loop in loops:
        ratio = Fraction(loop.spec.scan / fastest).limit_denominator(MAX_TICKS_A_SCAN)
        ticks = math.lcm(ticks, ratio.denominator)
        if ticks > MAX_TICKS_A_SCAN or not math.isclose(ratio * fastest, loop.spec.scan, rel_tol=1e-9):
            raise ScenarioError(
                f"loops.{loop.name}.scan shares no time step with the loops that it is coupled to; "
                f"make it a multiple of {fastest:g}"
            )
    return fastest / ticks


def plants_to(loop: Loop, sources: Mapping[str, int], tick: float) -> list[SampledPlant]:
    """The plants whose outputs add up to a loop's PV."""
    paths: dict[tuple[float, ...], list[Path]] = defaultdict(list)

    def add(source: str, *chain: PlantSpec) -> None:
        num, den = np.ones(1), np.ones(1)
        for plant in chain:
            num, den = np.convolve(num, plant.num), np.convolve(den, plant.den)
        delay = sum(plant.delay for plant in chain)
        paths[tuple(den)].append(Path(sources[source], tuple(num), delay))

    for source, plant in loop.spec.couplings.items():
        add(source, plant)
    if inner := loop.inner:
        for source, plant in {inner.name: inner.spec.plant, **inner.spec.couplings}.items():
            add(source, plant, loop.spec.plant)
        # The outer load goes over the valve's denominator, so that both drive one state.
        add(loop.name, PlantSpec(num=inner.spec.plant.den, den=inner.spec.plant.den), loop.spec.plant)
    else:
        add(loop.name, loop.spec.plant)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return [SampledPlant(den, shared, tick) for den, shared in paths.items()]
    except (ArithmeticError, ValueError):
        raise ScenarioError(f"loops.{loop.name}.plant overflows within one scan; check num and den") from None


class Process:
    def __init__(self, loops: Sequence[Loop], tick: float) -> None:
        self.tick = tick
        # An outer loop runs before its inner loop, which so takes the new SP in the same scan.
        self.loops = sorted(loops, key=lambda loop: loop.inner is None)
        sources = {loop.name: number for number, loop in enumerate(self.loops)}
        self._scans = [(sources[loop.name], loop, round(loop.spec.scan / self.tick)) for loop in self.loops]
        self._plants = [(loop.true_pv, plants_to(loop, sources, self.tick)) for loop in self.loops]
        self._inputs = [0.0] * len(loops)
        self._pvs = [loop.true_pv for loop in self.loops]
        self._next = math.floor(first_load(loops) / tick)

    def advance(self, time: float) -> None:
        """Run every scan up to and including `time`."""
        last = math.floor(time / self.tick + TOLERANCE)
        inputs, pvs = self._inputs, self._pvs
        while self._next <= last:
            count = self._next
            self._next += 1
            for number, loop, every in self._scans:
                if not count % every:
                    inputs[number] = loop.scan(count * self.tick, pvs[number])
            for number, (pv, plants) in enumerate(self._plants):
                for plant in plants:
                    pv += plant.step(inputs)
                pvs[number] = pv
